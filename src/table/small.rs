//! The rows of a small update file, as a memtable takes them.

use super::check::Salvaged;
use super::commit::CommitMeta;
use super::entry::Entry;
use super::file::DataFile;
use super::versions::tag_key;
use crate::error::Result;
use crate::key::TAG_ROW;

/// The most keys in a small update file. With its tag row and its version row it has 256 rows.
pub(crate) const MAX_SMALL_ROWS: usize = 254;

/// Users' keys in order, each with its entry.
#[derive(Debug, Default)]
pub(crate) struct SmallRows {
    keys: Vec<u8>,
    /// Where each key ends in `keys`.
    rows: Vec<(usize, Entry)>,
}

impl SmallRows {
    /// Makes room for `rows` keys of `key_bytes` in all, and for a version row.
    pub fn with_capacity(rows: usize, key_bytes: usize) -> Self {
        Self { keys: Vec::with_capacity(key_bytes + 56), rows: Vec::with_capacity(rows + 1) }
    }

    pub fn push(&mut self, key: &[u8], entry: Entry) {
        self.keys.extend_from_slice(key);
        self.rows.push((self.keys.len(), entry));
    }

    /// Reads the rows of a small update file.
    pub fn read(file: &DataFile) -> Result<Self> {
        let mut rows = Self::default();
        file.salvage_rows(|step| match step {
            Salvaged::Lost { cause, .. } => Err(cause),
            Salvaged::Row { key: key @ [..TAG_ROW, ..], row, .. }
                if rows.rows.len() < MAX_SMALL_ROWS =>
            {
                rows.push(key, row.newest);
                Ok(())
            }
            Salvaged::Row { .. } => {
                Err(file.source.corrupt("a small update file has rows that it must not"))
            }
        })?;
        Ok(rows)
    }

    /// Adds the store's own rows, which a small update file does not store.
    pub fn into_commit(mut self, meta: CommitMeta) -> SmallCommit {
        debug_assert!(self.rows.len() <= MAX_SMALL_ROWS, "a small commit has too many rows");
        if let Some(tag) = &meta.tag {
            self.push(&tag_key(tag), Entry::TOMBSTONE);
        }
        meta.append_row_key(&mut self.keys);
        self.rows.push((self.keys.len(), Entry::TOMBSTONE));
        self.rows.iter_mut().for_each(|(_, entry)| entry.seq = meta.seq());
        SmallCommit { meta, rows: self }
    }
}

/// All rows of one version, in key order. The last is its version row.
#[derive(Debug)]
pub(crate) struct SmallCommit {
    meta: CommitMeta,
    rows: SmallRows,
}

impl SmallCommit {
    pub fn meta(&self) -> &CommitMeta {
        &self.meta
    }

    pub(super) fn len(&self) -> usize {
        self.rows.rows.len()
    }

    pub(super) fn key_bytes(&self) -> usize {
        self.rows.keys.len()
    }

    #[inline]
    pub(super) fn row(&self, index: usize) -> (&[u8], Entry) {
        let SmallRows { keys, rows } = &self.rows;
        let start = rows.get(index.wrapping_sub(1)).map_or(0, |(end, _)| *end);
        (&keys[start..rows[index].0], rows[index].1)
    }
}
