//! LMDB, through `heed`.

use std::convert::Infallible;
use std::ops::Bound;
use std::path::Path;

use anyhow::Result;
use heed::types::Bytes;
use heed::{CommitOrAbort, Database, Env, EnvFlags, EnvOpenOptions, RoTxn, RwTxn, WithTls};

use super::Plain;
use crate::engine::{Change, Engine, Reader, Setup, Step};

/// Address space only: the file grows as it is written.
const MAP_BYTES: usize = 256 << 30;

type Table = Database<'static, Bytes, Bytes>;

pub struct Lmdb {
    env: Env,
    data: Table,
    log: Table,
}

impl Engine for Lmdb {
    const RUST_HEAP: bool = false;
    const MERGES: bool = true;
    const EXECUTES: bool = true;

    type Reader<'a> = View<'a>;

    fn open(dir: &Path, setup: Setup) -> Result<Self> {
        let mut options = EnvOpenOptions::new();
        options.map_size(MAP_BYTES).max_dbs(2);
        if !setup.durable {
            // SAFETY: this risks the store in a power cut, and the store is thrown away anyway.
            unsafe { options.flags(EnvFlags::NO_SYNC) };
        }
        // SAFETY: the folder belongs to this run, so nothing else changes the mapped file.
        let env = unsafe { options.open(dir)? };
        let (data, log) = env
            .create_databases_and_commit(env.write_txn()?, |opener, txn| {
                let data = opener.create_database(txn, Some("data"))?;
                let log = opener.create_database(txn, Some("log"))?;
                anyhow::Ok(CommitOrAbort::<_, Infallible>::Commit((data, log)))
            })?
            .unwrap_commit();
        Ok(Self { env, data, log })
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

    fn commit_merged<'a>(
        &mut self,
        changes: impl ExactSizeIterator<Item = (u64, Change<'a>)>,
    ) -> Result<()> {
        self.write(changes.map(|(_, change)| change), &[])
    }

    fn execute<'a>(
        &mut self,
        _version: u64,
        steps: impl Iterator<Item = Step<'a>>,
        mut visit: impl FnMut(Option<&[u8]>),
    ) -> Result<()> {
        let mut txn = self.env.write_txn()?;
        for step in steps {
            match step {
                Step::Get(key) => visit(self.data.get(&txn, key)?),
                Step::Put(key, value) => self.data.put(&mut txn, key, value)?,
                Step::Delete(key) => _ = self.data.delete(&mut txn, key)?,
            }
        }
        Ok(txn.commit()?)
    }

    fn sync(&mut self) -> Result<()> {
        Ok(self.env.force_sync()?)
    }

    fn reader(&self) -> Result<View<'_>> {
        Ok(View { txn: self.env.read_txn()?, data: self.data })
    }
}

impl Plain for Lmdb {
    fn write<'a>(
        &self,
        data: impl ExactSizeIterator<Item = Change<'a>>,
        log: &[Change<'_>],
    ) -> Result<()> {
        let mut txn = self.env.write_txn()?;
        apply(&mut txn, self.data, data)?;
        apply(&mut txn, self.log, log.iter().copied())?;
        Ok(txn.commit()?)
    }

    fn read_log(&self, key: &[u8]) -> Result<Option<Vec<u8>>> {
        let txn = self.env.read_txn()?;
        Ok(self.log.get(&txn, key)?.map(<[u8]>::to_vec))
    }
}

fn apply<'a>(
    txn: &mut RwTxn<'_>,
    table: Table,
    changes: impl Iterator<Item = Change<'a>>,
) -> Result<()> {
    for (key, value) in changes {
        match value {
            Some(value) => table.put(txn, key, value)?,
            None => _ = table.delete(txn, key)?,
        }
    }
    Ok(())
}

pub struct View<'a> {
    txn: RoTxn<'a, WithTls>,
    data: Table,
}

impl Reader for View<'_> {
    fn get(&mut self, key: &[u8], visit: impl FnOnce(Option<&[u8]>)) -> Result<()> {
        visit(self.data.get(&self.txn, key)?);
        Ok(())
    }

    fn scan(&mut self, from: &[u8], mut visit: impl FnMut(&[u8], &[u8]) -> bool) -> Result<()> {
        for row in self.data.range(&self.txn, &(Bound::Included(from), Bound::Unbounded))? {
            let (key, value) = row?;
            if !visit(key, value) {
                break;
            }
        }
        Ok(())
    }
}
