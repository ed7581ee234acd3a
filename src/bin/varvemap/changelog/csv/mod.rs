//! Rows as CSV: a header, perhaps under a title, and then one record for each row.

mod header;
mod records;

use std::borrow::Cow;

use csv::StringRecord;

use self::header::Header;
use self::records::Records;
use super::field::{Cell, Cells};
use super::lines::Lines;
use super::{BadRow, Row, Warnings};
use crate::outcome::counted;

pub struct Csv {
    header: Header,
    records: Records,
    record: StringRecord,
    warned_of_padding: bool,
    /// Of one that was passed over, and of one that was stored.
    warned_of_header: [bool; 2],
}

impl Csv {
    pub fn open(mut lines: Lines, warnings: &mut Warnings) -> Result<Self, BadRow> {
        let header = Header::find(&mut lines, warnings)?;
        Ok(Self {
            records: Records::new(lines, header.separator),
            header,
            record: StringRecord::new(),
            warned_of_padding: false,
            warned_of_header: [false; 2],
        })
    }

    pub fn read(&mut self, row: &mut Row, warnings: &mut Warnings) -> Result<bool, BadRow> {
        let line = loop {
            match self.records.read(&mut self.record)? {
                None => return Ok(false),
                // A spreadsheet saves a blank row as bare separators.
                Some(_) if self.record.as_slice().is_empty() => {}
                Some(line) if self.header.is_repeated_by(&self.record) => {
                    let is_data = self.header.may_be_data(&self.record);
                    if !std::mem::replace(&mut self.warned_of_header[usize::from(is_data)], true) {
                        let fate = if is_data { "stored as a row" } else { "passed over" };
                        warnings.add(format!("line {line} repeats the header, and is {fate}"));
                    }
                    if is_data {
                        break line;
                    }
                }
                Some(line) => break line,
            }
        };
        if !self.warned_of_padding && self.header.padded && is_padded(&self.record) {
            self.warned_of_padding = true;
            warnings.add(format!(
                "line {line} has a space after each separator; keys and values keep those spaces"
            ));
        }
        let cells = self.cells().map_err(|cause| BadRow::new(line, cause))?;
        row.fill(line, &cells)?;
        Ok(true)
    }

    fn cells(&self) -> Result<Cells<'_>, String> {
        let columns = &self.header.columns;
        let mut surplus = self.record.iter().skip(columns.len());
        let is_long = surplus.any(|text| !text.trim().is_empty());
        if is_long || self.record.len() < columns.len() {
            let advice =
                if is_long { "; put quotes around a cell that holds the separator" } else { "" };
            return Err(format!(
                "the row has {}, but the header has {}{advice}",
                counted(self.record.len() as u64, "cell"),
                columns.len()
            ));
        }
        let mut cells = Cells::default();
        for (column, text) in columns.iter().zip(&self.record) {
            let Some(field) = *column else { continue };
            let content = if field.is_verbatim() { text } else { text.trim() };
            cells[field] = match content {
                "" => Cell::Blank,
                _ => Cell::Text(Cow::Borrowed(content)),
            };
        }
        Ok(cells)
    }
}

/// Whether a space follows each separator, as in `a, b, c`.
fn is_padded(record: &StringRecord) -> bool {
    record.iter().skip(1).all(|text| text.starts_with(' '))
}
