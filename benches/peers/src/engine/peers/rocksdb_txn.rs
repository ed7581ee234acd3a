//! RocksDB's optimistic transactions, with the same tuning. Its plain gets are not checked at the
//! commit, so it promises less than varvemap does, and is as fast as it can be.

use std::path::Path;

use anyhow::Result;
use rocksdb::{OptimisticTransactionDB, OptimisticTransactionOptions, ReadOptions, WriteOptions};

use super::rocksdb::tuned;
use crate::engine::{Change, Engine, Reader, Setup, Step};

pub struct RocksDbTxn {
    db: OptimisticTransactionDB,
    write_options: WriteOptions,
}

impl Engine for RocksDbTxn {
    const RUST_HEAP: bool = false;
    const EXECUTES: bool = true;

    type Reader<'a> = &'a OptimisticTransactionDB;

    fn open(dir: &Path, setup: Setup) -> Result<Self> {
        let mut write_options = WriteOptions::default();
        write_options.set_sync(setup.durable);
        Ok(Self { db: OptimisticTransactionDB::open(&tuned(), dir)?, write_options })
    }

    fn commit<'a>(
        &mut self,
        version: u64,
        changes: impl ExactSizeIterator<Item = Change<'a>>,
    ) -> Result<()> {
        self.execute(version, changes.map(Step::from), |_| {})
    }

    fn execute<'a>(
        &mut self,
        _version: u64,
        steps: impl Iterator<Item = Step<'a>>,
        mut visit: impl FnMut(Option<&[u8]>),
    ) -> Result<()> {
        let (options, reads) = (OptimisticTransactionOptions::default(), ReadOptions::default());
        let txn = self.db.transaction_opt(&self.write_options, &options);
        for step in steps {
            match step {
                Step::Get(key) => visit(txn.get_pinned_opt(key, &reads)?.as_deref()),
                Step::Put(key, value) => txn.put(key, value)?,
                Step::Delete(key) => txn.delete(key)?,
            }
        }
        Ok(txn.commit()?)
    }

    fn sync(&mut self) -> Result<()> {
        Ok(self.db.flush_wal(true)?)
    }

    fn reader(&self) -> Result<Self::Reader<'_>> {
        Ok(&self.db)
    }
}

impl Reader for &OptimisticTransactionDB {
    fn get(&mut self, key: &[u8], visit: impl FnOnce(Option<&[u8]>)) -> Result<()> {
        visit(self.get_pinned(key)?.as_deref());
        Ok(())
    }

    fn scan(&mut self, from: &[u8], mut visit: impl FnMut(&[u8], &[u8]) -> bool) -> Result<()> {
        let mut rows = self.raw_iterator();
        rows.seek(from);
        while rows.item().is_some_and(|(key, value)| visit(key, value)) {
            rows.next();
        }
        Ok(rows.status()?)
    }
}
