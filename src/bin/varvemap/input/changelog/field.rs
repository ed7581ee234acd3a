//! The fields of a row, and what a format found in each.

use std::borrow::Cow;
use std::ops::{Index, IndexMut};

#[derive(Clone, Copy, PartialEq)]
pub enum Field {
    Version,
    Key,
    KeyHex,
    Value,
    ValueHex,
    Op,
    Tag,
    TagHex,
    Time,
    Keyspace,
    KeyspaceHex,
    Rows,
    LastVersion,
}

/// In the order of the enum.
const NAMES: [(&str, Field); 13] = [
    ("version", Field::Version),
    ("key", Field::Key),
    ("key_hex", Field::KeyHex),
    ("value", Field::Value),
    ("value_hex", Field::ValueHex),
    ("op", Field::Op),
    ("tag", Field::Tag),
    ("tag_hex", Field::TagHex),
    ("time", Field::Time),
    ("keyspace", Field::Keyspace),
    ("keyspace_hex", Field::KeyspaceHex),
    ("rows", Field::Rows),
    ("last_version", Field::LastVersion),
];

impl Field {
    /// The field of this name, in any case and with any spaces around it.
    pub fn named(name: &str) -> Option<Self> {
        let exact = NAMES.iter().find(|(known, _)| name == *known);
        let loose = || {
            let name = name.trim();
            NAMES.iter().find(|(known, _)| name.eq_ignore_ascii_case(known))
        };
        exact.or_else(loose).map(|&(_, field)| field)
    }

    pub fn name(self) -> &'static str {
        NAMES[self as usize].0
    }

    /// Whether the field's text is stored, so that spaces around it count.
    pub fn is_verbatim(self) -> bool {
        matches!(self, Self::Key | Self::Value | Self::Tag | Self::Keyspace)
    }
}

#[derive(Default)]
pub enum Cell<'a> {
    #[default]
    Absent,
    /// A CSV cell that is empty, or only the space that follows each separator of its file. It is
    /// a key or value where the row needs one, and otherwise absent.
    Blank(&'a str),
    Null,
    Text(Cow<'a, str>),
    /// Any other JSON value, as it was written.
    Json(&'a str),
}

impl Cell<'_> {
    pub fn has_content(&self) -> bool {
        matches!(self, Self::Text(_) | Self::Json(_))
    }
}

#[derive(Default)]
pub struct Cells<'a> {
    known: [Cell<'a>; NAMES.len()],
    /// How many other fields the row has.
    pub unknown: usize,
}

impl Cells<'_> {
    /// How many known fields have content.
    pub fn filled(&self) -> usize {
        self.known.iter().filter(|cell| cell.has_content()).count()
    }
}

impl<'a> Index<Field> for Cells<'a> {
    type Output = Cell<'a>;

    fn index(&self, field: Field) -> &Cell<'a> {
        &self.known[field as usize]
    }
}

impl IndexMut<Field> for Cells<'_> {
    fn index_mut(&mut self, field: Field) -> &mut Self::Output {
        &mut self.known[field as usize]
    }
}
