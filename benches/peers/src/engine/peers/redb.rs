//! redb, with a persistent savepoint for each kept version, or without any if all would be kept.

use std::collections::VecDeque;
use std::path::Path;

use anyhow::{Context, Result, ensure};
use redb::{
    Database, ReadOnlyTable, ReadableDatabase, ReadableTable, TableDefinition, WriteTransaction,
};

use super::CACHE_BYTES;
use crate::engine::{Change, Engine, Reader, Setup, Step};

type Bytes = &'static [u8];

const DATA: TableDefinition<Bytes, Bytes> = TableDefinition::new("data");

pub struct Redb {
    db: Database,
    kept: Option<u64>,
    /// Each version written through this handle, oldest first, with its savepoint.
    savepoints: VecDeque<(u64, u64)>,
}

impl Engine for Redb {
    // A commit without a sync stays in the memory of the process.
    const DEFERS: bool = false;
    const MERGES: bool = true;
    const EXECUTES: bool = true;

    type Reader<'a> = ReadOnlyTable<Bytes, Bytes>;

    fn open(dir: &Path, setup: Setup) -> Result<Self> {
        ensure!(setup.durable, "redb has no deferred commits");
        let db = Database::builder().set_cache_size(CACHE_BYTES).create(dir.join("redb"))?;
        Ok(Self { db, kept: setup.kept, savepoints: VecDeque::new() })
    }

    fn commit<'a>(
        &mut self,
        version: u64,
        changes: impl ExactSizeIterator<Item = Change<'a>>,
    ) -> Result<()> {
        let txn = self.db.begin_write()?;
        if let Some(kept) = self.kept {
            // A savepoint must precede the transaction's changes, so it holds the version before.
            self.savepoints.push_back((version - 1, txn.persistent_savepoint()?));
            if self.savepoints.len() as u64 > kept
                && let Some((_, expired)) = self.savepoints.pop_front()
            {
                txn.delete_persistent_savepoint(expired)?;
            }
        }
        write(txn, changes)
    }

    fn commit_shared(&self, _version: u64, changes: &[Change<'_>]) -> Result<()> {
        ensure!(self.kept.is_none(), "savepoints need their versions in order");
        write(self.db.begin_write()?, changes.iter().copied())
    }

    fn commit_merged<'a>(
        &mut self,
        changes: impl ExactSizeIterator<Item = (u64, Change<'a>)>,
    ) -> Result<()> {
        write(self.db.begin_write()?, changes.map(|(_, change)| change))
    }

    fn execute<'a>(
        &mut self,
        _version: u64,
        steps: impl Iterator<Item = Step<'a>>,
        mut visit: impl FnMut(Option<&[u8]>),
    ) -> Result<()> {
        let txn = self.db.begin_write()?;
        let mut table = txn.open_table(DATA)?;
        for step in steps {
            match step {
                Step::Get(key) => visit(table.get(key)?.as_ref().map(|value| value.value())),
                Step::Put(key, value) => _ = table.insert(key, value)?,
                Step::Delete(key) => _ = table.remove(key)?,
            }
        }
        drop(table);
        Ok(txn.commit()?)
    }

    fn sync(&mut self) -> Result<()> {
        Ok(())
    }

    fn reader(&self) -> Result<Self::Reader<'_>> {
        Ok(self.db.begin_read()?.open_table(DATA)?)
    }

    fn rollback(&mut self, _head: u64, target: u64) -> Result<()> {
        let found = self.savepoints.iter().find(|&&(version, _)| version == target);
        let &(_, id) = found.context("that version has no savepoint")?;
        let mut txn = self.db.begin_write()?;
        let savepoint = txn.get_persistent_savepoint(id)?;
        txn.restore_savepoint(&savepoint)?;
        self.savepoints.retain(|&(version, _)| version <= target);
        Ok(txn.commit()?)
    }
}

fn write<'a>(txn: WriteTransaction, changes: impl Iterator<Item = Change<'a>>) -> Result<()> {
    let mut table = txn.open_table(DATA)?;
    for (key, value) in changes {
        match value {
            Some(value) => table.insert(key, value)?,
            None => table.remove(key)?,
        };
    }
    drop(table);
    Ok(txn.commit()?)
}

impl Reader for ReadOnlyTable<Bytes, Bytes> {
    fn get(&mut self, key: &[u8], visit: impl FnOnce(Option<&[u8]>)) -> Result<()> {
        visit(ReadableTable::get(self, key)?.as_ref().map(|value| value.value()));
        Ok(())
    }

    fn scan(&mut self, from: &[u8], mut visit: impl FnMut(&[u8], &[u8]) -> bool) -> Result<()> {
        for row in self.range(from..)? {
            let (key, value) = row?;
            if !visit(key.value(), value.value()) {
                break;
            }
        }
        Ok(())
    }
}
