//! A table's part of a bulk load.

use std::fmt;

use super::{AsKey, Codec, Table, TableKey, TableRange};
use crate::Bulk;
use crate::error::Result;
use crate::key::keyspace_prefix;

impl Bulk {
    /// Adds operations on `table` to this load. The keyspace of its other calls stays as it is.
    ///
    /// The commit records or checks the table's types, as for [`Batch::table`](crate::Batch::table).
    ///
    /// # Errors
    ///
    /// [`Error::Codec`](crate::Error::Codec) if the table already has other types, so that no long
    /// load is made in vain. To change them, first have this load delete the table's record.
    ///
    /// ```
    /// use varvemap::{Raw, Store, Table};
    ///
    /// const SQUARES: Table<u64, String, Raw> = Table::new("squares");
    ///
    /// # let dir = tempfile::tempdir()?;
    /// # let store = Store::open(&dir)?;
    /// let mut bulk = store.bulk()?;
    /// let mut squares = bulk.table(SQUARES)?;
    /// for number in 0..1000_u64 {
    ///     squares.put(&number, &number.pow(2).to_string())?;
    /// }
    /// bulk.commit()?;
    /// assert_eq!(store.snapshot().table(SQUARES)?.len()?, 1000);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn table<K: TableKey, V, C: Codec<V>>(
        &mut self,
        table: Table<K, V, C>,
    ) -> Result<TableBulk<'_, K, V, C>> {
        self.check_record(table.name(), &table.record())?;
        let (prefix, key, value) = (keyspace_prefix(table.name()), Vec::new(), Vec::new());
        Ok(TableBulk { bulk: self, table, prefix, declared: false, key, value })
    }
}

/// Adds operations on one [`Table`] to a [`Bulk`]. Made by [`Bulk::table`].
///
/// After any error, also a value that the codec refuses, the load's `commit` fails.
pub struct TableBulk<'a, K, V, C> {
    bulk: &'a mut Bulk,
    table: Table<K, V, C>,
    prefix: Vec<u8>,
    declared: bool,
    key: Vec<u8>,
    value: Vec<u8>,
}

impl<K: TableKey, V, C: Codec<V>> TableBulk<'_, K, V, C> {
    /// Sets `key` to `value`.
    pub fn put(&mut self, key: &(impl AsKey<K> + ?Sized), value: &V) -> Result<()> {
        self.set_key(key);
        self.value.clear();
        if let Err(error) = self.table.encode_value(&self.key, value, &mut self.value) {
            return self.bulk.fail(error);
        }
        self.declare();
        self.bulk.with_prefix(&mut self.prefix, |bulk| bulk.put(&self.key, &self.value))
    }

    /// Deletes `key`, which need not exist.
    pub fn delete(&mut self, key: &(impl AsKey<K> + ?Sized)) -> Result<()> {
        self.set_key(key);
        self.declare();
        self.bulk.with_prefix(&mut self.prefix, |bulk| bulk.delete(&self.key))
    }

    /// Deletes the keys in `range`, as [`Bulk::delete_range`] does. The table's record stays.
    pub fn delete_range(&mut self, range: impl TableRange<K>) -> Result<()> {
        self.declare();
        self.bulk.with_prefix(&mut self.prefix, |bulk| bulk.delete_range(range.encode_bounds()))
    }

    fn set_key(&mut self, key: &(impl AsKey<K> + ?Sized)) {
        self.key.clear();
        key.encode_key(&mut self.key);
    }

    /// Waits for the first operation, so that a handle that adds none leaves no record.
    fn declare(&mut self) {
        if !self.declared {
            self.bulk.declare(self.table.name(), &self.table.record());
            self.declared = true;
        }
    }
}

impl<K, V, C> fmt::Debug for TableBulk<'_, K, V, C> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("TableBulk").field(&self.table).finish()
    }
}
