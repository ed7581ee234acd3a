//! What passes from the reading thread to the committing one.

use std::time::SystemTime;

use varvemap::{Bulk, Version};

use crate::input::{Op, Row};

/// A version is cut into pieces of about this many bytes.
const FULL: usize = 4 << 20;

/// What a version's rows say about it, besides its changes.
#[derive(Default)]
pub struct Description {
    pub version: Option<Version>,
    pub tag: Option<Vec<u8>>,
    pub time: Option<SystemTime>,
}

impl Description {
    pub fn apply_to(&self, bulk: &mut Bulk) {
        if let Some(version) = self.version {
            bulk.set_version(version);
        }
        if let Some(tag) = &self.tag {
            bulk.set_tag(tag);
        }
        if let Some(time) = self.time {
            bulk.set_time(time);
        }
    }
}

pub struct Change<'a> {
    pub line: u64,
    pub keyspace: &'a str,
    pub key: &'a [u8],
    /// `None` deletes the key.
    pub value: Option<&'a [u8]>,
}

impl Change<'_> {
    /// Writes it to the keyspace that `bulk` is set to.
    pub fn write_to(&self, bulk: &mut Bulk) -> varvemap::Result<()> {
        match self.value {
            Some(value) => bulk.put(self.key, value),
            None => bulk.delete(self.key),
        }
    }
}

/// Some adjacent changes of one version.
#[derive(Default)]
pub struct Piece {
    /// The keyspace names of the changes, end to end.
    keyspaces: String,
    /// Their keys and values, likewise.
    bytes: Vec<u8>,
    lengths: Vec<Lengths>,
    /// Keyspaces that the input covers, whether or not it has a key in them.
    pub covered: Vec<String>,
    /// Set on a version's last piece.
    pub end: Option<Description>,
}

struct Lengths {
    line: u64,
    keyspace: usize,
    key: usize,
    value: Option<usize>,
}

impl Piece {
    pub fn push(&mut self, row: &Row) {
        if row.op == Op::Keyspace {
            return self.covered.push(row.keyspace.clone());
        }
        let value = (row.op == Op::Put).then_some(row.value.as_slice());
        self.push_change(Change { line: row.line, keyspace: &row.keyspace, key: &row.key, value });
    }

    pub fn push_change(&mut self, change: Change) {
        let Change { line, keyspace, key, value } = change;
        self.keyspaces.push_str(keyspace);
        self.bytes.extend_from_slice(key);
        self.bytes.extend_from_slice(value.unwrap_or_default());
        let value = value.map(<[u8]>::len);
        self.lengths.push(Lengths { line, keyspace: keyspace.len(), key: key.len(), value });
    }

    pub fn is_full(&self) -> bool {
        self.keyspaces.len() + self.bytes.len() + size_of_val(self.lengths.as_slice()) >= FULL
    }

    /// Takes the content, and leaves room for as much again, since versions tend to be alike.
    pub fn take(&mut self) -> Self {
        let next = Self {
            bytes: Vec::with_capacity(self.bytes.len().min(FULL) * 9 / 8),
            lengths: Vec::with_capacity(self.lengths.len()),
            ..Self::default()
        };
        std::mem::replace(self, next)
    }

    pub fn changes(&self) -> impl ExactSizeIterator<Item = Change<'_>> {
        let (mut keyspaces, mut bytes) = (self.keyspaces.as_str(), self.bytes.as_slice());
        self.lengths.iter().map(move |lengths| {
            let (keyspace, key, value);
            (keyspace, keyspaces) = keyspaces.split_at(lengths.keyspace);
            (key, bytes) = bytes.split_at(lengths.key);
            (value, bytes) = bytes.split_at(lengths.value.unwrap_or(0));
            Change { line: lengths.line, keyspace, key, value: lengths.value.map(|_| value) }
        })
    }
}
