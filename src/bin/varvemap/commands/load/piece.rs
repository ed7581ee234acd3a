//! What passes from the reading thread to the committing one.

use std::time::SystemTime;

use varvemap::Version;

use crate::changelog::{Op, Row};

/// A version is cut into pieces of about this many bytes.
const FULL: usize = 4 << 20;

/// What a version's rows say about it, besides its changes.
#[derive(Default)]
pub struct Description {
    pub version: Option<Version>,
    pub tag: Option<Vec<u8>>,
    pub time: Option<SystemTime>,
}

/// Some adjacent changes of one version.
#[derive(Default)]
pub struct Piece {
    /// The keyspace names of the changes, end to end.
    keyspaces: String,
    /// Their keys and values, likewise.
    bytes: Vec<u8>,
    lengths: Vec<Lengths>,
    /// Set on a version's last piece.
    pub end: Option<Description>,
}

struct Lengths {
    keyspace: usize,
    key: usize,
    value: Option<usize>,
}

impl Piece {
    pub fn push(&mut self, row: &Row) {
        self.keyspaces.push_str(&row.keyspace);
        self.bytes.extend_from_slice(&row.key);
        self.bytes.extend_from_slice(&row.value);
        self.lengths.push(Lengths {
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

    /// Each change's keyspace, key and value, which a delete lacks.
    pub fn changes(&self) -> impl ExactSizeIterator<Item = (&str, &[u8], Option<&[u8]>)> {
        let (mut keyspaces, mut bytes) = (self.keyspaces.as_str(), self.bytes.as_slice());
        self.lengths.iter().map(move |lengths| {
            let (keyspace, key, value);
            (keyspace, keyspaces) = keyspaces.split_at(lengths.keyspace);
            (key, bytes) = bytes.split_at(lengths.key);
            (value, bytes) = bytes.split_at(lengths.value.unwrap_or(0));
            (keyspace, key, lengths.value.map(|_| value))
        })
    }
}
