//! A table of records, each of which is a put under one of its fields.

mod csv;
mod jsonl;
mod selection;

pub use self::csv::Csv;
pub use self::jsonl::Jsonl;
pub use self::selection::Selection;
