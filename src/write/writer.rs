//! The writing side of a handle: it puts writes in order, and owns the background work.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, MutexGuard};

use super::discarded::DiscardedCommits;
use super::sorter::ExternalSorter;
use super::update::UpdateBuilder;
use super::{declare, order};
use crate::batch::{Batch, CommitOptions, OpIndex, RangeDelete};
use crate::catalog::{Catalog, CatalogWriter};
use crate::compact::{Compactor, Workers};
use crate::error::{Error, Result};
use crate::fs::Dir;
use crate::options::{Compression, Durability, Options};
use crate::sync::lock;
use crate::table::{CommitMeta, Entry};
use crate::version::Version;

/// About what a row takes beside its key and its value.
const ROW_BYTES: usize = 20;

#[derive(Debug)]
pub(crate) struct Writer {
    catalog_writer: Arc<CatalogWriter>,
    compactor: Arc<Compactor>,
    workers: Workers,
    durability: Durability,
    compression: Compression,
    /// Held by whatever moves the head, and by `close`.
    commit_lock: Mutex<()>,
    discarded: DiscardedCommits,
    closed: AtomicBool,
}

impl Writer {
    pub fn open(dir: Dir, options: &Options) -> Result<Self> {
        let catalog_writer = Arc::new(CatalogWriter::open(dir, options)?);
        let compactor = Arc::new(Compactor::new(Arc::clone(&catalog_writer), options.retention));
        Ok(Self {
            workers: Workers::start(&compactor)?,
            catalog_writer,
            compactor,
            durability: options.durability,
            compression: options.compression,
            commit_lock: Mutex::default(),
            discarded: DiscardedCommits::default(),
            closed: AtomicBool::new(false),
        })
    }

    pub fn catalog_writer(&self) -> &CatalogWriter {
        &self.catalog_writer
    }

    pub fn compactor(&self) -> &Compactor {
        &self.compactor
    }

    pub fn discarded(&self) -> &DiscardedCommits {
        &self.discarded
    }

    /// Commits `batch` on the head, unless `check` fails for that head. No other commit comes
    /// between the two, and the error of `check` goes before any other refusal of the batch.
    pub fn commit_if(
        &self,
        batch: &Batch,
        check: impl FnOnce(&Arc<Catalog>) -> Result<()>,
    ) -> Result<CommitMeta> {
        let _commit_lock = self.lock()?;
        let catalog = self.catalog_writer.published.load();
        check(&catalog)?;
        batch.commit_options().version_after(&catalog.head)?;
        let batch = declare::resolve(batch, &catalog)?;

        let (count, id) = (batch.point_count(), catalog.store_dir.dir.random()?);
        let bytes = (batch.byte_len() + count * ROW_BYTES) as u64;
        let mut update = UpdateBuilder::new(&self.catalog_writer, id, bytes)?;
        update.expect_rows(count as u64);
        update.delete_ranges(&catalog, batch.ranges());
        for op in order::last_of_each(count, |op| batch.point(op).0) {
            let (key, value) = batch.point(op);
            update.add(key, OpIndex(op as u64), |file| {
                value.map_or(Ok(Entry::TOMBSTONE), |value| file.value(value, self.compression))
            })?;
        }
        self.append(update, batch.commit_options())
    }

    /// Commits an update file that has its values, and whose rows are still in `sorter`, unless
    /// `check` fails for the head that it would go on.
    pub fn commit_unsorted(
        &self,
        mut update: UpdateBuilder,
        sorter: ExternalSorter,
        ranges: &[RangeDelete],
        options: &CommitOptions,
        check: impl FnOnce(&Arc<Catalog>) -> Result<()>,
    ) -> Result<CommitMeta> {
        // Only range deletes depend on the head. Without them, others commit while the keys merge.
        let early_lock = (!ranges.is_empty()).then(|| self.lock()).transpose()?;
        if early_lock.is_some() {
            let catalog = self.catalog_writer.published.load();
            options.version_after(&catalog.head)?;
            update.delete_ranges(&catalog, ranges);
        }
        update.expect_rows(sorter.next_op().0);
        sorter.drain(&self.catalog_writer, |key, op, entry| update.add(key, op, |_| Ok(entry)))?;
        let _commit_lock = early_lock.map_or_else(|| self.lock(), Ok)?;
        check(&self.catalog_writer.published.load())?;
        self.append(update, options)
    }

    /// Commits an update file that has all its rows.
    pub fn commit_update(
        &self,
        update: UpdateBuilder,
        options: &CommitOptions,
    ) -> Result<CommitMeta> {
        let _commit_lock = self.lock()?;
        self.append(update, options)
    }

    /// Makes every commit so far durable.
    pub fn sync(&self) -> Result<()> {
        let catalog_writer = &self.catalog_writer;
        let follows_synced =
            catalog_writer.published.peek().head.seq() == catalog_writer.durable().next();
        catalog_writer.sync()?;
        // Unless the head or a manifest says that the earlier commits are durable, recovery would
        // take damage to one of them for a torn end, and drop it with all that follow.
        if self.durability == Durability::Deferred
            && !follows_synced
            && catalog_writer.published.peek().unrecorded() > 1
            && let Ok(_commit_lock) = self.lock()
        {
            match catalog_writer.checkpoint() {
                Ok(_) => self.workers.edited(),
                Err(error) => log::warn!("the commits are synced, but not yet recorded: {error}"),
            }
        }
        Ok(())
    }

    pub fn rollback(&self, version: Version) -> Result<()> {
        let _commit_lock = self.lock()?;
        let head = || self.catalog_writer.published.peek().head.seq();
        let old_head = head();
        if self.catalog_writer.rollback(version)? {
            self.discarded.add(head(), old_head);
            self.workers.edited();
        }
        Ok(())
    }

    pub fn cleanup(&self, version: Version) -> Result<()> {
        let _commit_lock = self.lock()?;
        let moved = self.catalog_writer.cleanup(|catalog| {
            if version > catalog.head.version() {
                return Err(catalog.unknown(version));
            }
            catalog.last_commit_where(|meta| meta.version() <= version)
        })?;
        if moved {
            self.workers.edited();
        }
        Ok(())
    }

    pub fn compact(&self) -> Result<()> {
        let compacted = self.compactor.compact();
        // What snapshots still hold has yet to be deleted.
        self.workers.edited();
        compacted
    }

    /// Waits for the commit under way, stops the background work and frees the folder's lock.
    pub fn close(&self) -> Result<()> {
        let _commit_lock = lock(&self.commit_lock);
        if self.closed.swap(true, Ordering::AcqRel) {
            return Ok(());
        }
        self.workers.stop();
        self.compactor.close()
    }

    /// Takes the commit lock, if writes are possible.
    fn lock(&self) -> Result<MutexGuard<'_, ()>> {
        let guard = lock(&self.commit_lock);
        if self.closed.load(Ordering::Acquire) {
            return Err(Error::Closed);
        }
        self.catalog_writer.check_running().map(|()| guard)
    }

    /// The commit lock must be held.
    fn append(&self, update: UpdateBuilder, options: &CommitOptions) -> Result<CommitMeta> {
        let parent = self.catalog_writer.published.peek().head.clone();
        let meta = update.commit(&self.catalog_writer, &parent, options, self.durability)?;
        let bytes = (meta.position.totals - parent.position.totals).bytes;
        self.workers.committed(meta.seq(), bytes);
        std::thread::sleep(self.compactor.delay(bytes));
        Ok(meta)
    }
}
