//! Rows as JSON Lines: one object on each line.

use std::borrow::Cow;
use std::fmt;

use serde::de::{self, DeserializeSeed, Deserializer, MapAccess, Visitor};
use serde_json::value::RawValue;

use super::field::{Cell, Cells, Field};
use super::lines::Lines;
use super::{BadRow, Row, Warnings};
use crate::escape::excerpt;

/// The row's own object counts as one level.
const MAX_DEPTH: usize = 128;

pub fn read(lines: &mut Lines, row: &mut Row, warnings: &mut Warnings) -> Result<bool, BadRow> {
    if !lines.advance_past_blanks()? {
        return Ok(false);
    }
    // Files that were joined end to end keep their byte-order marks.
    let line = lines.current().trim_start_matches('\u{feff}');
    let mut cells = Cells::default();
    parse(line.trim_ascii_end(), &mut cells, warnings)
        .map_err(|cause| BadRow::new(lines.number(), cause))?;
    row.fill(lines.number(), &cells)?;
    Ok(true)
}

fn parse<'a>(line: &'a str, cells: &mut Cells<'a>, warnings: &mut Warnings) -> Result<(), String> {
    match line.trim_ascii_start().as_bytes() {
        [b'{', inside @ ..] if is_too_deep(inside) => {
            return Err(format!("the JSON is nested deeper than {MAX_DEPTH}"));
        }
        [b'{', ..] => {}
        [b'[', ..] => {
            return Err("a JSON array is not a row: a log has one object on each line, \
                        as `jq -c '.[]'` writes them"
                .into());
        }
        other => return Err(format!("{} is not a JSON object", excerpt(other))),
    }
    let mut json = serde_json::Deserializer::from_str(line);
    json.deserialize_map(Object { cells, warnings }).and_then(|()| json.end()).map_err(|error| {
        match error.classify() {
            serde_json::error::Category::Eof => {
                "the JSON object is cut off; each row must be whole on one line".into()
            }
            serde_json::error::Category::Data => reason(&error),
            _ => format!("bad JSON at column {}: {}", error.column(), reason(&error)),
        }
    })
}

/// The message without its position, whose line is always 1.
fn reason(error: &serde_json::Error) -> String {
    let mut message = error.to_string();
    message.truncate(message.rfind(" at line ").unwrap_or(message.len()));
    message
}

/// `inside` follows the row's opening brace. `serde_json` sets no limit on a raw value.
fn is_too_deep(inside: &[u8]) -> bool {
    if memchr::memchr2(b'[', b'{', inside).is_none() {
        return false;
    }
    let (mut depth, mut in_string) = (1_usize, false);
    let mut bytes = inside.iter();
    while let Some(byte) = bytes.next() {
        match (in_string, byte) {
            (_, b'"') => in_string = !in_string,
            (true, b'\\') => _ = bytes.next(),
            (false, b'[' | b'{') if depth == MAX_DEPTH => return true,
            (false, b'[' | b'{') => depth += 1,
            (false, b']' | b'}') => depth = depth.saturating_sub(1),
            _ => {}
        }
    }
    false
}

/// Files each member of a row's object under its field.
struct Object<'a, 'de> {
    cells: &'a mut Cells<'de>,
    warnings: &'a mut Warnings,
}

impl<'de> Visitor<'de> for Object<'_, 'de> {
    type Value = ();

    fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("an object")
    }

    fn visit_map<A: MapAccess<'de>>(self, mut members: A) -> Result<(), A::Error> {
        while let Some(field) = members.next_key_seed(Name(self.warnings))? {
            let json = members.next_value::<&RawValue>()?.get();
            let Some(field) = field else { continue };
            let refuse = |why: &str| de::Error::custom(format_args!("{} {why}", field.name()));
            if !matches!(self.cells[field], Cell::Absent) {
                return Err(refuse("is given twice"));
            }
            self.cells[field] = cell(json)
                .map_err(|_| refuse("has half of a \\u surrogate pair, which is not text"))?;
        }
        Ok(())
    }
}

fn cell(json: &str) -> serde_json::Result<Cell<'_>> {
    let string = json.strip_prefix('"').and_then(|s| s.strip_suffix('"'));
    Ok(match string {
        Some(text) if memchr::memchr(b'\\', text.as_bytes()).is_none() => {
            Cell::Text(Cow::Borrowed(text))
        }
        Some(_) => Cell::Text(Cow::Owned(serde_json::from_str(json)?)),
        None if json == "null" => Cell::Null,
        None => Cell::Json(json),
    })
}

/// Reads a member's name as a field, and notes one that is not known.
struct Name<'a>(&'a mut Warnings);

impl<'de> DeserializeSeed<'de> for Name<'_> {
    type Value = Option<Field>;

    fn deserialize<D: Deserializer<'de>>(self, json: D) -> Result<Self::Value, D::Error> {
        json.deserialize_str(self)
    }
}

impl Visitor<'_> for Name<'_> {
    type Value = Option<Field>;

    fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("a field name")
    }

    fn visit_str<E>(self, name: &str) -> Result<Self::Value, E> {
        let field = Field::named(name);
        if field.is_none() {
            self.0.unknown_field(name);
        }
        Ok(field)
    }
}
