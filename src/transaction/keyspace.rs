//! One keyspace of a transaction.

use std::fmt;

use super::handle::Transaction;
use crate::error::Result;
use crate::key::{keyspace_name, keyspace_prefix};
use crate::range::KeyRange;
use crate::read::Iter;
use crate::slice::Slice;

impl Transaction {
    /// Reads and writes a named keyspace. It needs no creating, and `""` is the default one.
    ///
    /// To read several keyspaces at once, take a [`snapshot`](Self::snapshot).
    pub fn keyspace(&mut self, name: &str) -> TransactionKeyspace<'_> {
        let prefix = keyspace_prefix(name);
        self.admits_keyspace(&prefix);
        TransactionKeyspace { transaction: self, prefix }
    }
}

/// The part of a [`Transaction`] that reads and writes one keyspace.
pub struct TransactionKeyspace<'a> {
    transaction: &'a mut Transaction,
    prefix: Vec<u8>,
}

impl TransactionKeyspace<'_> {
    /// Sets a key.
    pub fn put(&mut self, key: impl AsRef<[u8]>, value: impl AsRef<[u8]>) -> &mut Self {
        self.transaction.write_in(&self.prefix, key.as_ref(), Some(value.as_ref()));
        self
    }

    /// Removes a key. It need not be there.
    pub fn delete(&mut self, key: impl AsRef<[u8]>) -> &mut Self {
        self.transaction.write_in(&self.prefix, key.as_ref(), None);
        self
    }

    /// Removes the keys in `range`, as [`Transaction::delete_range`] does.
    pub fn delete_range(&mut self, range: impl KeyRange) -> &mut Self {
        self.transaction.delete_range_in(&self.prefix, &range);
        self
    }

    /// The key's value.
    pub fn get(&self, key: impl AsRef<[u8]>) -> Result<Option<Slice>> {
        self.transaction.get_in(&self.prefix, key.as_ref())
    }

    /// Whether the key has a value. For conflicts it counts as a `get`.
    pub fn contains_key(&self, key: impl AsRef<[u8]>) -> Result<bool> {
        self.transaction.contains_key_in(&self.prefix, key.as_ref())
    }

    /// The values of several keys, in their order. This is faster than a `get` for each.
    pub fn get_many<K: AsRef<[u8]>>(&self, keys: &[K]) -> Result<Vec<Option<Slice>>> {
        self.transaction.get_many_in(&self.prefix, keys)
    }

    /// Every row, in key order.
    pub fn iter(&self) -> Iter {
        self.range(..)
    }

    /// The rows whose keys lie in `range`, in key order. An inverted range is empty.
    pub fn range(&self, range: impl KeyRange) -> Iter {
        self.transaction.rows_in(&self.prefix).range(range)
    }

    /// The rows whose keys start with `prefix`, in key order.
    pub fn prefix(&self, prefix: impl AsRef<[u8]>) -> Iter {
        self.transaction.rows_in(&self.prefix).prefix(prefix)
    }

    /// The row with the lowest key.
    pub fn first_key_value(&self) -> Result<Option<(Slice, Slice)>> {
        self.iter().next().transpose()
    }

    /// The row with the highest key.
    pub fn last_key_value(&self) -> Result<Option<(Slice, Slice)>> {
        self.iter().next_back().transpose()
    }
}

impl fmt::Debug for TransactionKeyspace<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let name = keyspace_name(&self.prefix);
        f.debug_tuple("TransactionKeyspace").field(&name).field(&self.transaction).finish()
    }
}
