//! The fields that `--key` and `--value` name, and how they are found among a record's.

use crate::escape::excerpt;
use crate::input::limits::{MAX_KEY_OR_TAG, within};
use crate::input::row::Row;
use crate::input::warnings::{Warnings, listed};

pub struct Selection {
    pub(super) key: Wanted,
    /// `None` makes the whole record the value.
    pub(super) value: Option<Wanted>,
}

impl Selection {
    pub fn new(key: &str, value: Option<&str>) -> Self {
        let wanted = |flag, name: &str| Wanted { flag, name: name.trim().into() };
        Self { key: wanted("--key", key), value: value.map(|name| wanted("--value", name)) }
    }
}

pub struct Wanted {
    flag: &'static str,
    name: String,
}

impl Wanted {
    pub fn matches(&self, name: &str) -> bool {
        is_same_name(name.trim(), &self.name)
    }

    /// The field and its flag, for a message.
    pub fn described(&self) -> String {
        format!("the {} field {}", self.flag, excerpt(&self.name))
    }

    pub fn missing_from(&self, names: &[String]) -> String {
        match names {
            [] => format!("{} is missing: the record has no field", self.described()),
            _ => format!("{} is missing: the fields are {}", self.described(), listed(names)),
        }
    }
}

/// Whether two names differ in case at most.
pub fn is_same_name(a: &str, b: &str) -> bool {
    a.eq_ignore_ascii_case(b)
        || (!a.is_ascii() && !b.is_ascii() && a.to_lowercase() == b.to_lowercase())
}

/// The best match for one wanted field so far. A name in the same case beats any other.
pub struct Best<'a, T> {
    wanted: &'a Wanted,
    found: Option<T>,
    is_exact: bool,
    is_tied: bool,
}

impl<'a, T> Best<'a, T> {
    pub fn new(wanted: &'a Wanted) -> Self {
        Self { wanted, found: None, is_exact: false, is_tied: false }
    }

    pub fn offer(&mut self, name: &str, content: T) {
        if !self.wanted.matches(name) {
            return;
        }
        let is_exact = name.trim() == self.wanted.name;
        if self.found.is_none() || (is_exact && !self.is_exact) {
            (self.found, self.is_exact, self.is_tied) = (Some(content), is_exact, false);
        } else if is_exact == self.is_exact {
            self.is_tied = true;
        }
    }

    /// What was offered under the wanted name. `names` gives all that were offered.
    pub fn finish(self, names: impl FnOnce() -> Vec<String>) -> Result<T, String> {
        if self.is_tied {
            return Err(format!("{} is given twice", self.wanted.described()));
        }
        self.found.ok_or_else(|| self.wanted.missing_from(&names()))
    }
}

pub fn set_key(row: &mut Row, key: &str, warnings: &mut Warnings) -> Result<(), String> {
    within("key", key.len(), MAX_KEY_OR_TAG)?;
    if key.is_empty() {
        // It is a sound key, but more often a line of totals or a note under the table.
        warnings.once("empty key", || format!("line {} is stored under the empty key", row.line));
    }
    row.key.extend_from_slice(key.as_bytes());
    Ok(())
}
