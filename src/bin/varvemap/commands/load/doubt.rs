//! Keeps a table of records from passing for a change log of empty versions.
//!
//! A log may have rows with no key, and rows with unknown fields. Records are both at once, so
//! from the first such row on, versions wait here until some row shows that the file is a log.

use super::piece::Description;
use crate::input::{BadRow, Doubt, Row};

/// The versions that wait may take this much memory. Then the file is judged as if it ended.
const MAX_HELD_BYTES: usize = 16 << 20;

#[derive(Default)]
pub struct Probation {
    is_over: bool,
    doubt: Doubt,
    /// The first line that raised the doubt to what it is.
    line: u64,
    has_versions: bool,
    held: Vec<Description>,
    held_bytes: usize,
}

impl Probation {
    /// `repeats_version` is whether an earlier row has the same version, as a table's records do.
    pub fn observe(&mut self, row: &Row, repeats_version: bool) {
        let doubt = match row.doubt {
            Doubt::Slight if repeats_version => Doubt::Strong,
            doubt => doubt,
        };
        if doubt > self.doubt {
            (self.doubt, self.line, self.has_versions) = (doubt, row.line, row.version.is_some());
        }
    }

    /// Whether the file is known to be a change log.
    pub fn is_over(&self) -> bool {
        self.is_over
    }

    /// Whether a version that is whole must wait.
    pub fn is_holding(&self) -> bool {
        !self.is_over && self.doubt != Doubt::None
    }

    /// Holds a version with no change, and returns whether there is room for another.
    pub fn hold(&mut self, version: Description) -> bool {
        self.held_bytes += size_of::<Description>() + version.tag.as_ref().map_or(0, Vec::len);
        self.held.push(version);
        self.held_bytes < MAX_HELD_BYTES
    }

    /// Ends the doubt for good, and returns the versions that waited.
    pub fn acquit(&mut self) -> Vec<Description> {
        self.is_over = true;
        std::mem::take(&mut self.held)
    }

    /// Judges a file in which no row has a key. Slight doubt is too much to discard versions on.
    pub fn judge(&self, discards: bool) -> Result<(), BadRow> {
        let tolerated = if discards { Doubt::None } else { Doubt::Slight };
        if self.is_holding() && self.doubt > tolerated {
            let mut cause = String::from("no row has a key, so this is no change log");
            if self.has_versions {
                cause += " (to commit empty versions, give their rows the op version)";
            }
            return Err(BadRow::new(self.line, cause));
        }
        Ok(())
    }
}
