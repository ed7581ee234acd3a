//! Iterators that decode what the untyped ones yield.

use std::fmt;

use super::{Codec, Table, TableKey, record};
use crate::error::Result;
use crate::{History, Iter, Keys, Keyspace, Slice, Version};

/// Rows of a [`Table`] in key order, from either end. It borrows nothing, and ends after an error.
#[must_use = "an iterator reads nothing until it is advanced"]
pub struct TableIter<K, V, C> {
    table: Table<K, V, C>,
    /// `None` after an error.
    rows: Option<Iter>,
}

impl<K, V, C> TableIter<K, V, C> {
    pub(super) fn new(table: Table<K, V, C>, rows: Iter) -> Self {
        let rows = Some(rows);
        Self { table, rows }
    }

    /// The keys of the remaining rows. No value is read.
    pub fn keys(self) -> TableKeys<K, V, C> {
        TableKeys { table: self.table, keys: self.rows.map(Iter::keys) }
    }
}

impl<K: TableKey, V, C: Codec<V>> Iterator for TableIter<K, V, C> {
    type Item = Result<(K, V)>;

    fn next(&mut self) -> Option<Self::Item> {
        let row = self.rows.as_mut()?.next_ref()?;
        let row = row.and_then(|(key, value)| self.table.decode_row(key, value));
        Some(row.inspect_err(|_| self.rows = None))
    }

    fn last(mut self) -> Option<Self::Item> {
        self.next_back()
    }
}

impl<K: TableKey, V, C: Codec<V>> DoubleEndedIterator for TableIter<K, V, C> {
    fn next_back(&mut self) -> Option<Self::Item> {
        let row = self.rows.as_mut()?.next_back()?;
        let row = row.and_then(|(key, value)| self.table.decode_row(&key, &value));
        Some(row.inspect_err(|_| self.rows = None))
    }
}

impl<K, V, C> fmt::Debug for TableIter<K, V, C> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("TableIter").field(&self.table).finish()
    }
}

/// Keys of a [`Table`] in order, from either end. It borrows nothing, and ends after an error.
#[must_use = "an iterator reads nothing until it is advanced"]
pub struct TableKeys<K, V, C> {
    table: Table<K, V, C>,
    /// `None` after an error.
    keys: Option<Keys>,
}

impl<K: TableKey, V, C: Codec<V>> TableKeys<K, V, C> {
    fn decode(&mut self, key: Result<Slice>) -> Result<K> {
        key.and_then(|key| self.table.decode_key(&key)).inspect_err(|_| self.keys = None)
    }
}

impl<K: TableKey, V, C: Codec<V>> Iterator for TableKeys<K, V, C> {
    type Item = Result<K>;

    fn next(&mut self) -> Option<Self::Item> {
        let key = self.keys.as_mut()?.next()?;
        Some(self.decode(key))
    }

    fn last(mut self) -> Option<Self::Item> {
        self.next_back()
    }
}

impl<K: TableKey, V, C: Codec<V>> DoubleEndedIterator for TableKeys<K, V, C> {
    fn next_back(&mut self) -> Option<Self::Item> {
        let key = self.keys.as_mut()?.next_back()?;
        Some(self.decode(key))
    }
}

impl<K, V, C> fmt::Debug for TableKeys<K, V, C> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("TableKeys").field(&self.table).finish()
    }
}

/// The values that one key of a [`Table`] has had, newest first, with `None` for a delete. It
/// borrows nothing, and ends after an error.
#[must_use = "an iterator reads nothing until it is advanced"]
pub struct TableHistory<K, V, C> {
    table: Table<K, V, C>,
    key: Vec<u8>,
    /// `None` after an error.
    writes: Option<History>,
    /// The history of the table's record, walked in step with `writes`.
    records: History,
    /// The last item taken from `records`.
    record: Option<(Version, Option<Slice>)>,
    wanted: String,
}

impl<K: TableKey, V, C: Codec<V>> TableHistory<K, V, C> {
    pub(super) fn new(
        table: Table<K, V, C>,
        key: Vec<u8>,
        rows: &Keyspace,
        records: &Keyspace,
    ) -> Self {
        Self {
            table,
            writes: Some(rows.history(&key)),
            key,
            records: records.history(table.name()),
            record: None,
            wanted: table.record(),
        }
    }

    /// Checks the record that was in force at `version`, which must fall from call to call.
    fn check_record(&mut self, version: Version) -> Result<()> {
        loop {
            match &self.record {
                Some((since, stored)) if *since <= version => {
                    return record::check(self.table.name(), stored.as_deref(), &self.wanted);
                }
                // Before its first write there was no record.
                _ => self.record = Some(self.records.next().unwrap_or(Ok((0, None)))?),
            }
        }
    }
}

impl<K: TableKey, V, C: Codec<V>> Iterator for TableHistory<K, V, C> {
    type Item = Result<(Version, Option<V>)>;

    fn next(&mut self) -> Option<Self::Item> {
        let write = self.writes.as_mut()?.next()?.and_then(|(version, value)| {
            self.check_record(version)?;
            let value = value.map(|value| self.table.decode_value(&self.key, &value));
            Ok((version, value.transpose()?))
        });
        Some(write.inspect_err(|_| self.writes = None))
    }
}

impl<K, V, C> fmt::Debug for TableHistory<K, V, C> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("TableHistory").field(&self.table).finish()
    }
}
