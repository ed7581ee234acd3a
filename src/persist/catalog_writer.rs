//! The writer's hold on a store: it alone changes the catalog and the manifest.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Mutex};

use super::collector::{FileCollector, HeldGeneration, remove_packs};
use super::halt::Halt;
use super::log::{CommitLog, NewCommit};
use super::recover::recover;
use super::reserve::{Loan, Reserve};
use super::stock::{PackNumbers, Stock};
use crate::catalog::{Catalog, MAX_OPEN_NUMBERS, PublishedCatalog};
use crate::error::{Error, Result};
use crate::fs::{Dir, Lock, TempFile, descriptor_limit, folder_of};
use crate::options::Options;
use crate::pack::PackNo;
use crate::pack::address::PACKED;
use crate::sync::{LockOrder, OrderedMutex, lock};
use crate::table::envelope::FORMAT;
use crate::table::{CommitMeta, SeqNo, StoreDir};
use crate::tuning::Tuning;

/// Closing deletes at most this many files, and leaves the rest to the next writer.
const CLOSING_DELETIONS: usize = 1024;
/// A commit that finds this many files waiting for a sync does it, since each holds a descriptor.
const MOST_UNSYNCED_FILES: u64 = 24;
/// Under a low limit, they hold at most one in this many of the descriptors.
const UNSYNCED_SHARE: u64 = 8;

/// A synced file, and the name that it is to have.
#[derive(Debug)]
pub(crate) struct NewFile {
    pub temp: TempFile,
    pub name: String,
}

/// Whether an edit may use the reserve.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Urgency {
    Routine,
    MakesRoom,
}

/// Makes each change to the catalog: a commit through the log, and any other as an *edit*.
#[derive(Debug)]
pub(crate) struct CatalogWriter {
    store_dir: Arc<StoreDir>,
    tuning: Tuning,
    published: Arc<PublishedCatalog>,
    folder_lock: Mutex<Option<Lock>>,
    halt: Arc<Halt>,
    log: CommitLog,
    most_unsynced: usize,
    stock: Stock,
    reserve: Reserve,
    has_packed_folder: AtomicBool,
    /// Whether a commit has found the disk full since the last one that fitted.
    has_met_full_disk: AtomicBool,
    collector: OrderedMutex<FileCollector>,
    /// Held while the catalog changes in any way but by a commit. It guards what edits have left
    /// for the collector, with the old catalogs, as unmapping their files takes time.
    editing: OrderedMutex<Vec<(HeldGeneration, Arc<Catalog>)>>,
}

impl CatalogWriter {
    pub fn open(dir: Dir, options: &Options) -> Result<Self> {
        let tuning = options.tuning.clone();
        let reserve = Reserve::new(dir.clone(), tuning.reserve_bytes);
        let (catalog, folder_lock) = recover(dir.clone(), options, &reserve)?;
        let (store_dir, manifest) = (Arc::clone(&catalog.store_dir), Arc::clone(&catalog.manifest));
        let (published, halt) =
            (Arc::new(PublishedCatalog::new(catalog)), Arc::new(Halt::new(dir.path("."))));
        let writer = Self {
            log: CommitLog::new(
                Arc::clone(&published),
                Arc::clone(&halt),
                options.durability,
                tuning.clone(),
                manifest.pack_limit,
            ),
            most_unsynced: (descriptor_limit() / UNSYNCED_SHARE).clamp(1, MOST_UNSYNCED_FILES)
                as usize,
            stock: Stock::new(dir, tuning.stock_files),
            store_dir,
            tuning,
            published,
            folder_lock: Mutex::new(Some(folder_lock)),
            halt,
            reserve,
            has_packed_folder: AtomicBool::new(false),
            has_met_full_disk: AtomicBool::new(false),
            collector: OrderedMutex::new(LockOrder::Collector, FileCollector::default()),
            editing: OrderedMutex::new(LockOrder::Edit, Vec::new()),
        };
        if !manifest.is_sealed() {
            // It moves on past every number that the last writer may have used, so that no commit
            // that was set aside comes back.
            writer.edit(Urgency::MakesRoom, Vec::new(), |catalog| {
                catalog.next_pack = manifest.pack_limit;
                let edited = catalog.manifest_mut();
                (edited.next, edited.next_pack) = (manifest.limit, manifest.pack_limit);
                Ok(true)
            })?;
        }
        if let Err(error) = writer.reserve.restore() {
            log::warn!("commits will fail until there is room for the reserve: {error}");
        }
        Ok(writer)
    }

