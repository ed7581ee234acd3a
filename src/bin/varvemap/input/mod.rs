//! Reads the input of `load`, one checked row at a time.
//!
//! Bytes become numbered lines in `lines`, and `csv` and `json` take those apart. The three
//! kinds of input give the parts their meaning: a `changelog`, a table of `records`, or one of
//! the `dumps` of a store. At most one row is in memory. Nothing is guessed: a key or value
//! arrives exactly as it was written, or its row is refused.

mod changelog;
mod csv;
mod decode;
mod dumps;
mod json;
mod limits;
mod lines;
mod records;
mod row;
mod warnings;

use std::io::Read;
use std::path::Path;

use encoding_rs::Encoding;

pub use self::changelog::EMPTY_TAG_HEX;
use self::decode::Decoder;
pub use self::limits::MAX_ROW;
use self::lines::Lines;
pub use self::records::Selection;
pub use self::row::{BadRow, Doubt, Op, Row, RowReader};
pub use self::warnings::Warnings;

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
pub enum Format {
    /// One JSON object on each line
    Jsonl,
    /// A header and rows, with commas, semicolons or tabs
    Csv,
    /// The output of `varvemap scan`
    Scan,
    /// The output of LMDB's `mdb_dump`
    Mdb,
    /// The output of RocksDB's `ldb dump --hex` or `ldb scan --hex`
    Ldb,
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

/// What the command line says about the input.
pub struct Layout {
    pub format: Option<Format>,
    pub encoding: Option<&'static Encoding>,
    /// Set for a table of records.
    pub selection: Option<Selection>,
    /// Whether the output of `scan` is that of `scan --hex`.
    pub hex: bool,
}

/// Reads as far as the first row, to learn what `layout` leaves open.
pub fn open(
    source: Box<dyn Read + Send>,
    layout: Layout,
    warnings: &mut Warnings,
) -> Result<Box<dyn RowReader>, BadRow> {
    let decoder = match layout.format {
        Some(Format::Scan) => Decoder::verbatim(source),
        _ => Decoder::new(source, layout.encoding),
    };
    let mut lines = Lines::new(decoder.map_err(|cause| BadRow::new(1, cause))?);
    let format = match layout.format {
        Some(format @ (Format::Scan | Format::Mdb | Format::Ldb)) => format,
        named if lines.advance_past_blanks()? => {
            let format = named.unwrap_or_else(|| Format::of_line(lines.current()));
            lines.step_back();
            format
        }
        // With no line there is no header to look for.
        _ => Format::Jsonl,
    };
    Ok(match (format, layout.selection) {
        (Format::Jsonl, None) => Box::new(changelog::Jsonl::new(lines)),
        (Format::Csv, None) => Box::new(changelog::Csv::open(lines, warnings)?),
        (Format::Jsonl, Some(selection)) => Box::new(records::Jsonl::new(lines, selection)),
        (Format::Csv, Some(selection)) => {
            Box::new(records::Csv::open(lines, &selection, warnings)?)
        }
        (Format::Scan, _) => Box::new(dumps::Scan::new(lines, layout.hex)),
        (Format::Mdb, _) => Box::new(dumps::Mdb::new(lines)),
        (Format::Ldb, _) => Box::new(dumps::Ldb::new(lines)),
    })
}
