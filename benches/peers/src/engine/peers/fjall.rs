//! fjall, with a large cache, and without compression, which is wasted on random values.

use std::path::Path;

use anyhow::Result;
use fjall::config::CompressionPolicy;
use fjall::{
    CompressionType, Database, Keyspace, KeyspaceCreateOptions, OwnedWriteBatch, PersistMode,
};

use super::{CACHE_BYTES, Plain};
use crate::engine::{Change, Engine, Reader, Setup};

pub struct Fjall {
    data: Keyspace,
    log: Keyspace,
    db: Database,
    persist: PersistMode,
}

pub(super) fn keyspace_options() -> KeyspaceCreateOptions {
    KeyspaceCreateOptions::default().data_block_compression_policy(CompressionPolicy::disabled())
}

pub(super) fn persist_mode(setup: Setup) -> PersistMode {
    if setup.durable { PersistMode::SyncData } else { PersistMode::Buffer }
}

impl Engine for Fjall {
    type Reader<'a> = &'a Keyspace;

    fn open(dir: &Path, setup: Setup) -> Result<Self> {
        let db = Database::builder(dir)
            .cache_size(CACHE_BYTES as u64)
            .journal_compression(CompressionType::None)
            .open()?;
        Ok(Self {
            data: db.keyspace("data", keyspace_options)?,
            log: db.keyspace("log", keyspace_options)?,
            db,
            persist: persist_mode(setup),
        })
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
        Ok(self.db.persist(PersistMode::SyncData)?)
    }

    fn reader(&self) -> Result<&Keyspace> {
        Ok(&self.data)
    }
}

impl Plain for Fjall {
    fn write<'a>(
        &self,
        data: impl ExactSizeIterator<Item = Change<'a>>,
        log: &[Change<'_>],
    ) -> Result<()> {
        let mut batch = OwnedWriteBatch::with_capacity(self.db.clone(), data.len() + log.len());
        apply(&mut batch, &self.data, data);
        apply(&mut batch, &self.log, log.iter().copied());
        Ok(batch.durability(Some(self.persist)).commit()?)
    }

    fn read_log(&self, key: &[u8]) -> Result<Option<Vec<u8>>> {
        Ok(self.log.get(key)?.map(|record| record.to_vec()))
    }
}

fn apply<'a>(
    batch: &mut OwnedWriteBatch,
    table: &Keyspace,
    changes: impl Iterator<Item = Change<'a>>,
) {
    for (key, value) in changes {
        match value {
            Some(value) => batch.insert(table, key, value),
            None => batch.remove(table, key),
        }
    }
}

impl Reader for &Keyspace {
    fn get(&mut self, key: &[u8], visit: impl FnOnce(Option<&[u8]>)) -> Result<()> {
        visit(Keyspace::get(self, key)?.as_deref());
        Ok(())
    }

    fn scan(&mut self, from: &[u8], mut visit: impl FnMut(&[u8], &[u8]) -> bool) -> Result<()> {
        for row in self.range(from..) {
            let (key, value) = row.into_inner()?;
            if !visit(&key, &value) {
                break;
            }
        }
        Ok(())
    }
}
