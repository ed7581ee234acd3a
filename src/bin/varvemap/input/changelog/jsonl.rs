//! A change log as JSON Lines: one object on each line.

use super::field::{Cell, Cells, Field};
use super::meaning;
use crate::input::json;
use crate::input::lines::Lines;
use crate::input::row::{BadRow, Row, RowReader};
use crate::input::warnings::Warnings;

pub struct Jsonl(Lines);

impl Jsonl {
    pub fn new(lines: Lines) -> Self {
        Self(lines)
    }
}

impl RowReader for Jsonl {
    fn read(&mut self, row: &mut Row, warnings: &mut Warnings) -> Result<bool, BadRow> {
        let lines = &mut self.0;
        if !lines.advance_past_blanks()? {
            return Ok(false);
        }
        let mut cells = Cells::default();
        let parsed = json::for_each_member(lines.current(), |name, json| {
            let Some(field) = Field::named(name) else {
                cells.unknown += 1;
                warnings.unknown_field(name);
                return Ok(());
            };
            if !matches!(cells[field], Cell::Absent) {
                return Err(format!("{} is given twice", field.name()));
            }
            cells[field] = match json::string(field.name(), json)? {
                Some(text) => Cell::Text(text),
                None if json == "null" => Cell::Null,
                None => Cell::Json(json),
            };
            Ok(())
        });
        parsed.map_err(|cause| lines.bad(cause))?;
        meaning::fill(row, lines.number(), &cells)?;
        Ok(true)
    }
}