    pub fn dir(&self) -> &Dir {
        &self.store_dir.dir
    }

    pub fn store_dir(&self) -> &StoreDir {
        &self.store_dir
    }

    pub fn tuning(&self) -> &Tuning {
        &self.tuning
    }

    /// The catalog of the visible head.
    pub fn published(&self) -> &Arc<PublishedCatalog> {
        &self.published
    }

    pub fn log(&self) -> &CommitLog {
        &self.log
    }

    pub fn check_running(&self) -> Result<()> {
        self.halt.check()
    }

    /// Halts all writes if `result` says that the disk's state is unknown.
    pub fn halt_on_unknown_outcome<T>(&self, result: Result<T>) -> Result<T> {
        self.halt.on_unknown_outcome(result)
    }

    /// Makes ready for `count` commits from the sequence number `next` on. No other commit may run
    /// from here until they are written.
    pub fn prepare(&self, next: SeqNo, count: u64) -> Result<()> {
        self.reserve.restore()?;
        if self.log.unsynced().0 >= self.most_unsynced {
            self.log.sync_all()?;
        }
        let end = SeqNo(next.0 + count.min(MAX_OPEN_NUMBERS / 2));
        if end > self.published.peek().manifest.limit {
            self.allow_numbers(end, self.log.next_pack().plus(self.tuning.stock_files))?;
        }
        Ok(())
    }

    /// Makes `commit` the assigned head. It must have been prepared for.
    pub fn append(&self, commit: NewCommit) -> Result<()> {
        let appended = self
            .stock
            .ensure(self)
            .and_then(|()| self.log.append(commit, || self.stock.remake(self)));
        self.halt.on_unknown_outcome(appended)
    }

    /// Has a manifest allow commits to use the sequence and pack numbers below these two, since
    /// recovery looks at no others. From then on the store is no backup any more.
    fn allow_numbers(&self, end: SeqNo, pack_end: PackNo) -> Result<()> {
        let opened = self.edit(Urgency::Routine, Vec::new(), |catalog| {
            let manifest = catalog.manifest_mut();
            manifest.limit = manifest.limit.max(end).max(manifest.next.next());
            (manifest.pack_limit, manifest.copy_of) = (manifest.pack_limit.max(pack_end), None);
            Ok(true)
        });
        opened.map(drop)
    }

    /// Makes more empty packs if commits are using them up. Returns whether it did.
    pub fn restock(&self) -> Result<bool> {
        // The stock must not take the inodes that the reserve has freed.
        Ok(self.reserve.is_held() && self.stock.top_up(self)?)
    }

    /// Syncs the visible commits, renames `files` into place, and lets `change` edit a copy of the
    /// catalog whose manifest is up to date. If it returns `true` the result is made durable, and
    /// then shown.
    pub fn edit(
        &self,
        urgency: Urgency,
        files: Vec<NewFile>,
        change: impl FnOnce(&mut Catalog) -> Result<bool>,
    ) -> Result<bool> {
        // Most of the syncing is done here, where it holds up no other edit.
        self.halt.check()?;
        let (head, format) = {
            let catalog = self.published.peek();
            (catalog.head.seq(), catalog.manifest.format)
        };
        self.log.sync_upto(head)?;
        // An earlier release must refuse the store before it holds a file that it cannot read.
        if format < FORMAT && !files.is_empty() {
            self.checkpoint(urgency)?;
        }
        let mut replaced = self.editing.lock();
        let names: Vec<String> = files.iter().map(|file| file.name.clone()).collect();
        match self.halt.on_unknown_outcome(self.edit_locked(urgency, files, change)) {
            Ok(Some(old)) => {
                replaced.push(old);
                Ok(true)
            }
            Err(error @ Error::Halted { .. }) => Err(error),
            unchanged => {
                // No manifest names them. If one stays, the collector finds it after the next open.
                let removed = names.iter().try_for_each(|name| self.dir().remove(name));
                unchanged.and(removed).map(|()| false)
            }
        }
    }

