//! RocksDB with its own history: user-defined timestamps, with the version as the timestamp.

use std::cmp::Ordering;
use std::path::Path;

use anyhow::{Context, Result};
use rocksdb::{
    DB, DBRawIterator, DEFAULT_COLUMN_FAMILY_NAME, ReadOptions, WriteBatch, WriteOptions,
};

use super::rocksdb::{tuned, walk};
use crate::engine::{Change, Engine, Reader, Setup};

/// A timestamp is big-endian, so its bytes sort as its number does.
const TIMESTAMP_LEN: usize = size_of::<u64>();

pub struct RocksDbTs {
    db: DB,
    write_options: WriteOptions,
}

/// Splits a key from its timestamp, which is empty if it has none.
fn split(key: &[u8], has_timestamp: bool) -> (&[u8], &[u8]) {
    key.split_at(key.len() - if has_timestamp { TIMESTAMP_LEN } else { 0 })
}

/// RocksDB requires that a key's newest row comes first.
fn compare(a: &[u8], b: &[u8]) -> Ordering {
    let ((a, a_timestamp), (b, b_timestamp)) = (split(a, true), split(b, true));
    a.cmp(b).then_with(|| b_timestamp.cmp(a_timestamp))
}

fn at(version: u64) -> ReadOptions {
    let mut options = ReadOptions::default();
    options.set_timestamp(version.to_be_bytes());
    options
}

impl Engine for RocksDbTs {
    const RUST_HEAP: bool = false;

    type Reader<'a> = View<'a>;

    fn open(dir: &Path, setup: Setup) -> Result<Self> {
        let mut options = tuned();
        options.set_comparator_with_ts(
            "bytewise with a big-endian u64",
            TIMESTAMP_LEN,
            Box::new(compare),
            Box::new(|a, b| a.cmp(b)),
            Box::new(|a, a_has_one, b, b_has_one| split(a, a_has_one).0.cmp(split(b, b_has_one).0)),
        );
        let families = [(DEFAULT_COLUMN_FAMILY_NAME, options.clone())];
        let mut write_options = WriteOptions::default();
        write_options.set_sync(setup.durable);
        Ok(Self { db: DB::open_cf_with_opts(&options, dir, families)?, write_options })
    }

    fn commit<'a>(
        &mut self,
        version: u64,
        changes: impl ExactSizeIterator<Item = Change<'a>>,
    ) -> Result<()> {
        let family = self.db.cf_handle(DEFAULT_COLUMN_FAMILY_NAME).context("no column family")?;
        let timestamp = version.to_be_bytes();
        let mut batch = WriteBatch::default();
        for (key, value) in changes {
            match value {
                Some(value) => batch.put_cf_with_ts(family, key, timestamp, value),
                None => batch.delete_cf_with_ts(family, key, timestamp),
            }
        }
        Ok(self.db.write_opt(batch, &self.write_options)?)
    }

    fn sync(&mut self) -> Result<()> {
        Ok(self.db.flush_wal(true)?)
    }

    fn reader(&self) -> Result<View<'_>> {
        Ok(View { db: &self.db, head: at(u64::MAX), past: ReadOptions::default(), rows: None })
    }
}

/// Options and the head's iterator serve the whole phase. An iterator cannot change its timestamp.
pub struct View<'a> {
    db: &'a DB,
    head: ReadOptions,
    past: ReadOptions,
    rows: Option<DBRawIterator<'a>>,
}

impl Reader for View<'_> {
    fn get(&mut self, key: &[u8], visit: impl FnOnce(Option<&[u8]>)) -> Result<()> {
        visit(self.db.get_pinned_opt(key, &self.head)?.as_deref());
        Ok(())
    }

    fn scan(&mut self, from: &[u8], visit: impl FnMut(&[u8], &[u8]) -> bool) -> Result<()> {
        walk(self.rows.get_or_insert_with(|| self.db.raw_iterator_opt(at(u64::MAX))), from, visit)
    }

    fn get_at(
        &mut self,
        version: u64,
        key: &[u8],
        visit: impl FnOnce(Option<&[u8]>),
    ) -> Result<()> {
        self.past.set_timestamp(version.to_be_bytes());
        visit(self.db.get_pinned_opt(key, &self.past)?.as_deref());
        Ok(())
    }

    fn scan_at(
        &mut self,
        version: u64,
        from: &[u8],
        visit: impl FnMut(&[u8], &[u8]) -> bool,
    ) -> Result<()> {
        walk(&mut self.db.raw_iterator_opt(at(version)), from, visit)
    }
}
