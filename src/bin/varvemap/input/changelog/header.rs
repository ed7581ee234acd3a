//! The header of a change log in CSV.

use csv::StringRecord;

use super::field::Field;
use crate::input::csv::{BYTE_ORDER_MARK, Heading, Search};
use crate::input::lines::Lines;
use crate::input::row::BadRow;
use crate::input::warnings::{Warnings, listed};

pub struct Header {
    pub heading: Heading,
    /// The field of each of the heading's names. `None` is a column to pass over.
    pub columns: Vec<Option<Field>>,
}

impl Header {
    /// Takes the first line that names two fields. One alone may be a word of a title.
    pub fn find(lines: &mut Lines, warnings: &mut Warnings) -> Result<Self, BadRow> {
        let known = |heading: &Heading| heading.names.iter().filter_map(|name| field(name)).count();
        let mut search = Search::default();
        let heading = search.find(lines, |heading| Some(known(heading)).filter(|&n| n >= 2))?;
        let heading = heading.ok_or_else(|| missing(&search))?;
        search.warn_of_title(&heading, warnings);

        let mut columns = Vec::new();
        for name in &heading.names {
            let field = field(name);
            match field {
                Some(known) if columns.contains(&field) => {
                    let cause = format!("the header has {} twice", known.name());
                    return Err(BadRow::new(heading.line, cause));
                }
                Some(_) => {}
                None => warnings.unknown_field(name),
            }
            columns.push(field);
        }
        Ok(Self { heading, columns })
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
}

fn missing(search: &Search) -> BadRow {
    let (line, text) = search.first_line();
    match (search.other_format(), &search.widest) {
        (Some(format), _) => BadRow::new(line, format!("{text} looks like {format}")),
        (None, Some(heading)) if heading.is_plausible() && heading.names.len() > 1 => {
            let cause = format!(
                "the fields {} are not those of a change log, such as version, key and value; \
                 to load a table of records, name the field of its keys with --key",
                listed(&heading.names)
            );
            BadRow::new(heading.line, cause)
        }
        _ => BadRow::new(
            line,
            format!(
                "{text} is not a CSV header of a change log, such as version,key,value, and none \
                 follows; a table of records needs --key, and other files need --format"
            ),
        ),
    }
}

fn field(name: &str) -> Option<Field> {
    Field::named(name.trim().trim_matches('"'))
}
