//! A table's definition, and its rows to and from bytes.

use std::fmt::{self, Display};
use std::marker::PhantomData;

use super::{Codec, TableKey, record};
use crate::error::{Error, Result};
use crate::slice::Slice;

/// Names a keyspace and gives it types: keys `K`, and values `V` stored by the codec `C`.
///
/// A `Table` is only a definition, usually a `const`. Write through
/// [`Batch::table`](crate::Batch::table) and read through
/// [`Snapshot::table`](crate::Snapshot::table). It needs no creating.
///
/// ```
/// # #[cfg(feature = "bincode")] {
/// use serde::{Deserialize, Serialize};
/// use varvemap::{Batch, Bincode, Store, Table};
///
/// #[derive(Debug, PartialEq, Serialize, Deserialize)]
/// struct User {
///     name: String,
/// }
///
/// const USERS: Table<(String, u32), User, Bincode> = Table::new("users").schema("user/1");
///
/// # let dir = tempfile::tempdir()?;
/// let store = Store::open(&dir)?;
/// let alice = User { name: "Alice".into() };
/// let mut batch = Batch::new();
/// batch.table(USERS).put(&("sales", 7), &alice)?;
/// store.commit(&batch)?;
///
/// let users = store.snapshot().table(USERS)?;
/// assert_eq!(users.get(&("sales", 7))?, Some(alice));
/// assert_eq!(users.prefix("sales").count(), 1);
/// # }
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
///
/// # The record
///
/// A table's first commit records the names of `K` and `C`, and the schema, as a row of the
/// keyspace `.tables`. From then on, reading or writing it as anything else is [`Error::Codec`].
/// The type `V` is not recorded: that is what [`schema`](Self::schema) is for.
///
/// The record is versioned like any row. To change a table's types, delete its record and rewrite
/// its rows in one batch. Older versions keep the old types, and a rollback restores them.
///
/// ```
/// use varvemap::{Batch, Raw, Store, Table};
///
/// const OLD: Table<u16, String, Raw> = Table::new("notes");
/// const NEW: Table<u64, String, Raw> = Table::new("notes");
///
/// # let dir = tempfile::tempdir()?;
/// # let store = Store::open(&dir)?;
/// # let mut batch = Batch::new();
/// # batch.table(OLD).put(&1, &"one".into())?;
/// # store.commit(&batch)?;
/// let before = store.snapshot();
/// let mut batch = Batch::new();
/// batch.based_on(&before);
/// batch.keyspace(".tables").delete(OLD.name());
/// batch.keyspace(OLD.name()).delete_range(..);
/// for row in before.table(OLD)?.iter() {
///     let (id, note) = row?;
///     batch.table(NEW).put(&u64::from(id), &note)?;
/// }
/// store.commit(&batch)?;
///
/// assert!(store.snapshot().table(NEW)?.contains_key(&1)?);
/// assert!(store.snapshot().table(OLD).is_err());
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub struct Table<K, V, C> {
    name: &'static str,
    schema: Option<&'static str>,
    types: PhantomData<Types<K, V, C>>,
}

/// A function pointer is `Send` and `Sync` whatever it returns.
type Types<K, V, C> = fn() -> (K, V, C);

impl<K, V, C> Table<K, V, C> {
    /// Defines the table whose rows are in the keyspace `name`.
    ///
    /// # Panics
    ///
    /// If `name` is `.tables`, which holds the records. In a `const` that is a compile error.
    #[must_use]
    pub const fn new(name: &'static str) -> Self {
        assert!(
            !matches!(name.as_bytes(), b".tables"),
            "the keyspace `.tables` holds the tables' records and cannot be a table"
        );
        Self { name, schema: None, types: PhantomData }
    }

    /// Labels the layout of the values, as in `"user/1"`. Change the label with the layout, and a
    /// program built for another gets [`Error::Codec`] where it might have misread the bytes.
    #[must_use]
    pub const fn schema(mut self, schema: &'static str) -> Self {
        self.schema = Some(schema);
        self
    }

    /// The table's name, which is also its keyspace's, as in a [`Change`](crate::Change).
    pub const fn name(&self) -> &'static str {
        self.name
    }
}

impl<K: TableKey, V, C: Codec<V>> Table<K, V, C> {
    pub(super) fn record(self) -> String {
        record::text(&K::name(), &C::name(), self.schema)
    }

    pub(super) fn encode_value(self, key: &[u8], value: &V, out: &mut Vec<u8>) -> Result<()> {
        C::encode(value, out)
            .map_err(|cause| self.row_error("cannot encode the value of", key, &C::name(), cause))
    }

    pub(super) fn decode_value(self, key: &[u8], value: &[u8]) -> Result<V> {
        C::decode(value)
            .map_err(|cause| self.row_error("cannot decode the value of", key, &C::name(), cause))
    }

    pub(super) fn decode_values(
        self,
        keys: &[Vec<u8>],
        values: Vec<Option<Slice>>,
    ) -> Result<Vec<Option<V>>> {
        let rows = keys.iter().zip(values);
        rows.map(|(key, value)| value.map(|value| self.decode_value(key, &value)).transpose())
            .collect()
    }

    pub(super) fn decode_key(self, key: &[u8]) -> Result<K> {
        let mut rest = key;
        let cause = match K::decode(&mut rest) {
            Ok(decoded) if rest.is_empty() => return Ok(decoded),
            Ok(_) => "bytes follow its end".into(),
            Err(cause) => cause,
        };
        Err(self.row_error("cannot decode", key, &K::name(), cause))
    }

    pub(super) fn decode_row(self, key: &[u8], value: &[u8]) -> Result<(K, V)> {
        Ok((self.decode_key(key)?, self.decode_value(key, value)?))
    }

    fn row_error(self, failure: &str, key: &[u8], format: &str, cause: impl Display) -> Error {
        const SHOWN_BYTES: usize = 64;
        let shown = key[..key.len().min(SHOWN_BYTES)].escape_ascii();
        let more = if key.len() > SHOWN_BYTES { "..." } else { "" };
        let detail = format_args!("{failure} key \"{shown}{more}\" as {format}: {cause}");
        Error::codec(self.name, detail)
    }
}

// Deriving these would ask the same of `K`, `V` and `C`.
impl<K, V, C> Copy for Table<K, V, C> {}

impl<K, V, C> Clone for Table<K, V, C> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<K, V, C> fmt::Debug for Table<K, V, C> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Table").field("name", &self.name).field("schema", &self.schema).finish()
    }
}
