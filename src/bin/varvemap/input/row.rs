//! What every reader gives: rows, or the reason why it cannot go on.

use std::time::SystemTime;

use varvemap::Version;

use super::warnings::Warnings;

pub trait RowReader {
    /// Overwrites `row` with the next one, or returns false at the end of the input.
    fn read(&mut self, row: &mut Row, warnings: &mut Warnings) -> Result<bool, BadRow>;
}

#[derive(Clone, Copy, Default, PartialEq)]
pub enum Op {
    Put,
    Delete,
    /// The row only makes its version exist, or describes it.
    #[default]
    Version,
    /// The row only names a keyspace that the input covers, and which may have no key.
    Keyspace,
}

/// How much a change log's row with no key looks like a record of some table instead.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum Doubt {
    #[default]
    None,
    /// It names a version, and at most half of its fields are unknown.
    Slight,
    Strong,
}

/// One row. Its buffers are used again for the next.
#[derive(Default)]
pub struct Row {
    pub line: u64,
    pub version: Option<Version>,
    pub op: Op,
    pub keyspace: String,
    pub key: Vec<u8>,
    /// Empty unless the row is a put.
    pub value: Vec<u8>,
    pub tag: Option<Vec<u8>>,
    pub time: Option<SystemTime>,
    pub rows: Option<u64>,
    pub last_version: Option<Version>,
    pub doubt: Doubt,
}

impl Row {
    /// Makes this a row that says nothing yet, and keeps its buffers.
    pub(super) fn reset(&mut self, line: u64, op: Op) {
        (self.line, self.op, self.doubt) = (line, op, Doubt::None);
        (self.version, self.tag, self.time, self.rows, self.last_version) = Default::default();
        self.keyspace.clear();
        self.key.clear();
        self.value.clear();
    }

    pub fn is_change(&self) -> bool {
        matches!(self.op, Op::Put | Op::Delete)
    }
}

/// Why the input cannot be read on.
pub struct BadRow {
    pub line: u64,
    pub cause: String,
    /// The version that the row names, if that much of it is sound.
    pub version: Option<Version>,
}

impl BadRow {
    pub fn new(line: u64, cause: impl Into<String>) -> Self {
        Self { line, cause: cause.into(), version: None }
    }
}
