//! Records as JSON Lines. A record's value is its line.

use super::selection::{Best, Selection, set_key};
use crate::escape::excerpt;
use crate::input::json;
use crate::input::lines::Lines;
use crate::input::row::{BadRow, Op, Row, RowReader};
use crate::input::warnings::Warnings;

/// More names than a message shows.
const MAX_NAMES: usize = 100;

pub struct Jsonl {
    lines: Lines,
    selection: Selection,
}

impl Jsonl {
    pub fn new(lines: Lines, selection: Selection) -> Self {
        Self { lines, selection }
    }

    fn fill(&self, row: &mut Row, warnings: &mut Warnings) -> Result<(), String> {
        let (line, selection) = (self.lines.current(), &self.selection);
        let (mut key, mut value) =
            (Best::new(&selection.key), selection.value.as_ref().map(Best::new));
        json::for_each_member(line, |name, json| {
            key.offer(name, json);
            value.iter_mut().for_each(|value| value.offer(name, json));
            Ok(())
        })?;

        let key = key.finish(|| names(line))?;
        match json::string("the key", key)? {
            Some(text) => set_key(row, &text, warnings)?,
            None if key.starts_with(|c: char| c == '-' || c.is_ascii_digit()) => {
                set_key(row, key, warnings)?;
            }
            None => {
                let (field, key) = (selection.key.described(), excerpt(key));
                return Err(format!("{field} is {key}, but a key is a string or a number"));
            }
        }
        let value = match value.zip(selection.value.as_ref()) {
            None => json::trimmed(line).into(),
            Some((value, wanted)) => match value.finish(|| names(line))? {
                "null" => return Err(format!("{} is null", wanted.described())),
                json => json::string("the value", json)?.unwrap_or(json.into()),
            },
        };
        row.value.extend_from_slice(value.as_bytes());
        Ok(())
    }
}

impl RowReader for Jsonl {
    fn read(&mut self, row: &mut Row, warnings: &mut Warnings) -> Result<bool, BadRow> {
        if !self.lines.advance_past_blanks()? {
            return Ok(false);
        }
        row.reset(self.lines.number(), Op::Put);
        self.fill(row, warnings).map_err(|cause| self.lines.bad(cause))?;
        Ok(true)
    }
}

/// The first fields of a line that has been parsed once already, and so cannot fail now.
fn names(line: &str) -> Vec<String> {
    let mut names = Vec::new();
    let parsed = json::for_each_member(line, |name, _| {
        names.extend((names.len() < MAX_NAMES).then(|| name.to_owned()));
        Ok(())
    });
    debug_assert!(parsed.is_ok());
    names
}
