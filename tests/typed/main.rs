//! Typed tables, through the public API.

#![cfg(test)]

#[cfg(feature = "bincode")]
mod bincode;
mod bulk;
mod format;
#[cfg(feature = "json")]
mod json;
mod keys;
mod lookups;
mod map_habits;
mod refusals;
mod versions;

use std::fmt::Debug;

use tempfile::TempDir;
use varvemap::{Batch, BoxError, Codec, Error, Result, Store, Table, TableKey, Version};

/// A key type from outside the crate. It is not `Clone`, so that no lookup can depend on that.
#[derive(Debug, PartialEq, Eq, PartialOrd, Ord)]
struct UserId(u16);

impl TableKey for UserId {
    fn name() -> String {
        "UserId".into()
    }

    fn encode(&self, out: &mut Vec<u8>) {
        self.0.encode(out);
    }

    fn decode(input: &mut &[u8]) -> Result<Self, BoxError> {
        u16::decode(input).map(UserId)
    }
}

/// A codec from outside the crate. It refuses 13, after it has written it.
struct Decimal;

impl Codec<u32> for Decimal {
    fn name() -> String {
        "Decimal".into()
    }

    fn encode(value: &u32, out: &mut Vec<u8>) -> Result<(), BoxError> {
        out.extend_from_slice(value.to_string().as_bytes());
        if *value == 13 { Err("unlucky".into()) } else { Ok(()) }
    }

    fn decode(bytes: &[u8]) -> Result<u32, BoxError> {
        Ok(str::from_utf8(bytes)?.parse()?)
    }
}

fn new_store() -> (TempDir, Store) {
    let dir = tempfile::tempdir().expect("a temporary folder");
    let store = Store::open(&dir).expect("a new store");
    (dir, store)
}

/// Commits `rows` as one version.
fn put_all<K: TableKey, V, C: Codec<V>>(
    store: &Store,
    table: Table<K, V, C>,
    rows: impl IntoIterator<Item = (K, V)>,
) -> Result<Version> {
    let mut batch = Batch::new();
    let mut writer = batch.table(table);
    for (key, value) in rows {
        writer.put(&key, &value)?;
    }
    store.commit(&batch)
}

/// Commits one row past the table's codecs.
fn put_bytes(store: &Store, keyspace: &str, key: &[u8], value: &[u8]) -> Result<Version> {
    let mut batch = Batch::new();
    batch.keyspace(keyspace).put(key, value);
    store.commit(&batch)
}

#[track_caller]
fn all<T>(items: impl Iterator<Item = Result<T>>) -> Vec<T> {
    items.collect::<Result<_>>().expect("readable items")
}

fn encoded(key: &impl TableKey) -> Vec<u8> {
    let mut bytes = Vec::new();
    key.encode(&mut bytes);
    bytes
}

/// Asserts an `Error::Codec` whose message has each of `parts`.
#[track_caller]
fn assert_codec_error<T: Debug>(result: Result<T>, parts: &[&str]) {
    let Err(error @ Error::Codec { .. }) = result else {
        panic!("expected Error::Codec, got {result:?}");
    };
    let message = error.to_string();
    for part in parts {
        assert!(message.contains(part), "no `{part}` in: {message}");
    }
}
