//! The writing side of a handle: it puts writes in order, and owns the background work.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use super::branch;
use super::discarded::DiscardedCommits;
use super::encode::Encoder;
use super::sorter::ExternalSorter;
use super::update::{EncodedUpdate, UpdateBuilder};
use crate::batch::{Batch, CommitOptions, RangeDelete};
use crate::catalog::Catalog;
use crate::compact::{Compactor, Workers};
use crate::error::{Error, Result};
use crate::fs::Dir;
use crate::options::{Compression, Options};
use crate::persist::{CatalogWriter, Urgency};
use crate::sync::{LockOrder, OrderedGuard, OrderedMutex};
use crate::table::{CommitMeta, SeqNo};
use crate::version::Version;

/// Puts the commits, rollbacks and cleanups of all threads in one order.
#[derive(Debug)]
pub(crate) struct Writer {
    catalog_writer: Arc<CatalogWriter>,
    compactor: Arc<Compactor>,
    workers: Workers,
    compression: Compression,
    /// Held by whatever moves the assigned head, and by `close`. It guards whether this handle
    /// has written anything.
    commit_lock: OrderedMutex<bool>,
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
            compression: options.compression,
            commit_lock: OrderedMutex::new(LockOrder::Commit, false),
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

    pub fn commit(&self, batch: &Batch) -> Result<CommitMeta> {
        self.commit_batch(batch, || Ok(()))
    }

    /// Commits `batch` on the assigned head, unless `check` fails for that head. No other commit
    /// comes between the two, and the error of `check` goes before any other refusal of the batch.
    pub fn commit_if(
        &self,
        batch: &Batch,
        check: impl FnOnce(&Arc<Catalog>) -> Result<()>,
    ) -> Result<CommitMeta> {
        self.commit_batch(batch, || check(&self.catalog_writer.log().assigned_catalog()))
    }

    fn commit_batch(
        &self,
        batch: &Batch,
        check: impl FnOnce() -> Result<()>,
    ) -> Result<CommitMeta> {
        let (encoder, log, options) =
            (self.encoder(), self.catalog_writer.log(), batch.commit_options());
        let ahead = encoder.ahead(batch);
        self.commit_locked(self.lock()?, options, |head| {
            check()?;
            options.version_after(head)?;
            match ahead {
                Some(encoded) if Encoder::has_declared_rows(batch, || log.assigned_catalog()) => {
                    encoded
                }
                _ => encoder.on(&log.assigned_catalog(), batch),
            }
        })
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
        let add_rows = |mut update: UpdateBuilder| -> Result<UpdateBuilder> {
            update.expect_rows(sorter.next_op().0);
            sorter
                .drain(&self.catalog_writer, |key, op, entry| update.add(key, op, |_| Ok(entry)))?;
            Ok(update)
        };
        // Only range deletes depend on the head. Without them, others commit while the keys merge.
        let log = self.catalog_writer.log();
        if ranges.is_empty() {
            let encoded = add_rows(update)
                .and_then(|update| update.encode(self.catalog_writer.tuning()))
                .inspect_err(|error| self.note_failure(error))?;
            return self.commit_locked(self.lock()?, options, |_| {
                check(&log.assigned_catalog()).map(|()| encoded)
            });
        }
        self.commit_locked(self.lock()?, options, |head| {
            options.version_after(head)?;
            let catalog = log.assigned_catalog();
            check(&catalog)?;
            update.delete_ranges(&catalog, ranges);
            add_rows(update)?.encode(self.catalog_writer.tuning())
        })
    }

    /// Commits an update file that has all its rows.
    pub fn commit_update(
        &self,
        update: UpdateBuilder,
        options: &CommitOptions,
    ) -> Result<CommitMeta> {
        let encoded = update.encode(self.catalog_writer.tuning())?;
        self.commit_locked(self.lock()?, options, |_| Ok(encoded))
    }

    /// Appends what `encode` gives for the assigned head, lets go of the lock, and waits until the
    /// commit is visible. A refusal waits too, for the head that caused it.
    fn commit_locked(
        &self,
        mut commit_lock: OrderedGuard<'_, bool>,
        options: &CommitOptions,
        encode: impl FnOnce(&CommitMeta) -> Result<EncodedUpdate>,
    ) -> Result<CommitMeta> {
        let log = self.catalog_writer.log();
        let (parent, seq) = log.assigned();
        let appended =
            encode(&parent).and_then(|encoded| self.append(encoded, &parent, seq, options));
        *commit_lock |= appended.is_ok();
        match &appended {
            Ok(_) => _ = self.catalog_writer.set_met_full_disk(false),
            Err(error) => self.note_failure(error),
        }
        drop(commit_lock);
        log.wait_for(appended.as_ref().map_or(parent.seq(), CommitMeta::seq))?;
        appended.inspect(|_| self.workers.shown())
    }

