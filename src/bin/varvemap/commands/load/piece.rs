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
        self.keyspaces.push_str(&row.keyspace);
        self.bytes.extend_from_slice(&row.key);
        self.bytes.extend_from_slice(&row.value);
        self.lengths.push(Lengths {
            line: row.line,
            keyspace: row.keyspace.len(),
            key: row.key.len(),
            value: (row.op == Op::Put).then_some(row.value.len()),
        });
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