    fn edit_locked(
        &self,
        urgency: Urgency,
        files: Vec<NewFile>,
        change: impl FnOnce(&mut Catalog) -> Result<bool>,
    ) -> Result<Option<(HeldGeneration, Arc<Catalog>)>> {
        let (dir, (edit, mut next)) = (self.dir(), self.published.edit());
        next.check_open()?;
        self.halt.check()?;
        self.log.sync_upto(next.head.seq())?;
        let folder = files.first().map(|file| folder_of(&file.name).to_owned());
        // An earlier writer may have died between making this folder and syncing its name.
        if folder.as_deref() == Some(PACKED) && !self.has_packed_folder.load(Relaxed) {
            dir.ensure_folder(PACKED)?;
            self.has_packed_folder.store(true, Relaxed);
        }
        for NewFile { mut temp, name } in files {
            dir.in_folder(&name, || temp.rename(&name))?;
        }
        next.update_manifest();
        if !change(&mut next)? {
            return Ok(None);
        }
        if let Some(folder) = folder {
            dir.sync(&folder).map_err(Error::halts_unless_unopened)?;
        }
        let closed = self.log.finish_packs(&mut next)?;
        next.update_manifest();
        next.next_generation();
        let manifest = next.manifest_mut();
        // Each manifest renews the open numbers, so commits rarely need one of their own.
        if manifest.is_open() {
            manifest.limit = manifest.limit.max(SeqNo(manifest.next.0 + self.tuning.seq_step));
            manifest.pack_limit =
                manifest.pack_limit.max(manifest.next_pack.plus(self.tuning.pack_step));
        }
        if cfg!(debug_assertions) {
            next.check_invariants();
        }
        match urgency {
            Urgency::Routine => next.manifest.write(dir)?,
            Urgency::MakesRoom => self.reserve.backing(|| next.manifest.write(dir))?,
        }
        let recorded = next.manifest.next;
        let old = edit.finish(next);
        self.log.recorded(recorded, closed);
        Ok(Some((self.held(&old), old)))
    }

    /// A follower of a generation can see any commit that was written while it was in force, also
    /// one whose sync had not returned. So this is asked only once it has been replaced.
    fn held(&self, catalog: &Catalog) -> HeldGeneration {
        let manifest = &catalog.manifest;
        let files = Some(manifest.files(self.log.next_pack().plus(1).min(manifest.pack_limit)));
        HeldGeneration { generation: manifest.generation, files, pin: catalog.pin() }
    }

    /// Shows a change that needs no manifest, as it adds no file and frees none.
    pub fn edit_in_memory(&self, change: impl FnOnce(&mut Catalog)) {
        let _editing = self.editing.lock();
        self.published.swap(|now| {
            let mut next = now.clone();
            change(&mut next);
            if cfg!(debug_assertions) {
                next.check_invariants();
            }
            next
        });
    }

    /// Writes a manifest that knows of every visible commit.
    pub fn checkpoint(&self, urgency: Urgency) -> Result<bool> {
        self.edit(urgency, Vec::new(), |_| Ok(true))
    }

    /// Makes the version that `choose` returns the oldest, if it is a later one.
    pub fn cleanup(
        &self,
        choose: impl FnOnce(&Catalog) -> Result<Option<CommitMeta>>,
    ) -> Result<bool> {
        self.edit(Urgency::MakesRoom, Vec::new(), |catalog| {
            let target = choose(catalog)?.filter(|target| target.seq() > catalog.oldest().seq());
            Ok(target.map(|target| catalog.clean_up(target)).is_some())
        })
    }

    pub fn restore_reserve(&self) -> Result<()> {
        self.reserve.restore()
    }

