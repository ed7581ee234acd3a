//! Splits CSV records strictly.
//!
//! The `csv` crate accepts any text, so a stray quote would silently swallow the
//! rows after it. It is therefore fed one line at a time, which shows where each
//! record starts and how it was written, and stops one that grows too long.

use std::io::{self, Read};

use csv::{ReaderBuilder, StringRecord};

use crate::input::limits::{MAX_ROW, check_memory, too_long};
use crate::input::lines::Lines;
use crate::input::row::BadRow;

pub struct Splitter(csv::Reader<Feed>);

impl Splitter {
    pub fn new(lines: Lines, separator: u8) -> Self {
        let feed = Feed { lines, written: String::new(), served: 0, first_line: 0, failure: None };
        let mut builder = ReaderBuilder::new();
        builder.delimiter(separator);
        Self(builder.has_headers(false).flexible(true).from_reader(feed))
    }

    /// Whether the last record ended with a line end. One that did not may have been cut off.
    pub fn had_line_end(&self) -> bool {
        self.0.get_ref().lines.current().ends_with(['\n', '\r'])
    }

    /// Overwrites `record` with the next one, and returns the line on which it starts.
    pub fn read(&mut self, record: &mut StringRecord) -> Result<Option<u64>, BadRow> {
        let feed = self.0.get_mut();
        feed.written.clear();
        feed.served = 0;
        let found = self.0.read_record(record);
        let feed = self.0.get_mut();
        if let Some(failure) = feed.failure.take() {
            return Err(failure);
        }
        let cause = match found {
            Ok(false) => return Ok(None),
            Ok(true) if is_well_quoted(&feed.written, record) => return Ok(Some(feed.first_line)),
            Ok(true) => {
                "text follows a cell's closing quote; write a quote inside quotes as \"\"".into()
            }
            Err(error) => error.to_string(),
        };
        Err(BadRow::new(feed.first_line, cause))
    }
}

/// Whether each cell that opens with a quote is exactly its text in quotes.
fn is_well_quoted(written: &str, record: &StringRecord) -> bool {
    let mut rest = written.as_bytes();
    for cell in record {
        let mut length = cell.len();
        if let [b'"', inside @ ..] = rest {
            let doubled = cell.replace('"', "\"\"");
            if !matches!(inside.strip_prefix(doubled.as_bytes()), Some([b'"', ..])) {
                return false;
            }
            length = doubled.len() + 2;
        }
        rest = rest.get(length + 1..).unwrap_or_default();
    }
    true
}

struct Feed {
    lines: Lines,
    /// The lines of the record being read, of which `served` bytes were handed on.
    written: String,
    served: usize,
    first_line: u64,
    failure: Option<BadRow>,
}

impl Feed {
    fn take_line(&mut self) -> Result<(), BadRow> {
        if self.written.is_empty() {
            if !self.lines.advance_past_blanks()? {
                return Ok(());
            }
            self.first_line = self.lines.number();
        } else {
            // The record goes on past a line end, so a quote is open.
            let room = MAX_ROW.checked_sub(self.written.len());
            let cause = match room.map(|room| self.lines.advance(room)) {
                Some(Ok(true)) => {
                    let before = self.written.len();
                    check_memory(before, before + self.lines.current().len()).err()
                }
                Some(Ok(false)) => Some("a quote is never closed".into()),
                Some(Err(bad)) => Some(bad.cause),
                None => Some(too_long()),
            };
            if let Some(cause) = cause {
                return Err(BadRow::new(self.first_line, cause));
            }
        }
        self.written.push_str(self.lines.current());
        if !self.written.ends_with(['\n', '\r']) {
            self.written.push('\n');
        }
        Ok(())
    }
}

impl Read for Feed {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if self.served == self.written.len() {
            self.take_line().map_err(|failure| {
                self.failure = Some(failure);
                io::ErrorKind::InvalidData
            })?;
        }
        let mut rest = &self.written.as_bytes()[self.served..];
        // The `csv` crate would drop U+FEFF from the first key, were it to get all three bytes.
        if self.served == 0 && self.written.starts_with('\u{feff}') {
            rest = &rest[..1];
        }
        let length = rest.read(buffer)?;
        self.served += length;
        Ok(length)
    }
}
