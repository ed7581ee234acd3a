//! fjall's transactions for a single writer, which check no reads, with the same tuning.

use std::path::Path;

use anyhow::Result;
use fjall::{
    CompressionType, Keyspace, PersistMode, Readable, SingleWriterTxDatabase,
    SingleWriterTxKeyspace,
};

use super::CACHE_BYTES;
use super::fjall::{keyspace_options, persist_mode};
use crate::engine::{Change, Engine, Setup, Step};

pub struct FjallTxn {
    data: SingleWriterTxKeyspace,
    db: SingleWriterTxDatabase,
    persist: PersistMode,
}

impl Engine for FjallTxn {
    const EXECUTES: bool = true;

    type Reader<'a> = &'a Keyspace;

    fn open(dir: &Path, setup: Setup) -> Result<Self> {
        let db = SingleWriterTxDatabase::builder(dir)
            .cache_size(CACHE_BYTES as u64)
            .journal_compression(CompressionType::None)
            .open()?;
        Ok(Self { data: db.keyspace("data", keyspace_options)?, db, persist: persist_mode(setup) })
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
        let mut txn = self.db.write_tx().durability(Some(self.persist));
        for step in steps {
            match step {
                Step::Get(key) => visit(txn.get(&self.data, key)?.as_deref()),
                Step::Put(key, value) => txn.insert(&self.data, key, value),
                Step::Delete(key) => txn.remove(&self.data, key),
            }
        }
        Ok(txn.commit()?)
    }

    fn sync(&mut self) -> Result<()> {
        Ok(self.db.persist(PersistMode::SyncData)?)
    }

    fn reader(&self) -> Result<&Keyspace> {
        Ok(self.data.inner())
    }
}
