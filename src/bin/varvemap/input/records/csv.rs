//! Records as CSV. A record's value is a JSON object of its cells.
//!
//! Those bytes are stored data. If they changed, `--replace` would find every record changed.

use std::collections::HashSet;

use csv::StringRecord;

use super::selection::{Best, Selection, Wanted, is_same_name, set_key};
use crate::escape::excerpt;
use crate::input::csv::{
    BYTE_ORDER_MARK, Heading, Search, Splitter, check_surplus, warn_of_padding,
    warn_of_repeated_header, width_mismatch,
};
use crate::input::limits::{MAX_ROW, check_memory, too_long};
use crate::input::lines::Lines;
use crate::input::row::{BadRow, Op, Row, RowReader};
use crate::input::warnings::Warnings;

/// The most bytes that JSON writes for one, as in `\u0001`.
const MAX_ESCAPE: usize = 6;
/// The escapes of a shorter row take too little memory to be worth counting.
const LONG_ROW: usize = 1 << 20;

/// What spreadsheets write in the first cell under a table.
const TOTALS: [&str; 4] = ["total", "totals", "subtotal", "grand total"];

pub struct Csv {
    heading: Heading,
    /// Each column's `"name":`.
    labels: Vec<Vec<u8>>,
    key: usize,
    value: Option<usize>,
    splitter: Splitter,
    record: StringRecord,
}

impl Csv {
    pub fn open(
        mut lines: Lines,
        selection: &Selection,
        warnings: &mut Warnings,
    ) -> Result<Self, BadRow> {
        let heading = find_header(&mut lines, &selection.key, warnings)?;
        let bad = |cause| BadRow::new(heading.line, cause);
        let mut seen = HashSet::new();
        if let Some(name) = heading.names.iter().find(|n| !n.is_empty() && !seen.insert(*n)) {
            return Err(bad(format!("the header has {} twice", excerpt(name))));
        }
        let column = |wanted| {
            let mut best = Best::new(wanted);
            heading.names.iter().enumerate().for_each(|(at, name)| best.offer(name, at));
            best.finish(|| heading.names.clone()).map_err(bad)
        };
        let label = |name: &String| {
            let mut label = Vec::new();
            push_string(name, &mut label);
            label.push(b':');
            label
        };
        Ok(Self {
            labels: heading.names.iter().map(label).collect(),
            key: column(&selection.key)?,
            value: selection.value.as_ref().map(column).transpose()?,
            splitter: Splitter::new(lines, heading.separator),
            record: StringRecord::new(),
            heading,
        })
    }

    fn repeats_header(&self) -> bool {
        let names = &self.heading.names;
        let same = |(name, text): (&String, &str)| {
            is_same_name(name, Heading::name(text.trim_start_matches(BYTE_ORDER_MARK)))
        };
        self.record.len() >= names.len() && names.iter().zip(&self.record).all(same)
    }

    fn fill(&self, row: &mut Row, warnings: &mut Warnings) -> Result<(), String> {
        let (heading, record) = (&self.heading, &self.record);
        check_surplus(heading, record)?;
        if record.len() < heading.names.len() {
            if !self.splitter.had_line_end() {
                let mismatch = width_mismatch(heading, record);
                return Err(format!("{mismatch}, and it has no line end: the file is cut off"));
            }
            warnings.once("short row", || {
                format!(
                    "line {}: {}; in all such rows the missing cells are empty",
                    row.line,
                    width_mismatch(heading, record)
                )
            });
        }
        warn_of_padding(heading, row.line, record, warnings);
        let key = self.cell(self.key);
        if TOTALS.iter().any(|word| key.trim_matches([' ', ':']).eq_ignore_ascii_case(word)) {
            warnings.once("totals", || {
                format!("line {} looks like a line of totals, and is stored as a record", row.line)
            });
        }
        set_key(row, key, warnings)?;
        match self.value {
            Some(column) => row.value.extend_from_slice(self.cell(column).as_bytes()),
            None => self.write_object(&mut row.value)?,
        }
        Ok(())
    }

