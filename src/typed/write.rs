//! A table's part of a batch.

use std::fmt;

use super::{AsKey, Codec, Table, TableKey, TableRange};
use crate::Batch;
use crate::error::Result;
use crate::key::RECORDS_KEYSPACE;

impl Batch {
    /// Adds operations on `table` to this batch.
    ///
    /// The commit records the table's types if it is new, and fails with
    /// [`Error::Codec`](crate::Error::Codec) if it holds others. For many rows, keep the handle:
    /// it reuses its buffers.
    pub fn table<K: TableKey, V, C: Codec<V>>(
        &mut self,
        table: Table<K, V, C>,
    ) -> TableBatch<'_, K, V, C> {
        TableBatch { batch: self, table, declared: false, key: Vec::new(), value: Vec::new() }
    }
}

/// Adds operations on one [`Table`] to a [`Batch`]. Made by [`Batch::table`].
pub struct TableBatch<'a, K, V, C> {
    batch: &'a mut Batch,
    table: Table<K, V, C>,
    declared: bool,
    key: Vec<u8>,
    value: Vec<u8>,
}

impl<K: TableKey, V, C: Codec<V>> TableBatch<'_, K, V, C> {
    /// Sets `key` to `value`.
    ///
    /// # Errors
    ///
    /// [`Error::Codec`](crate::Error::Codec) if the codec refuses the value. The batch is then as
    /// it was.
    pub fn put(&mut self, key: &(impl AsKey<K> + ?Sized), value: &V) -> Result<&mut Self> {
        self.set_key(key);
        self.value.clear();
        self.table.encode_value(&self.key, value, &mut self.value)?;
        self.declare();
        let mut rows = self.batch.keyspace(self.table.name());
        rows.put(&self.key, &self.value);
        Ok(self)
    }

    /// Deletes `key`, which need not exist.
    pub fn delete(&mut self, key: &(impl AsKey<K> + ?Sized)) -> &mut Self {
        self.set_key(key);
        self.declare();
        self.batch.keyspace(self.table.name()).delete(&self.key);
        self
    }

    /// Deletes the keys in `range`, as [`Batch::delete_range`] does. The table's record stays.
    pub fn delete_range(&mut self, range: impl TableRange<K>) -> &mut Self {
        self.declare();
        let mut rows = self.batch.keyspace(self.table.name());
        rows.delete_range(range.encode_bounds());
        self
    }

    fn set_key(&mut self, key: &(impl AsKey<K> + ?Sized)) {
        self.key.clear();
        key.encode_key(&mut self.key);
    }

    /// Waits for the first operation, so that a handle that adds none leaves no record.
    fn declare(&mut self) {
        if !self.declared {
            let (name, record) = (self.table.name(), self.table.record());
            self.batch.declare(RECORDS_KEYSPACE, name.as_bytes(), record.as_bytes());
            self.declared = true;
        }
    }
}

impl<K, V, C> fmt::Debug for TableBatch<'_, K, V, C> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("TableBatch").field(&self.table).finish()
    }
}