    fn append(
        &self,
        encoded: EncodedUpdate,
        parent: &CommitMeta,
        seq: SeqNo,
        options: &CommitOptions,
    ) -> Result<CommitMeta> {
        let commit = encoded.finish(parent, seq, options)?;
        let (meta, bytes, is_small) = (commit.meta.clone(), commit.bytes, commit.small.is_some());
        self.catalog_writer.prepare(seq, 1)?;
        self.catalog_writer.append(commit)?;
        self.workers.committed(bytes, is_small);
        std::thread::sleep(self.compactor.delay(bytes));
        Ok(meta)
    }

    /// After a write that found the disk full, the background frees whatever it can.
    pub fn note_failure(&self, error: &Error) {
        if error.is_full_disk() && !self.catalog_writer.set_met_full_disk(true) {
            self.workers.edited();
        }
    }

    /// Makes every commit so far durable.
    pub fn sync(&self) -> Result<()> {
        self.catalog_writer.log().sync_all()
    }

    /// Discards the versions after `ancestor` and commits `batches` on it, with one manifest.
    /// Returns the new head. With no batch this is a rollback.
    pub fn reorganize(&self, ancestor: Version, batches: &[Batch]) -> Result<Version> {
        let mut commit_lock = self.lock()?;
        let (catalog_writer, log) = (&self.catalog_writer, self.catalog_writer.log());
        log.sync_all()?;
        let roll_back = |catalog: &mut Catalog| -> Result<bool> {
            let target = catalog.commit_with_seq(catalog.seq_of(ancestor)?)?;
            let moves = target.seq() != catalog.head.seq();
            catalog.roll_back(target);
            Ok(moves)
        };
        let mut trunk = Catalog::clone(&catalog_writer.published().peek());
        let old_head = trunk.head.seq();
        trunk.update_manifest();
        roll_back(&mut trunk)?;
        let kept = trunk.head.seq();
        // A pack holds consecutive commits, and one that is all dead is best deleted now.
        if !batches.is_empty()
            || trunk.packs.active_pack().is_some_and(|open| open.record().live_bytes == 0)
        {
            log.close_pack();
        }
        let branch = branch::write(self.encoder(), trunk, batches);
        let (file, record) = catalog_writer.halt_on_unknown_outcome(branch)?.unzip();
        let changed = catalog_writer.edit(Urgency::MakesRoom, Vec::from_iter(file), |catalog| {
            // Retention may have passed the ancestor meanwhile.
            let moves = roll_back(catalog)?;
            record.map_or(Ok(moves), |record| catalog.append_pack(record).map(|()| true))
        })?;
        if changed {
            *commit_lock = true;
            if kept < old_head {
                self.discarded.add(kept, old_head);
            }
            self.workers.edited();
        }
        Ok(catalog_writer.published().peek().head.version())
    }

    /// Only moves the oldest version. The compactor frees the space later.
    pub fn cleanup(&self, version: Version) -> Result<()> {
        let mut commit_lock = self.lock()?;
        self.catalog_writer.log().sync_all()?;
        let moved = self.catalog_writer.cleanup(|catalog| {
            if version > catalog.head.version() {
                return Err(catalog.unknown(version));
            }
            catalog.last_commit_where(|meta| meta.version() <= version)
        })?;
        if moved {
            *commit_lock = true;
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

    /// Waits for the commits under way, stops the background work and frees the folder's lock.
    pub fn close(&self) -> Result<()> {
        let has_written = self.commit_lock.lock();
        if self.closed.swap(true, Ordering::AcqRel) {
            return Ok(());
        }
        if *has_written && self.catalog_writer.log().sync_all().is_ok() {
            self.compactor.pay_debts();
        }
        self.workers.stop();
        self.compactor.close()
    }

    fn encoder(&self) -> Encoder<'_> {
        Encoder { catalog_writer: &self.catalog_writer, compression: self.compression }
    }

    /// Takes the commit lock, if writes are possible.
    fn lock(&self) -> Result<OrderedGuard<'_, bool>> {
        let guard = self.commit_lock.lock();
        if self.closed.load(Ordering::Acquire) {
            return Err(Error::Closed);
        }
        self.catalog_writer.check_running().map(|()| guard)
    }
}
