//! Finds the header of a CSV log, and with it the separator.

use csv::{ReaderBuilder, StringRecord};

use super::is_padded;
use crate::changelog::field::Field;
use crate::changelog::lines::Lines;
use crate::changelog::{BadRow, Warnings};
use crate::escape::excerpt;
use crate::outcome::counted;

const SEPARATORS: [u8; 3] = [b',', b';', b'\t'];
const BYTE_ORDER_MARK: char = '\u{feff}';
const MAX_TITLE_LINES: u64 = 100;
const MAX_HEADER_BYTES: usize = 1 << 20;

pub struct Header {
    pub separator: u8,
    /// Up to the last column that has a name. `None` is one to pass over.
    pub columns: Vec<Option<Field>>,
    pub padded: bool,
}

impl Header {
    /// Takes the first line that names two fields. One alone may be a word of a title.
    pub fn find(lines: &mut Lines, warnings: &mut Warnings) -> Result<Self, BadRow> {
        let mut first = None;
        let mut titles = 0;
        while titles <= MAX_TITLE_LINES && lines.advance_past_blanks()? {
            let line = lines.current();
            if let Some((separator, names)) = split(line) {
                if titles > 0 {
                    warnings.add(format!(
                        "passed over {} above the header on line {}",
                        counted(titles, "line"),
                        lines.number()
                    ));
                }
                return Self::new(separator, &names, warnings)
                    .map_err(|cause| BadRow::new(lines.number(), cause));
            }
            first.get_or_insert_with(|| (lines.number(), excerpt(line.trim())));
            titles += 1;
        }
        let (line, text) = first.unwrap_or_default();
        let cause = format!(
            "{text} is not a CSV header, and none follows: a header names the fields, \
             as in version,key,value (for JSON Lines, use --format jsonl)"
        );
        Err(BadRow::new(line, cause))
    }

    /// Whether a record is this header again, as in files that were joined end to end.
    pub fn is_repeated_by(&self, record: &StringRecord) -> bool {
        let same = |(column, text): (&Option<Field>, &str)| {
            column.is_none() || *column == field(text.trim_start_matches(BYTE_ORDER_MARK))
        };
        record.len() >= self.columns.len() && self.columns.iter().zip(record).all(same)
    }

    /// Whether such a record is a sound row too: the key "key" can have the value "value".
    pub fn may_be_data(&self, record: &StringRecord) -> bool {
        self.columns.iter().flatten().all(|field| field.is_verbatim())
            && !record.as_slice().starts_with(BYTE_ORDER_MARK)
    }

    fn new(separator: u8, names: &StringRecord, warnings: &mut Warnings) -> Result<Self, String> {
        let mut columns = Vec::new();
        for (at, name) in names.iter().enumerate() {
            if name.trim().is_empty() {
                continue;
            }
            if columns.len() < at {
                warnings.unknown_field("");
                columns.resize(at, None);
            }
            let field = field(name);
            match field {
                Some(known) if columns.contains(&field) => {
                    return Err(format!("the header has {} twice", known.name()));
                }
                Some(_) => {}
                None => warnings.unknown_field(name.trim()),
            }
            columns.push(field);
        }
        Ok(Self { separator, columns, padded: is_padded(names) })
    }
}

/// The separator under which `line` names the most fields, if that is two or more.
fn split(line: &str) -> Option<(u8, StringRecord)> {
    if line.len() > MAX_HEADER_BYTES {
        return None;
    }
    let known = |names: &StringRecord| names.iter().filter_map(field).count();
    SEPARATORS
        .into_iter()
        .filter_map(|separator| {
            let mut reader = ReaderBuilder::new().delimiter(separator).from_reader(line.as_bytes());
            Some((separator, reader.headers().ok()?.clone()))
        })
        .max_by_key(|(_, names)| known(names))
        .filter(|(_, names)| known(names) >= 2)
}

/// A space before a quoted name leaves the quotes in the cell.
fn field(name: &str) -> Option<Field> {
    Field::named(name.trim().trim_matches('"'))
}
