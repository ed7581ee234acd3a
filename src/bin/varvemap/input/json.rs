//! Takes a line of JSON Lines apart: one object, whose members stay as they were written.

use std::borrow::Cow;
use std::fmt;

use serde::de::{self, DeserializeSeed, Deserializer, MapAccess, Visitor};
use serde_json::value::RawValue;

use crate::escape::excerpt;

/// The row's own object counts as one level.
const MAX_DEPTH: usize = 128;

/// A line without the white space around it. Files that were joined end to end keep their
/// byte-order marks, so those go too.
pub fn trimmed(line: &str) -> &str {
    line.trim_start_matches('\u{feff}').trim_ascii()
}

/// Calls `visit` with the name and the JSON text of each member of the object on `line`.
pub fn for_each_member<'a>(
    line: &'a str,
    visit: impl FnMut(&str, &'a str) -> Result<(), String>,
) -> Result<(), String> {
    match trimmed(line).as_bytes() {
        [b'{', inside @ ..] if is_too_deep(inside) => {
            return Err(format!("the JSON is nested deeper than {MAX_DEPTH}"));
        }
        [b'{', ..] => {}
        [b'[', ..] => {
            return Err("a JSON array is not a row: each line has one object, \
                        as `jq -c '.[]'` writes them"
                .into());
        }
        other => return Err(format!("{} is not a JSON object", excerpt(other))),
    }
    // Leading spaces stay, so that a message has the right column.
    let line = line.trim_start_matches('\u{feff}').trim_ascii_end();
    let mut json = serde_json::Deserializer::from_str(line);
    json.deserialize_map(Members(visit)).and_then(|()| json.end()).map_err(|error| {
        match error.classify() {
            serde_json::error::Category::Eof => {
                "the JSON object is cut off; each row must be whole on one line".into()
            }
            serde_json::error::Category::Data => reason(&error),
            _ => format!("bad JSON at column {}: {}", error.column(), reason(&error)),
        }
    })
}

/// The text of `json`, the value of `field`, if it is a string.
pub fn string<'a>(field: &str, json: &'a str) -> Result<Option<Cow<'a, str>>, String> {
    match json.strip_prefix('"').and_then(|rest| rest.strip_suffix('"')) {
        None => Ok(None),
        Some(text) if memchr::memchr(b'\\', text.as_bytes()).is_none() => Ok(Some(text.into())),
        Some(_) => serde_json::from_str(json)
            .map(|text| Some(Cow::Owned(text)))
            .map_err(|_| format!("{field} has half of a \\u surrogate pair, which is not text")),
    }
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

struct Members<F>(F);

impl<'de, F: FnMut(&str, &'de str) -> Result<(), String>> Visitor<'de> for Members<F> {
    type Value = ();

    fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("an object")
    }

    fn visit_map<A: MapAccess<'de>>(mut self, mut members: A) -> Result<(), A::Error> {
        while let Some(name) = members.next_key_seed(Name)? {
            let json = members.next_value::<&RawValue>()?.get();
            self.0(&name, json).map_err(de::Error::custom)?;
        }
        Ok(())
    }
}

/// Reads a member's name, and copies it only if it has an escape.
struct Name;

impl<'de> DeserializeSeed<'de> for Name {
    type Value = Cow<'de, str>;

    fn deserialize<D: Deserializer<'de>>(self, json: D) -> Result<Self::Value, D::Error> {
        json.deserialize_str(self)
    }
}

impl<'de> Visitor<'de> for Name {
    type Value = Cow<'de, str>;

    fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("a field name")
    }

    fn visit_borrowed_str<E>(self, name: &'de str) -> Result<Self::Value, E> {
        Ok(Cow::Borrowed(name))
    }

    fn visit_str<E>(self, name: &str) -> Result<Self::Value, E> {
        Ok(Cow::Owned(name.into()))
    }
}
