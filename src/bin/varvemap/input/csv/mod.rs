//! CSV as people save it: a header, perhaps under a title, and then rows of cells.

mod heading;
mod split;

use csv::StringRecord;

pub use self::heading::{Heading, Search};
pub use self::split::Splitter;
use super::warnings::Warnings;
use crate::outcome::counted;

pub const BYTE_ORDER_MARK: char = '\u{feff}';

/// Points out, once, that the spaces of `a, b, c` are data.
pub fn warn_of_padding(heading: &Heading, line: u64, row: &StringRecord, warnings: &mut Warnings) {
    if heading.is_padded && heading::is_padded(row) {
        warnings.once("padding", || {
            format!(
                "line {line} has a space after each separator; keys and values keep those spaces"
            )
        });
    }
}

/// Says, once for each fate, what became of a row that is the header again.
pub fn warn_of_repeated_header(line: u64, is_stored: bool, warnings: &mut Warnings) {
    let fate = if is_stored { "stored as a row" } else { "passed over" };
    warnings.once(fate, || format!("line {line} repeats the header, and is {fate}"));
}

/// Refuses a row that has something beyond the header's last column.
pub fn check_surplus(heading: &Heading, row: &StringRecord) -> Result<(), String> {
    if row.iter().skip(heading.names.len()).all(|text| text.trim().is_empty()) {
        return Ok(());
    }
    Err(width_mismatch(heading, row) + "; put quotes around a cell that holds the separator")
}

pub fn width_mismatch(heading: &Heading, row: &StringRecord) -> String {
    let cells = counted(row.len() as u64, "cell");
    format!("the row has {cells}, but the header has {}", heading.names.len())
}
