//! varvemap, with its default options apart from durability and retention.

use std::collections::HashMap;
use std::path::Path;

use anyhow::Result;
use varvemap::{Batch, Durability, Options, Retention, Snapshot, Store};

use super::{Change, Engine, Reader, Setup, Step};

/// With `BY_BATCH` it executes a block as a program without transactions would.
pub struct Varvemap<const BY_BATCH: bool = false> {
    store: Store,
    batch: Batch,
}

impl<const BY_BATCH: bool> Varvemap<BY_BATCH> {
    /// Reads a snapshot, and its own writes from a map that borrows them and so copies nothing.
    fn execute_by_batch<'a>(
        &mut self,
        steps: impl Iterator<Item = Step<'a>>,
        mut visit: impl FnMut(Option<&[u8]>),
    ) -> Result<()> {
        let (head, mut written) = (self.store.snapshot(), HashMap::with_capacity(self.batch.len()));
        self.batch.clear();
        self.batch.based_on(&head);
        for step in steps {
            match step {
                Step::Get(key) => match written.get(key) {
                    Some(value) => visit(*value),
                    None => visit(head.get(key)?.as_deref()),
                },
                Step::Put(key, value) => {
                    written.insert(key, Some(value));
                    self.batch.put(key, value);
                }
                Step::Delete(key) => {
                    written.insert(key, None);
                    self.batch.delete(key);
                }
            }
        }
        self.store.commit(&self.batch)?;
        Ok(())
    }
}

impl<const BY_BATCH: bool> Engine for Varvemap<BY_BATCH> {
    const EXECUTES: bool = true;

    type Reader<'a> = View<'a>;

    fn open(dir: &Path, setup: Setup) -> Result<Self> {
        let durability = if setup.durable { Durability::Sync } else { Durability::Deferred };
        let store = Options::new()
            .durability(durability)
            .retention(setup.kept.map_or(Retention::All, Retention::Versions))
            .open(dir)?;
        Ok(Self { store, batch: Batch::new() })
    }

    fn commit<'a>(
        &mut self,
        _version: u64,
        changes: impl ExactSizeIterator<Item = Change<'a>>,
    ) -> Result<()> {
        commit(&self.store, &mut self.batch, changes)
    }

    fn commit_shared(&self, _version: u64, changes: &[Change<'_>]) -> Result<()> {
        commit(&self.store, &mut Batch::new(), changes.iter().copied())
    }

    fn execute<'a>(
        &mut self,
        _version: u64,
        steps: impl Iterator<Item = Step<'a>>,
        mut visit: impl FnMut(Option<&[u8]>),
    ) -> Result<()> {
        if BY_BATCH {
            return self.execute_by_batch(steps, visit);
        }
        let mut block = self.store.begin();
        for step in steps {
            match step {
                Step::Get(key) => visit(block.get(key)?.as_deref()),
                Step::Put(key, value) => _ = block.put(key, value),
                Step::Delete(key) => _ = block.delete(key),
            }
        }
        block.commit()?;
        Ok(())
    }

    fn sync(&mut self) -> Result<()> {
        Ok(self.store.sync()?)
    }

    fn reader(&self) -> Result<View<'_>> {
        Ok(View { store: &self.store, head: self.store.snapshot() })
    }

    fn rollback(&mut self, _head: u64, target: u64) -> Result<()> {
        Ok(self.store.rollback(target)?)
    }

    fn close(self) -> Result<()> {
        Ok(self.store.close()?)
    }
}

fn commit<'a>(
    store: &Store,
    batch: &mut Batch,
    changes: impl Iterator<Item = Change<'a>>,
) -> Result<()> {
    batch.clear();
    for (key, value) in changes {
        match value {
            Some(value) => batch.put(key, value),
            None => batch.delete(key),
        };
    }
    store.commit(&*batch)?;
    Ok(())
}

pub struct View<'a> {
    store: &'a Store,
    head: Snapshot,
}

impl Reader for View<'_> {
    fn get(&mut self, key: &[u8], visit: impl FnOnce(Option<&[u8]>)) -> Result<()> {
        visit(self.head.get(key)?.as_deref());
        Ok(())
    }

    fn scan(&mut self, from: &[u8], visit: impl FnMut(&[u8], &[u8]) -> bool) -> Result<()> {
        scan(&self.head, from, visit)
    }

    fn get_many(&mut self, keys: &[&[u8]], mut visit: impl FnMut(Option<&[u8]>)) -> Result<()> {
        for value in self.head.get_many(keys)? {
            visit(value.as_deref());
        }
        Ok(())
    }

    fn get_at(
        &mut self,
        version: u64,
        key: &[u8],
        visit: impl FnOnce(Option<&[u8]>),
    ) -> Result<()> {
        visit(self.store.snapshot_at(version)?.get(key)?.as_deref());
        Ok(())
    }

    fn scan_at(
        &mut self,
        version: u64,
        from: &[u8],
        visit: impl FnMut(&[u8], &[u8]) -> bool,
    ) -> Result<()> {
        scan(&self.store.snapshot_at(version)?, from, visit)
    }
}

fn scan(
    snapshot: &Snapshot,
    from: &[u8],
    mut visit: impl FnMut(&[u8], &[u8]) -> bool,
) -> Result<()> {
    let mut rows = snapshot.range(from..);
    while let Some((key, value)) = rows.next_ref().transpose()? {
        if !visit(key, value) {
            break;
        }
    }
    Ok(())
}
