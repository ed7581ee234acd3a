//! Writes one line of JSON Lines, with the change log's field names.

use std::fmt::{self, Display, Formatter};
use std::io::{self, Write};

use varvemap::VersionInfo;

use crate::escape::is_control;
use crate::hex::Hex;
use crate::time;

/// An object that is written field by field, so that no value is copied.
#[must_use = "`end` finishes the line and reports a failed write"]
pub struct Object<'a, W> {
    out: &'a mut W,
    separator: &'static str,
    written: io::Result<()>,
}

impl<'a, W: Write> Object<'a, W> {
    pub fn new(out: &'a mut W) -> Self {
        let written = out.write_all(b"{");
        Self { out, separator: "", written }
    }

    pub fn number(self, name: &str, number: u64) -> Self {
        self.field(name, number)
    }

    pub fn text(self, name: &str, text: &str) -> Self {
        self.field(name, Quoted(text))
    }

    /// As `name` for UTF-8 text, and as `name_hex` for other bytes or if `hex` is set.
    pub fn bytes(self, name: &str, bytes: &[u8], hex: bool) -> Self {
        match std::str::from_utf8(bytes) {
            Ok(text) if !hex => self.text(name, text),
            _ => self.field(format_args!("{name}_hex"), format_args!("\"{}\"", Hex(bytes))),
        }
    }

    /// The key, after its keyspace unless that is the default one.
    pub fn key(self, keyspace: &str, key: &[u8], hex: bool) -> Self {
        match keyspace {
            "" => self.bytes("key", key, hex),
            name => self.text("keyspace", name).bytes("key", key, hex),
        }
    }

    /// The value, or the `null` that deletes.
    pub fn value(self, value: Option<&[u8]>, hex: bool) -> Self {
        match value {
            Some(value) => self.bytes("value", value, hex),
            None => self.field("value", "null"),
        }
    }

    /// A version's id, tag and time.
    pub fn version(self, info: &VersionInfo) -> Self {
        let mut object = self.number("version", info.version);
        if let Some(tag) = &info.tag {
            object = object.bytes("tag", tag, false);
        }
        object.text("time", &time::exact(info.time))
    }

    pub fn end(self) -> io::Result<()> {
        self.written?;
        self.out.write_all(b"}\n")
    }

    fn field(mut self, name: impl Display, value: impl Display) -> Self {
        if self.written.is_ok() {
            self.written = write!(self.out, "{}\"{name}\":{value}", self.separator);
            self.separator = ",";
        }
        self
    }
}

/// A JSON string. It escapes more than JSON asks: all that could drive a terminal.
struct Quoted<'a>(&'a str);

impl Display for Quoted<'_> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let is_special = |&(_, c): &(usize, char)| c == '"' || c == '\\' || is_control(c);
        f.write_str("\"")?;
        let mut written = 0;
        for (at, c) in self.0.char_indices().filter(is_special) {
            f.write_str(&self.0[written..at])?;
            match c {
                '"' | '\\' | '\t' | '\n' | '\r' => c.escape_default().fmt(f)?,
                _ => write!(f, "\\u{:04x}", u32::from(c))?,
            }
            written = at + c.len_utf8();
        }
        f.write_str(&self.0[written..])?;
        f.write_str("\"")
    }
}
