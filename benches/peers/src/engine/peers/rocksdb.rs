//! RocksDB, tuned as a careful user would.

use std::path::Path;

use anyhow::{Context, Result};
use rocksdb::{
    BlockBasedOptions, Cache, ColumnFamily, DB, DBCompressionType, DBRawIterator,
    DEFAULT_COLUMN_FAMILY_NAME, DataBlockIndexType, Options, ReadOptions, SliceTransform,
    WriteBatch, WriteOptions,
};

use super::{CACHE_BYTES, Plain};
use crate::engine::{Change, Engine, Reader, Setup};

const DATA: &str = DEFAULT_COLUMN_FAMILY_NAME;
const LOG: &str = "log";

pub struct RocksDb {
    db: DB,
    write_options: WriteOptions,
}

pub(super) fn tuned() -> Options {
    let mut table = BlockBasedOptions::default();
    table.set_bloom_filter(10.0, false);
    table.set_data_block_index_type(DataBlockIndexType::BinaryAndHash);
    // An entry size of 0 lets the cache size its own table.
    table.set_block_cache(&Cache::new_hyper_clock_cache(CACHE_BYTES, 0));

    let mut options = Options::default();
    options.create_if_missing(true);
    options.create_missing_column_families(true);
    options.set_block_based_table_factory(&table);
    options.set_compression_type(DBCompressionType::None);
    options.set_memtable_prefix_bloom_ratio(0.02);
    options.set_memtable_whole_key_filtering(true);
    options
}

impl RocksDb {
    fn open_with(options: &Options, dir: &Path, setup: Setup) -> Result<Self> {
        let families = [DATA, LOG].map(|name| (name, options.clone()));
        let mut write_options = WriteOptions::default();
        write_options.set_sync(setup.durable);
        Ok(Self { db: DB::open_cf_with_opts(options, dir, families)?, write_options })
    }

    fn family(&self, name: &str) -> Result<&ColumnFamily> {
        self.db.cf_handle(name).context("a column family is missing")
    }
}

impl Engine for RocksDb {
    const RUST_HEAP: bool = false;

    type Reader<'a> = View<'a>;

    fn open(dir: &Path, setup: Setup) -> Result<Self> {
        Self::open_with(&tuned(), dir, setup)
    }

    fn commit<'a>(
        &mut self,
        _version: u64,
        changes: impl ExactSizeIterator<Item = Change<'a>>,
    ) -> Result<()> {
        self.write(changes, &[])
    }

    fn commit_shared(&self, _version: u64, changes: &[Change<'_>]) -> Result<()> {
        self.write(changes.iter().copied(), &[])
    }

    fn sync(&mut self) -> Result<()> {
        Ok(self.db.flush_wal(true)?)
    }

    fn reader(&self) -> Result<View<'_>> {
        Ok(View {
            db: &self.db,
            data: self.family(DATA)?,
            options: ReadOptions::default(),
            rows: None,
            versions: None,
        })
    }
}

impl Plain for RocksDb {
    fn write<'a>(
        &self,
        data: impl ExactSizeIterator<Item = Change<'a>>,
        log: &[Change<'_>],
    ) -> Result<()> {
        let mut batch = WriteBatch::default();
        apply(&mut batch, self.family(DATA)?, data);
        apply(&mut batch, self.family(LOG)?, log.iter().copied());
        Ok(self.db.write_opt(batch, &self.write_options)?)
    }

    fn read_log(&self, key: &[u8]) -> Result<Option<Vec<u8>>> {
        Ok(self.db.get_cf(self.family(LOG)?, key)?)
    }

    /// Filters on the key without its version, so that a seek skips files as a get would.
    fn open_versioned(dir: &Path, setup: Setup) -> Result<Self> {
        let mut options = tuned();
        let key_len = setup.key_len.context("versioned keys must have one length")?;
        options.set_prefix_extractor(SliceTransform::create_fixed_prefix(key_len));
        options.set_memtable_whole_key_filtering(false);
        Self::open_with(&options, dir, setup)
    }
}

fn apply<'a>(
    batch: &mut WriteBatch,
    family: &ColumnFamily,
    changes: impl Iterator<Item = Change<'a>>,
) {
    for (key, value) in changes {
        match value {
            Some(value) => batch.put_cf(family, key, value),
            None => batch.delete_cf(family, key),
        }
    }
}

pub(super) fn walk(
    rows: &mut DBRawIterator<'_>,
    from: &[u8],
    mut visit: impl FnMut(&[u8], &[u8]) -> bool,
) -> Result<()> {
    rows.seek(from);
    while rows.item().is_some_and(|(key, value)| visit(key, value)) {
        rows.next();
    }
    Ok(rows.status()?)
}

/// Options and iterators are costly to make, so they serve the whole phase.
pub struct View<'a> {
    db: &'a DB,
    data: &'a ColumnFamily,
    options: ReadOptions,
    rows: Option<DBRawIterator<'a>>,
    versions: Option<DBRawIterator<'a>>,
}

impl Reader for View<'_> {
    fn get(&mut self, key: &[u8], visit: impl FnOnce(Option<&[u8]>)) -> Result<()> {
        visit(self.db.get_pinned_opt(key, &self.options)?.as_deref());
        Ok(())
    }

    fn scan(&mut self, from: &[u8], visit: impl FnMut(&[u8], &[u8]) -> bool) -> Result<()> {
        let rows = self.rows.get_or_insert_with(|| {
            let mut options = ReadOptions::default();
            options.set_total_order_seek(true);
            self.db.raw_iterator_opt(options)
        });
        walk(rows, from, visit)
    }

    fn get_many(&mut self, keys: &[&[u8]], mut visit: impl FnMut(Option<&[u8]>)) -> Result<()> {
        for value in self.db.batched_multi_get_cf_opt(self.data, keys, false, &self.options) {
            visit(value?.as_deref());
        }
        Ok(())
    }

    fn seek_version(&mut self, from: &[u8], mut visit: impl FnMut(&[u8], &[u8])) -> Result<()> {
        let versions = self.versions.get_or_insert_with(|| {
            let mut options = ReadOptions::default();
            options.set_prefix_same_as_start(true);
            self.db.raw_iterator_opt(options)
        });
        versions.seek(from);
        if let Some((key, value)) = versions.item() {
            visit(key, value);
        }
        Ok(versions.status()?)
    }
}