    /// Gives the reserve to a merge that will free more than it takes.
    pub fn lend_reserve(&self) -> Result<Loan<'_>> {
        self.reserve.lend()
    }

    pub fn holds_reserve(&self) -> bool {
        self.reserve.is_held()
    }

    /// Notes whether a commit has found the disk full. Returns whether the one before had.
    pub fn set_met_full_disk(&self, is_full: bool) -> bool {
        self.has_met_full_disk.swap(is_full, Relaxed)
    }

    pub fn has_met_full_disk(&self) -> bool {
        self.has_met_full_disk.load(Relaxed)
    }

    /// Whether `folder` may have no room for `bytes`. The figure of free space knows nothing of
    /// quotas or inodes, so a write that has failed counts for more.
    pub fn lacks_room(&self, folder: &str, bytes: u64) -> bool {
        self.has_met_full_disk() || !self.holds_reserve() || self.dir().free_bytes(folder) < bytes
    }

    /// Makes the reserve large enough to repack any shared pack of the usual size, and for a pass
    /// over the base.
    pub fn resize_reserve(&self) {
        let catalog = self.published.load();
        let shared =
            catalog.packs.iter().map(|pack| pack.record()).filter(|record| record.members > 1);
        let usual =
            2 * self.tuning.full_pack_len(catalog.history().bytes).max(self.tuning.pack_bytes);
        let largest = shared.map(|record| record.file_len().min(usual)).max().unwrap_or(0);
        if let Err(error) = self.reserve.cover(largest, catalog.base().shards().len() as u64) {
            log::warn!("the reserve stays as it is: {error}");
        }
    }

    /// Deletes up to `most` files that nothing needs. Returns whether it did anything.
    pub fn collect(&self, most: usize) -> Result<bool> {
        let (dir, mut collector) = (self.dir(), self.collector.lock());
        let (manifest, replaced, found) = {
            let mut replaced = self.editing.lock();
            self.halt.check()?;
            let found = (!collector.is_surveyed())
                .then(|| FileCollector::installed_files(dir))
                .transpose()?;
            (Arc::clone(&self.published.peek().manifest), std::mem::take(&mut *replaced), found)
        };
        if !replaced.is_empty() {
            collector.hold(
                replaced.into_iter().map(|(held, _catalog)| held),
                &manifest.files(manifest.pack_limit),
            );
        }
        if let Some(found) = found {
            collector.survey(dir, &manifest, found, |ahead| {
                self.stock.with_waiting(self, |_, end| {
                    let stale: Vec<PackNo> =
                        ahead.iter().copied().filter(|number| *number >= end).collect();
                    remove_packs(dir, &stale)
                })
            })?;
        }
        collector.delete(dir, &manifest, most)
    }

    /// Whether more may become free to delete, although nothing is written meanwhile.
    pub fn awaits_readers(&self) -> bool {
        !self.collector.lock().held().is_empty()
    }

    /// The names of the files that the store needs now.
    #[cfg(test)]
    pub fn needed_files(&self) -> Vec<String> {
        use crate::catalog::names;
        let manifest = Arc::clone(&self.published.peek().manifest);
        let mut files = manifest.files(self.stock.with_waiting(self, |_, end| end));
        let own = [
            names::MANIFEST.to_owned(),
            names::RESERVE.to_owned(),
            names::generation(manifest.generation),
        ];
        std::iter::from_fn(|| files.pop())
            .map(|(name, _)| name)
            .chain(own)
            .chain(self.reserve.spare_files(".").unwrap())
            .collect()
    }

    /// Records a clean close and frees the lock. No commit or merge may run now or later.
    pub fn close(&self) -> Result<()> {
        let sealed = self.log.sync_all().and_then(|()| {
            self.log.close_pack();
            self.edit(Urgency::MakesRoom, Vec::new(), |catalog| {
                catalog.manifest_mut().seal();
                Ok(!self.published.peek().manifest.is_sealed())
            })
        });
        let remove_stock = |next: PackNo, end: PackNo| {
            (next.0..end.0).try_for_each(|it| self.dir().remove(&PackNo(it).name()))
        };
        if sealed.is_ok()
            && let Err(error) = self
                .stock
                .with_waiting(self, remove_stock)
                .and_then(|()| self.collect(CLOSING_DELETIONS))
        {
            log::warn!("some files stay until the next open: {error}");
        }
        let last = self.held(&self.published.peek());
        self.published.close();
        self.log.release_files();
        let handed_over = self.hand_over(&last);
        lock(&self.folder_lock).take();
        sealed.and(handed_over)
    }

    /// Gives each generation that a snapshot holds a lock, which the next writer will see.
    fn hand_over(&self, last: &HeldGeneration) -> Result<()> {
        let collector = self.collector.lock();
        let replaced: Vec<HeldGeneration> =
            self.editing.lock().drain(..).map(|(held, _)| held).collect();
        let mut result = Ok(());
        for held in collector.held().iter().chain(&replaced).chain([last]) {
            if let Some(pin) = held.pin.upgrade() {
                result = result.and(pin.lock(self.dir(), held.generation).map(drop));
            }
        }
        result
    }
}

impl PackNumbers for CatalogWriter {
    fn next_pack(&self) -> PackNo {
        self.log.next_pack()
    }

    fn open_below(&self, end: PackNo) -> Result<()> {
        if end > self.published.peek().manifest.pack_limit {
            self.allow_numbers(SeqNo::EMPTY, end)
        } else {
            Ok(())
        }
    }
}
