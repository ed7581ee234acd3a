//! The two kinds of row in a dump, and how they look as JSON Lines.

use std::io::{self, Write};

use varvemap::{Version, VersionInfo};

use crate::json::Object;

/// The row that opens a version.
pub struct Opening<'a> {
    pub info: &'a VersionInfo,
    pub rows: u64,
    /// Set on a dump's first row.
    pub last_version: Option<Version>,
}

impl Opening<'_> {
    pub fn write_json(&self, out: &mut impl Write) -> io::Result<()> {
        let object = Object::new(out).version(self.info).number("rows", self.rows);
        match self.last_version {
            Some(last) => object.number("last_version", last).end(),
            None => object.end(),
        }
    }
}

pub struct Change<'a> {
    pub version: Version,
    pub keyspace: &'a str,
    pub key: &'a [u8],
    pub value: Option<&'a [u8]>,
}

impl Change<'_> {
    pub fn value_len(&self) -> usize {
        self.value.map_or(0, <[u8]>::len)
    }

    pub fn write_json(&self, hex: bool, out: &mut impl Write) -> io::Result<()> {
        Object::new(out)
            .number("version", self.version)
            .key(self.keyspace, self.key, hex)
            .value(self.value, hex)
            .end()
    }
}
