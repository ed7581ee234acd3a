//! A table at one version.

use std::fmt;

use super::lookup::key_bytes;
use super::{
    AsKey, Codec, KeyPrefix, Table, TableHistory, TableIter, TableKey, TableRange, record,
};
use crate::error::Result;
use crate::key::RECORDS_KEYSPACE;
use crate::{Keyspace, Snapshot};

impl Snapshot {
    /// Reads `table` at this version. A table that has not been written yet is empty.
    ///
    /// This looks up the table's record, so for many reads keep the view.
    ///
    /// # Errors
    ///
    /// [`Error::Codec`](crate::Error::Codec) if at this version the table has another key type,
    /// codec or schema.
    pub fn table<K: TableKey, V, C: Codec<V>>(
        &self,
        table: Table<K, V, C>,
    ) -> Result<TableView<K, V, C>> {
        let records = self.keyspace(RECORDS_KEYSPACE);
        let stored = records.get_unlogged(table.name().as_bytes())?;
        record::check(table.name(), stored.as_deref(), &table.record())?;
        Ok(TableView { table, rows: self.keyspace(table.name()), records })
    }
}

/// One [`Table`] at one version. Made by [`Snapshot::table`], and like a snapshot it never changes.
///
/// Lookups take a key or a borrowed form of it: see [`AsKey`]. Stored bytes that do not decode are
/// [`Error::Codec`](crate::Error::Codec).
pub struct TableView<K, V, C> {
    table: Table<K, V, C>,
    rows: Keyspace,
    records: Keyspace,
}

impl<K: TableKey, V, C: Codec<V>> TableView<K, V, C> {
    /// The value of `key`.
    pub fn get(&self, key: &(impl AsKey<K> + ?Sized)) -> Result<Option<V>> {
        let key = key_bytes(key);
        let value = self.rows.get(&key)?;
        value.map(|value| self.table.decode_value(&key, &value)).transpose()
    }

    /// Whether `key` has a value. Decodes nothing.
    pub fn contains_key(&self, key: &(impl AsKey<K> + ?Sized)) -> Result<bool> {
        self.rows.contains_key(key_bytes(key))
    }

    /// The values of several keys, in their order. This is faster than a `get` for each.
    pub fn get_many<Q: AsKey<K>>(&self, keys: &[Q]) -> Result<Vec<Option<V>>> {
        let keys: Vec<_> = keys.iter().map(key_bytes).collect();
        self.table.decode_values(&keys, self.rows.get_many(&keys)?)
    }

    /// The number of keys. It counts them, so its time follows that number. Decodes nothing.
    pub fn len(&self) -> Result<u64> {
        self.rows.len()
    }

    /// Whether there is no key.
    pub fn is_empty(&self) -> Result<bool> {
        self.rows.is_empty()
    }

    /// The row with the lowest key.
    pub fn first_key_value(&self) -> Result<Option<(K, V)>> {
        self.iter().next().transpose()
    }

    /// The row with the highest key.
    pub fn last_key_value(&self) -> Result<Option<(K, V)>> {
        self.iter().next_back().transpose()
    }

    /// All rows, in key order.
    pub fn iter(&self) -> TableIter<K, V, C> {
        TableIter::new(self.table, self.rows.iter())
    }

    /// The rows whose keys are in `range`, in key order.
    pub fn range(&self, range: impl TableRange<K>) -> TableIter<K, V, C> {
        TableIter::new(self.table, self.rows.range(range.encode_bounds()))
    }

    /// The rows whose tuple keys begin with `fields`, in key order.
    ///
    /// Fields match whole: `prefix("al")` finds `("al", 1)` and not `("alice", 1)`.
    pub fn prefix(&self, fields: &(impl KeyPrefix<K> + ?Sized)) -> TableIter<K, V, C> {
        let mut prefix = Vec::new();
        fields.encode_prefix(&mut prefix);
        TableIter::new(self.table, self.rows.prefix(prefix))
    }

    /// The puts and deletes of `key`, newest first, as [`Keyspace::history`] lists them.
    ///
    /// One from a version at which the table had other types is
    /// [`Error::Codec`](crate::Error::Codec).
    pub fn history(&self, key: &(impl AsKey<K> + ?Sized)) -> TableHistory<K, V, C> {
        TableHistory::new(self.table, key_bytes(key), &self.rows, &self.records)
    }
}

impl<K, V, C> Clone for TableView<K, V, C> {
    fn clone(&self) -> Self {
        Self { table: self.table, rows: self.rows.clone(), records: self.records.clone() }
    }
}

impl<K, V, C> fmt::Debug for TableView<K, V, C> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("TableView").field(&self.table).finish()
    }
}
