//! What the rows so far say about the version that is being read.

use super::piece::Description;
use crate::input::{Op, Row};
use crate::outcome::counted;

#[derive(Default)]
pub struct OpenVersion {
    pub description: Description,
    declared_changes: Option<u64>,
    changes: u64,
    has_row: bool,
    pub last_line: u64,
}

impl OpenVersion {
    pub fn is_ended_by(&self, row: &Row) -> Result<bool, String> {
        match (self.description.version, row.version) {
            (Some(open), Some(next)) if next < open => {
                Err(format!("version {next} follows version {open}, but versions must ascend"))
            }
            (Some(_), None) => Err("the row has no version, but those before it have".into()),
            (None, Some(_)) => Err("the row has a version, but those before it have none".into()),
            (open, next) => Ok(open != next),
        }
    }

    pub fn add(&mut self, row: &Row) -> Result<(), String> {
        self.description.version = row.version;
        self.last_line = row.line;
        self.changes += u64::from(row.is_change());
        self.has_row |= row.op != Op::Keyspace;
        agree("tag", &mut self.description.tag, &row.tag)?;
        agree("time", &mut self.description.time, &row.time)?;
        agree("rows", &mut self.declared_changes, &row.rows)?;
        match self.declared_changes {
            Some(declared) if self.changes > declared => Err(format!(
                "{} has more changes than the {declared} that its rows field gives",
                self.name()
            )),
            _ => Ok(()),
        }
    }

    /// Whether it has said how many changes it has, and has them all.
    pub fn has_declared_changes(&self) -> bool {
        self.declared_changes == Some(self.changes)
    }

    /// Whether it is the dump of nothing but empty databases.
    pub fn only_names_keyspaces(&self) -> bool {
        !self.has_row
    }

    pub fn check_whole(&self) -> Result<(), String> {
        match self.declared_changes {
            Some(declared) if self.changes < declared => Err(format!(
                "{} is cut off: it has {}, but its rows field gives {declared}",
                self.name(),
                counted(self.changes, "change")
            )),
            _ => Ok(()),
        }
    }

    fn name(&self) -> String {
        let version = self.description.version;
        version.map_or("the log".into(), |id| format!("version {id}"))
    }
}

/// Any rows of a version may describe it, as long as they say the same.
fn agree<T: Clone + PartialEq>(
    field: &str,
    known: &mut Option<T>,
    given: &Option<T>,
) -> Result<(), String> {
    match (&known, given) {
        (None, Some(_)) => known.clone_from(given),
        (Some(known), Some(given)) if known != given => {
            return Err(format!("{field} differs from that of an earlier row of the same version"));
        }
        _ => {}
    }
    Ok(())
}
