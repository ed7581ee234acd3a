//! A change log: one row for each change, in any number of versions.
//!
//! `jsonl` and `csv` file a row's parts under its fields, and `meaning` reads those, so a row
//! means the same in both formats.

mod csv;
mod field;
mod header;
mod jsonl;
mod meaning;

pub use self::csv::Csv;
pub use self::jsonl::Jsonl;
pub use self::meaning::EMPTY_TAG_HEX;
