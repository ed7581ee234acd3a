//! What a row says about its key.

use super::seq::SeqNo;
use crate::error::BoxedError;
use crate::fs::FileReader;

/// How a value is stored.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum ValueEncoding {
    /// There is no value: the key was deleted.
    Tombstone = 0,
    Plain = 1,
    Lz4 = 2,
    /// In chunks that are checked one by one.
    Chunked = 3,
    /// In chunks, of which at least one is compressed.
    ChunkedLz4 = 4,
}

/// One write of a key: when it happened, and where its value lies.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Entry {
    /// The commit that wrote it. Only an index stores this.
    pub seq: SeqNo,
    pub offset: u64,
    /// The stored length times eight, plus the form.
    pub size: u64,
    pub checksum: u32,
}

impl Entry {
    pub const TOMBSTONE: Self = Self { seq: SeqNo::EMPTY, offset: 0, size: 0, checksum: 0 };

    #[inline]
    pub fn new(encoding: ValueEncoding, offset: u64, len: u64, checksum: u32) -> Self {
        Self { seq: SeqNo::EMPTY, offset, size: len << 3 | encoding as u64, checksum }
    }

    /// The number of bytes that the value takes in its file.
    #[inline]
    pub fn stored_len(&self) -> u64 {
        self.size >> 3
    }

    #[inline]
    pub fn encoding(&self) -> Option<ValueEncoding> {
        use ValueEncoding::{Chunked, ChunkedLz4, Lz4, Plain, Tombstone};
        [Tombstone, Plain, Lz4, Chunked, ChunkedLz4].get((self.size & 7) as usize).copied()
    }

    #[inline]
    pub fn is_put(&self) -> bool {
        self.size != 0
    }
}

/// A key's newest entry in a table, and where the older ones lie.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Row {
    pub newest: Entry,
    /// The place of the next older entry in the table's history section.
    pub older_at: u64,
    pub older_count: u64,
}

/// The error for a value that is not what its entry says.
#[cold]
pub(super) fn damaged(source: &FileReader, entry: &Entry) -> BoxedError {
    source.corrupt(format!("the value at offset {} fails its check", entry.offset)).into()
}
