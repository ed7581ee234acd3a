//! How keys, values and versions look in plain output.

use std::fmt::{self, Display, Formatter};

use varvemap::VersionInfo;

use crate::args::Style;
use crate::escape::Escaped;
use crate::hex::Hex;
use crate::outcome::counted;
use crate::revision::tag_text;
use crate::time;

/// A key or a value.
pub struct Plain<'a>(pub &'a [u8], pub Style);

impl Display for Plain<'_> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        if self.1.hex { Hex(self.0).fmt(f) } else { Escaped(self.0).fmt(f) }
    }
}

/// A keyspace in a list of them, where the default one's empty name would be missed.
pub fn keyspace_label(name: &str) -> String {
    if name.is_empty() { "(default)".into() } else { Escaped(name.as_bytes()).to_string() }
}

/// A version's time, size and tag. The tag is in the form that names the version.
pub struct Summary<'a>(pub &'a VersionInfo);

impl Display for Summary<'_> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let time = time::for_column(self.0.time);
        let changes = counted(self.0.changes, "change");
        let Some(tag) = &self.0.tag else {
            return write!(f, "{time}  {changes}");
        };
        write!(f, "{time}  {changes:<12}  ")?;
        match tag_text(tag) {
            Some(text) => write!(f, "tag:{text}"),
            None => write!(f, "tag-hex:{}", Hex(tag)),
        }
    }
}
