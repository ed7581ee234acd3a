//! A table's part of a transaction.

use std::fmt;

use super::lookup::key_bytes;
use super::{AsKey, Codec, KeyPrefix, Table, TableIter, TableKey, TableRange, record};
use crate::Transaction;
use crate::error::Result;
use crate::key::keyspace_prefix;

impl Transaction {
    /// Reads and writes `table` in this transaction.
    ///
    /// The first write shows the table's record in snapshots, and has the commit check it as for
    /// [`Batch::table`](crate::Batch::table). This looks the record up, so for many rows keep the
    /// handle. To read several tables at once, take a [`snapshot`](Self::snapshot).
    ///
    /// # Errors
    ///
    /// [`Error::Codec`](crate::Error::Codec) if the table has another key type, codec or schema.
    ///
    /// ```
    /// use varvemap::{Raw, Store, Table};
    ///
    /// const NAMES: Table<u32, String, Raw> = Table::new("names");
    ///
    /// # let dir = tempfile::tempdir()?;
    /// # let store = Store::open(&dir)?;
    /// let mut signup = store.begin();
    /// let mut names = signup.table(NAMES)?;
    /// let id = names.last_key_value()?.map_or(1, |(id, _)| id + 1);
    /// names.put(&id, &"Alice".into())?;
    /// assert!(names.contains_key(&1)?);
    /// signup.commit()?;
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn table<K: TableKey, V, C: Codec<V>>(
        &mut self,
        table: Table<K, V, C>,
    ) -> Result<TransactionTable<'_, K, V, C>> {
        let (stored, wanted) = (self.table_record(table.name())?, table.record());
        record::check(table.name(), stored.as_deref(), &wanted)?;
        Ok(TransactionTable {
            transaction: self,
            table,
            prefix: keyspace_prefix(table.name()),
            undeclared: Some((wanted, stored.is_some())),
            key: Vec::new(),
            value: Vec::new(),
        })
    }
}

/// Reads and writes one [`Table`] in a [`Transaction`]. Made by [`Transaction::table`].
///
/// Its reads are those of a [`TableView`](crate::TableView), and its writes those of a
/// [`TableBatch`](crate::TableBatch).
pub struct TransactionTable<'a, K, V, C> {
    transaction: &'a mut Transaction,
    table: Table<K, V, C>,
    prefix: Vec<u8>,
    /// Until the first write: the table's record, and whether the transaction shows it.
    undeclared: Option<(String, bool)>,
    key: Vec<u8>,
    value: Vec<u8>,
}

impl<K: TableKey, V, C: Codec<V>> TransactionTable<'_, K, V, C> {
    /// Sets `key` to `value`.
    ///
    /// # Errors
    ///
    /// [`Error::Codec`](crate::Error::Codec) if the codec refuses the value. The transaction is then
    /// as it was.
    pub fn put(&mut self, key: &(impl AsKey<K> + ?Sized), value: &V) -> Result<&mut Self> {
        self.set_key(key);
        self.value.clear();
        self.table.encode_value(&self.key, value, &mut self.value)?;
        self.declare();
        self.transaction.write_in(&self.prefix, &self.key, Some(&self.value));
        Ok(self)
    }

    /// Deletes `key`, which need not exist.
    pub fn delete(&mut self, key: &(impl AsKey<K> + ?Sized)) -> &mut Self {
        self.set_key(key);
        self.declare();
        self.transaction.write_in(&self.prefix, &self.key, None);
        self
    }

    /// Deletes the keys in `range`, as [`Transaction::delete_range`] does. The table's record stays.
    pub fn delete_range(&mut self, range: impl TableRange<K>) -> &mut Self {
        self.declare();
        self.transaction.delete_range_in(&self.prefix, &range.encode_bounds());
        self
    }

    /// The value of `key`.
    pub fn get(&self, key: &(impl AsKey<K> + ?Sized)) -> Result<Option<V>> {
        let key = key_bytes(key);
        let value = self.transaction.get_in(&self.prefix, &key)?;
        value.map(|value| self.table.decode_value(&key, &value)).transpose()
    }

    /// Whether `key` has a value. Decodes nothing, but for conflicts it counts as a `get`.
    pub fn contains_key(&self, key: &(impl AsKey<K> + ?Sized)) -> Result<bool> {
        self.transaction.contains_key_in(&self.prefix, &key_bytes(key))
    }

    /// The values of several keys, in their order. This is faster than a `get` for each.
    pub fn get_many<Q: AsKey<K>>(&self, keys: &[Q]) -> Result<Vec<Option<V>>> {
        let keys: Vec<_> = keys.iter().map(key_bytes).collect();
        self.table.decode_values(&keys, self.transaction.get_many_in(&self.prefix, &keys)?)
    }

    /// All rows, in key order.
    pub fn iter(&self) -> TableIter<K, V, C> {
        self.range(..)
    }

    /// The rows whose keys are in `range`, in key order.
    pub fn range(&self, range: impl TableRange<K>) -> TableIter<K, V, C> {
        let rows = self.transaction.rows_in(&self.prefix);
        TableIter::new(self.table, rows.range(range.encode_bounds()))
    }

    /// The rows whose tuple keys begin with `fields`, in key order.
    pub fn prefix(&self, fields: &(impl KeyPrefix<K> + ?Sized)) -> TableIter<K, V, C> {
        let mut prefix = Vec::new();
        fields.encode_prefix(&mut prefix);
        TableIter::new(self.table, self.transaction.rows_in(&self.prefix).prefix(prefix))
    }

    /// The row with the lowest key.
    pub fn first_key_value(&self) -> Result<Option<(K, V)>> {
        self.iter().next().transpose()
    }

    /// The row with the highest key.
    pub fn last_key_value(&self) -> Result<Option<(K, V)>> {
        self.iter().next_back().transpose()
    }

    fn set_key(&mut self, key: &(impl AsKey<K> + ?Sized)) {
        self.key.clear();
        key.encode_key(&mut self.key);
    }

    /// Waits for the first write, so that a handle that only reads leaves no record.
    fn declare(&mut self) {
        if let Some((record, is_shown)) = self.undeclared.take() {
            self.transaction.declare(self.table.name(), &record, is_shown);
        }
    }
}

impl<K, V, C> fmt::Debug for TransactionTable<'_, K, V, C> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("TransactionTable").field(&self.table).finish()
    }
}
