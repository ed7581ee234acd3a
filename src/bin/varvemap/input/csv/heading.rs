//! Finds the header of a CSV file, and with it the separator.

use csv::{ReaderBuilder, StringRecord};

use crate::escape::excerpt;
use crate::input::lines::Lines;
use crate::input::row::BadRow;
use crate::input::warnings::Warnings;
use crate::outcome::counted;

/// Of two that do equally well, the later one is taken.
const SEPARATORS: [u8; 3] = [b'\t', b';', b','];
const MAX_TITLE_LINES: usize = 100;
const MAX_HEADER_BYTES: usize = 1 << 20;

/// A line, read as a header.
#[derive(Clone)]
pub struct Heading {
    pub line: u64,
    pub separator: u8,
    /// Without the spaces around them, and up to the last one that is not empty.
    pub names: Vec<String>,
    pub is_padded: bool,
}

impl Heading {
    fn new(line: u64, text: &str, separator: u8) -> Option<Self> {
        let mut reader = ReaderBuilder::new().delimiter(separator).from_reader(text.as_bytes());
        let cells = reader.headers().ok()?;
        let mut names: Vec<String> = cells.iter().map(|cell| Self::name(cell).into()).collect();
        names.truncate(names.iter().rposition(|name| !name.is_empty())? + 1);
        Some(Self { line, separator, names, is_padded: is_padded(cells) })
    }

    /// The name in a header's cell. A space before a quoted name leaves the quotes in the cell.
    pub fn name(cell: &str) -> &str {
        let cell = cell.trim();
        cell.strip_prefix('"').and_then(|rest| rest.strip_suffix('"')).map_or(cell, str::trim)
    }

    /// Whether it could be a header at all: names seldom start with a digit, and data often does.
    pub fn is_plausible(&self) -> bool {
        !self.names.iter().any(|name| name.starts_with(|c: char| c.is_ascii_digit()))
    }
}

/// The lines above a header, or all those that were tried if there is none.
#[derive(Default)]
pub struct Search {
    tried: usize,
    /// The first one's number and text.
    first: (u64, String),
    /// The first of those with the most cells, which is the header if the file has any.
    pub widest: Option<Heading>,
    /// The first of the lines that lie right above the current one and have the same shape.
    pub block: Option<Heading>,
}

impl Search {
    /// Reads up to the first line that `score` gives a number, under the separator with the highest.
    pub fn find(
        &mut self,
        lines: &mut Lines,
        score: impl Fn(&Heading) -> Option<usize>,
    ) -> Result<Option<Heading>, BadRow> {
        let mut previous = 0;
        while self.tried <= MAX_TITLE_LINES && lines.advance_past_blanks()? {
            let (line, text) = (lines.number(), lines.current());
            let separators = SEPARATORS.into_iter().filter(|_| text.len() <= MAX_HEADER_BYTES);
            let readings: Vec<_> = separators.filter_map(|s| Heading::new(line, text, s)).collect();
            let best = readings.iter().filter(|heading| score(heading).is_some());
            let best = best.max_by_key(|heading| score(heading));
            let reading = best.or_else(|| readings.iter().max_by_key(|one| one.names.len()));

            let shape = |one: &Heading| (one.separator, one.names.len(), one.is_padded);
            if line != previous + 1 || self.block.as_ref().map(shape) != reading.map(shape) {
                self.block = None;
            }
            if best.is_some() {
                return Ok(best.cloned());
            }
            self.block = self.block.take().or_else(|| reading.cloned());
            let width = |one: &Heading| one.names.len();
            if reading.map(width) > self.widest.as_ref().map(width) {
                self.widest = reading.cloned();
            }
            if self.tried == 0 {
                self.first = (line, excerpt(text.trim()));
            }
            (previous, self.tried) = (line, self.tried + 1);
        }
        Ok(None)
    }

    pub fn warn_of_title(&self, header: &Heading, warnings: &mut Warnings) {
        if self.tried > 0 {
            let title = counted(self.tried as u64, "line");
            warnings.once("title", || {
                format!("passed over {title} above the header on line {}", header.line)
            });
        }
    }

    /// The first line's number, and the start of its text in quotes.
    pub fn first_line(&self) -> (u64, &str) {
        (self.first.0, &self.first.1)
    }

    /// The format that the first line seems to have, if that is not CSV.
    pub fn other_format(&self) -> Option<&'static str> {
        match self.first.1.trim_start_matches('\'') {
            text if text.starts_with('{') => Some("JSON Lines: use --format jsonl"),
            text if text.starts_with("VERSION=") => Some("mdb_dump's output: use --format mdb"),
            text if text.starts_with("0x") && text.contains(" 0x") => {
                Some("ldb's output: use --format ldb")
            }
            _ => None,
        }
    }
}

/// Whether a space follows each separator, as in `a, b, c`. Editors strip one at a line's end.
pub fn is_padded(row: &StringRecord) -> bool {
    let mut later = row.iter().skip(1).filter(|text| !text.is_empty()).peekable();
    later.peek().is_some() && later.all(|text| text.starts_with(' '))
}
