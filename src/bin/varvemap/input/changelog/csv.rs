//! A change log as CSV: one record for each row.

use std::borrow::Cow;

use csv::StringRecord;

use super::field::{Cell, Cells, Field};
use super::header::Header;
use super::meaning;
use crate::input::csv::{
    Splitter, check_surplus, warn_of_padding, warn_of_repeated_header, width_mismatch,
};
use crate::input::lines::Lines;
use crate::input::row::{BadRow, Op, Row, RowReader};
use crate::input::warnings::Warnings;

pub struct Csv {
    header: Header,
    splitter: Splitter,
    record: StringRecord,
}

impl Csv {
    pub fn open(mut lines: Lines, warnings: &mut Warnings) -> Result<Self, BadRow> {
        let header = Header::find(&mut lines, warnings)?;
        let splitter = Splitter::new(lines, header.heading.separator);
        Ok(Self { header, splitter, record: StringRecord::new() })
    }

    /// Whether a cell is empty, but for the space that follows each separator of this file.
    fn is_blank(&self, text: &str) -> bool {
        text.is_empty() || (self.header.heading.is_padded && text == " ")
    }

    fn cells(&self) -> Result<Cells<'_>, String> {
        let Header { heading, columns } = &self.header;
        check_surplus(heading, &self.record)?;
        if self.record.len() < columns.len() {
            return Err(width_mismatch(heading, &self.record));
        }
        let mut cells = Cells::default();
        for (column, text) in columns.iter().zip(&self.record) {
            let Some(field) = *column else {
                cells.unknown += 1;
                continue;
            };
            let content = if field.is_verbatim() { text } else { text.trim() };
            cells[field] = match self.is_blank(content) {
                true => Cell::Blank(content),
                false => Cell::Text(Cow::Borrowed(content)),
            };
        }
        Ok(cells)
    }

    /// A dump ends each version's first row with its time. Any other cut leaves too few cells.
    fn is_dump_cut_before_time(&self, row: &Row) -> bool {
        !self.splitter.had_line_end()
            && self.header.columns.ends_with(&[Some(Field::LastVersion), Some(Field::Time)])
            && row.op == Op::Version
            && row.time.is_none()
    }
}

impl RowReader for Csv {
    fn read(&mut self, row: &mut Row, warnings: &mut Warnings) -> Result<bool, BadRow> {
        let line = loop {
            match self.splitter.read(&mut self.record)? {
                None => return Ok(false),
                // A spreadsheet saves a blank row as bare separators.
                Some(_) if self.record.iter().all(|text| self.is_blank(text)) => {}
                Some(line) if self.header.is_repeated_by(&self.record) => {
                    let is_data = self.header.may_be_data(&self.record);
                    warn_of_repeated_header(line, is_data, warnings);
                    if is_data {
                        break line;
                    }
                }
                Some(line) => break line,
            }
        };
        warn_of_padding(&self.header.heading, line, &self.record, warnings);
        let cells = self.cells().map_err(|cause| BadRow::new(line, cause))?;
        meaning::fill(row, line, &cells)?;
        if self.is_dump_cut_before_time(row) {
            return Err(BadRow::new(line, "the row is cut off before its time"));
        }
        Ok(true)
    }
}
