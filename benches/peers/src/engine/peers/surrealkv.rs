//! surrealkv with versioning, and the version as the timestamp. It can drop history only by age,
//! so it keeps all of it in every workload. It cannot roll back a commit.

use std::path::Path;

use anyhow::Result;
use surrealkv::{
    Durability, HistoryOptions, LSMIterator, Mode, Options, Transaction, Tree, TreeBuilder,
    WriteOptions,
};
use tokio::runtime::Runtime;

use super::CACHE_BYTES;
use crate::engine::{Change, Engine, Reader, Setup, Step};

const KEEP_FOREVER: u64 = 0;
/// Its history scan needs an end, and no key here reaches this one.
const END: &[u8] = &[0xff; 64];

pub struct SurrealKv {
    tree: Tree,
    runtime: Runtime,
    durability: Durability,
}

impl SurrealKv {
    fn write<'a>(&self, version: u64, changes: impl Iterator<Item = Change<'a>>) -> Result<()> {
        let mut txn = self.tree.begin_with_mode(Mode::WriteOnly)?;
        txn.set_durability(self.durability);
        let stamp = WriteOptions::new().with_timestamp(Some(version));
        for (key, value) in changes {
            match value {
                Some(value) => txn.set_with_options(key, value, &stamp)?,
                // A plain delete would erase the key's history too.
                None => txn.soft_delete_with_options(key, &stamp)?,
            }
        }
        Ok(self.runtime.block_on(txn.commit())?)
    }
}

impl Engine for SurrealKv {
    const EXECUTES: bool = true;

    type Reader<'a> = View;

    fn open(dir: &Path, setup: Setup) -> Result<Self> {
        let runtime = Runtime::new()?;
        let options = Options::new().with_wal_preallocation(true);
        let builder = TreeBuilder::with_options(options)
            .with_path(dir.to_owned())
            .with_versioning(true, KEEP_FOREVER)
            .with_block_cache_capacity(CACHE_BYTES as u64)
            .without_compression();
        let tree = runtime.block_on(builder.build_async())?;
        let durability = if setup.durable { Durability::Immediate } else { Durability::Eventual };
        Ok(Self { tree, runtime, durability })
    }

    fn commit<'a>(
        &mut self,
        version: u64,
        changes: impl ExactSizeIterator<Item = Change<'a>>,
    ) -> Result<()> {
        self.write(version, changes)
    }

    fn commit_shared(&self, version: u64, changes: &[Change<'_>]) -> Result<()> {
        self.write(version, changes.iter().copied())
    }

    fn execute<'a>(
        &mut self,
        version: u64,
        steps: impl Iterator<Item = Step<'a>>,
        mut visit: impl FnMut(Option<&[u8]>),
    ) -> Result<()> {
        let mut txn = self.tree.begin()?;
        txn.set_durability(self.durability);
        let stamp = WriteOptions::new().with_timestamp(Some(version));
        for step in steps {
            match step {
                Step::Get(key) => visit(txn.get(key)?.as_deref()),
                Step::Put(key, value) => txn.set_with_options(key, value, &stamp)?,
                Step::Delete(key) => txn.soft_delete_with_options(key, &stamp)?,
            }
        }
        Ok(self.runtime.block_on(txn.commit())?)
    }

    fn sync(&mut self) -> Result<()> {
        Ok(self.tree.flush_wal(true)?)
    }

    fn reader(&self) -> Result<View> {
        Ok(View { txn: self.tree.begin_with_mode(Mode::ReadOnly)?, decided: Vec::new() })
    }

    fn close(self) -> Result<()> {
        Ok(self.runtime.block_on(self.tree.close())?)
    }
}

pub struct View {
    txn: Transaction,
    /// The key whose older rows a scan is stepping over.
    decided: Vec<u8>,
}

impl Reader for View {
    fn get(&mut self, key: &[u8], visit: impl FnOnce(Option<&[u8]>)) -> Result<()> {
        visit(self.txn.get(key)?.as_deref());
        Ok(())
    }

    fn scan(&mut self, from: &[u8], mut visit: impl FnMut(&[u8], &[u8]) -> bool) -> Result<()> {
        let mut rows = self.txn.scan(from..)?;
        rows.seek_first()?;
        while rows.valid() && visit(rows.key().user_key(), &rows.value_ref()?) {
            rows.next()?;
        }
        Ok(())
    }

    fn get_at(
        &mut self,
        version: u64,
        key: &[u8],
        visit: impl FnOnce(Option<&[u8]>),
    ) -> Result<()> {
        visit(self.txn.get_at(key, version)?.as_deref());
        Ok(())
    }

    fn scan_at(
        &mut self,
        version: u64,
        from: &[u8],
        mut visit: impl FnMut(&[u8], &[u8]) -> bool,
    ) -> Result<()> {
        let options = HistoryOptions::new().with_tombstones(true).with_ts_range(0, version);
        let mut rows = self.txn.history_with_options(from, END, &options)?;
        self.decided.clear();
        rows.seek_first()?;
        while rows.valid() {
            let key = rows.key();
            if key.user_key() != self.decided {
                key.user_key().clone_into(&mut self.decided);
                if !key.is_tombstone() && !visit(key.user_key(), &rows.value_ref()?) {
                    break;
                }
            }
            rows.next()?;
        }
        Ok(())
    }
}