    fn cell(&self, column: usize) -> &str {
        self.record.get(column).unwrap_or_default()
    }

    fn write_object(&self, out: &mut Vec<u8>) -> Result<(), String> {
        let text = self.record.as_slice();
        if text.len() > LONG_ROW {
            let escapes = text.bytes().filter(needs_escape).count();
            check_memory(text.len(), text.len() + escapes * (MAX_ESCAPE - 1))?;
        }
        let mut has_unnamed = false;
        out.push(b'{');
        for (column, (name, label)) in self.heading.names.iter().zip(&self.labels).enumerate() {
            let text = self.cell(column);
            // A spreadsheet saves the empty columns to the left of a table, and those inside it.
            if name.is_empty() && text.trim().is_empty() {
                continue;
            }
            if name.is_empty() && std::mem::replace(&mut has_unnamed, true) {
                return Err("the row has cells in two columns with no name in the header".into());
            }
            if out.len() > 1 {
                out.push(b',');
            }
            out.extend_from_slice(label);
            push_string(text, out);
        }
        out.push(b'}');
        if out.len() > MAX_ROW { Err(too_long() + " as JSON") } else { Ok(()) }
    }
}

impl RowReader for Csv {
    fn read(&mut self, row: &mut Row, warnings: &mut Warnings) -> Result<bool, BadRow> {
        let line = loop {
            match self.splitter.read(&mut self.record)? {
                None => return Ok(false),
                // A spreadsheet saves a blank row as bare separators.
                Some(_) if self.record.as_slice().trim().is_empty() => {}
                Some(line) if self.repeats_header() => {
                    // In a list of words, one may well be the name of the list.
                    let is_data = self.labels.len() == 1
                        && !self.record.as_slice().starts_with(BYTE_ORDER_MARK);
                    warn_of_repeated_header(line, is_data, warnings);
                    if is_data {
                        break line;
                    }
                }
                Some(line) => break line,
            }
        };
        row.reset(line, Op::Put);
        self.fill(row, warnings).map_err(|cause| BadRow::new(line, cause))?;
        Ok(true)
    }
}

/// Takes the first line that names the key's field, unless that is a row of a table which lacks it.
fn find_header(
    lines: &mut Lines,
    key: &Wanted,
    warnings: &mut Warnings,
) -> Result<Heading, BadRow> {
    let mut search = Search::default();
    let found = search.find(lines, |heading| {
        heading.names.iter().any(|name| key.matches(name)).then_some(heading.names.len())
    })?;
    let lacking = match (found, &search.block) {
        (Some(_), Some(above)) if above.is_plausible() && above.names.len() > 1 => Some(above),
        (Some(heading), _) => {
            search.warn_of_title(&heading, warnings);
            return Ok(heading);
        }
        (None, _) => search.widest.as_ref(),
    };
    let (line, text) = search.first_line();
    Err(match (search.other_format(), lacking) {
        (Some(format), _) => BadRow::new(line, format!("{text} looks like {format}")),
        (None, Some(heading)) => BadRow::new(heading.line, key.missing_from(&heading.names)),
        (None, None) => BadRow::new(line, format!("{text} is not a CSV header, and none follows")),
    })
}

fn needs_escape(byte: &u8) -> bool {
    matches!(byte, b'"' | b'\\' | ..0x20)
}

/// Appends a JSON string with no more escapes than JSON demands, each in its shortest form.
fn push_string(text: &str, out: &mut Vec<u8>) {
    out.push(b'"');
    let mut rest = text.as_bytes();
    while let Some(at) = rest.iter().position(needs_escape) {
        out.extend_from_slice(&rest[..at]);
        match rest[at] {
            0x08 => out.extend_from_slice(b"\\b"),
            0x0c => out.extend_from_slice(b"\\f"),
            byte @ (b'"' | b'\\' | b'\t' | b'\n' | b'\r') => out.extend(byte.escape_ascii()),
            byte => out.extend_from_slice(format!("\\u{byte:04x}").as_bytes()),
        }
        rest = &rest[at + 1..];
    }
    out.extend_from_slice(rest);
    out.push(b'"');
}
