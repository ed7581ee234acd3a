//! Reads a change log, one checked row at a time.
//!
//! Bytes become numbered lines in `lines`, lines become named cells in `jsonl`
//! or `csv`, and `row` gives the cells their meaning, which is therefore the
//! same in both formats. At most one row is in memory. Nothing is guessed: a
//! key or value arrives exactly as it was written, or its row is refused.

mod csv;
mod decode;
mod field;
mod jsonl;
mod lines;
mod row;

use std::io::Read;
use std::path::Path;

use encoding_rs::Encoding;
use varvemap::Version;

use self::csv::Csv;
use self::lines::Lines;
pub use self::row::{Op, Row};
use crate::escape::excerpt;

/// The most bytes that a row may have, as UTF-8 and without its line end.
pub const MAX_ROW: usize = 256 << 20;

#[derive(Clone, Copy, clap::ValueEnum)]
pub enum Format {
    Jsonl,
    Csv,
}

impl Format {
    pub fn of_file(path: &Path) -> Option<Self> {
        match path.extension()?.to_str()?.to_ascii_lowercase().as_str() {
            "jsonl" | "ndjson" | "json" => Some(Self::Jsonl),
            "csv" | "tsv" => Some(Self::Csv),
            _ => None,
        }
    }

    fn of_line(line: &str) -> Self {
        let line = line.trim();
        // An array is no log, but the JSON reader has the better message for it.
        if line.starts_with('{') || line.starts_with("[{") || line == "[" {
            Self::Jsonl
        } else {
            Self::Csv
        }
    }
}

/// Why a log cannot be read on.
pub struct BadRow {
    pub line: u64,
    pub cause: String,
    /// The version that the row names, if that much of it is sound.
    pub version: Option<Version>,
}

impl BadRow {
    pub fn new(line: u64, cause: impl Into<String>) -> Self {
        Self { line, cause: cause.into(), version: None }
    }
}

/// What was passed over or looks odd. Each kind is reported once, however often it occurs.
#[derive(Default)]
pub struct Warnings {
    unknown_fields: Vec<String>,
    others: Vec<String>,
}

impl Warnings {
    const MAX_FIELDS: usize = 10;

    pub fn add(&mut self, message: String) {
        self.others.push(message);
    }

    fn unknown_field(&mut self, name: &str) {
        if self.unknown_fields.len() < Self::MAX_FIELDS {
            let name = excerpt(name);
            if !self.unknown_fields.contains(&name) {
                self.unknown_fields.push(name);
            }
        }
    }

    pub fn into_messages(mut self) -> Vec<String> {
        if !self.unknown_fields.is_empty() {
            let names = self.unknown_fields.join(", ");
            self.add(format!("passed over unknown fields: {names}"));
        }
        self.others
    }
}

pub struct Reader(Syntax);

enum Syntax {
    Jsonl(Box<Lines>),
    Csv(Box<Csv>),
}

impl Reader {
    /// Reads as far as the first row, to learn what was not given.
    pub fn open(
        source: Box<dyn Read + Send>,
        format: Option<Format>,
        encoding: Option<&'static Encoding>,
        warnings: &mut Warnings,
    ) -> Result<Self, BadRow> {
        let mut lines = Lines::new(source, encoding)?;
        if !lines.advance_past_blanks()? {
            return Ok(Self(Syntax::Jsonl(Box::new(lines))));
        }
        let format = format.unwrap_or_else(|| Format::of_line(lines.current()));
        lines.step_back();
        Ok(Self(match format {
            Format::Jsonl => Syntax::Jsonl(Box::new(lines)),
            Format::Csv => Syntax::Csv(Box::new(Csv::open(lines, warnings)?)),
        }))
    }

    /// Overwrites `row` with the next one, or returns false at the end of the log.
    pub fn read(&mut self, row: &mut Row, warnings: &mut Warnings) -> Result<bool, BadRow> {
        match &mut self.0 {
            Syntax::Jsonl(lines) => jsonl::read(lines, row, warnings),
            Syntax::Csv(csv) => csv.read(row, warnings),
        }
    }
}
