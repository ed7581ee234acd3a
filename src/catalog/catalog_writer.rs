//! The writer's hold on a store: it alone changes the catalog and the manifest.

use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex, OnceLock};

use super::names;
use super::published::PublishedCatalog;
use super::reserve::Reserve;
use super::state::Catalog;
use super::stock::Stock;
use super::store_dir::StoreDir;
use super::sweep::{FileCollector, HeldGeneration};
use crate::error::{Error, Result};
use crate::fs::{Dir, Lock, Mode, TempFile, folder_of};
use crate::sync::lock;
use crate::table::SeqNo;
use crate::tuning::Tuning;
use crate::version::Version;

/// A synced index or base file, and the name that it is to have.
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

#[derive(Debug)]
pub(crate) struct CatalogWriter {
    pub store_dir: Arc<StoreDir>,
    pub tuning: Tuning,
    pub published: Arc<PublishedCatalog>,
    pub(super) folder_lock: Mutex<Option<Lock>>,
    /// Held while the catalog changes in any way but by a commit.
    pub(super) editing: Mutex<()>,
    pub(super) syncing: Mutex<()>,
    /// Every live file up to this one is synced.
    pub(super) durable: AtomicU64,
    pub(super) halted: OnceLock<String>,
    pub(super) reserve: Reserve,
    pub(super) stock: Stock,
    pub(super) sweep: Mutex<FileCollector>,
    /// What edits have left for the sweep. The catalogs too, as unmapping their files takes time.
    pub(super) superseded: Mutex<Vec<(HeldGeneration, Arc<Catalog>)>>,
}

impl CatalogWriter {
    pub fn dir(&self) -> &Dir {
        &self.store_dir.dir
    }

    pub fn durable(&self) -> SeqNo {
        SeqNo(self.durable.load(Ordering::Acquire))
    }

    pub fn check_running(&self) -> Result<()> {
        self.halted.get().map_or(Ok(()), |cause| Err(Error::Halted { cause: cause.clone() }))
    }

    /// Halts all writes if `result` says that the disk's state is unknown.
    pub fn halt_on_unknown_outcome<T>(&self, result: Result<T>) -> Result<T> {
        if let Err(Error::Halted { cause }) = &result
            && self.halted.set(cause.clone()).is_ok()
        {
            log::error!("{}: writes are halted: {cause}", self.dir().root().display());
        }
        result
    }

    /// Makes every commit so far durable.
    pub fn sync(&self) -> Result<()> {
        let head = self.published.peek().head.seq();
        self.sync_upto(head)
    }

    /// Edits sync all before they drop anything, so the files above `durable` are consecutive.
    fn sync_upto(&self, last: SeqNo) -> Result<()> {
        let _syncing = lock(&self.syncing);
        self.check_running()?;
        let files = (self.durable().next().0..=last.0).map(SeqNo);
        let open = |file| self.dir().file(&names::update(file), Mode::Write);
        // With the writes all under way, each sync has little left to wait for.
        for file in files.clone().skip(1) {
            open(file)?.write_back(0, 0);
        }
        for file in files {
            self.halt_on_unknown_outcome(open(file)?.sync().map_err(Error::halts))?;
            self.durable.fetch_max(file.0, Ordering::Release);
        }
        Ok(())
    }

    /// Syncs all commits, and then lets `change` edit a recorded catalog, with `files` in their
    /// places. If it returns `true` the result is made durable, and then shown.
    pub fn edit(
        &self,
        urgency: Urgency,
        files: Vec<NewFile>,
        change: impl FnOnce(&mut Catalog) -> Result<bool>,
    ) -> Result<bool> {
        // Most of the syncing is done here, where it holds up no other edit.
        self.sync()?;
        let _editing = lock(&self.editing);
        let names: Vec<String> = files.iter().map(|file| file.name.clone()).collect();
        let edited = self.halt_on_unknown_outcome(self.edit_locked(urgency, files, change));
        if !matches!(edited, Ok(true) | Err(Error::Halted { .. })) {
            // No manifest names them. If one stays, the sweep finds it after the next open.
            let removed = names.iter().try_for_each(|name| self.dir().remove(name));
            return edited.and_then(|edited| removed.map(|()| edited));
        }
        edited
    }

    fn edit_locked(
        &self,
        urgency: Urgency,
        files: Vec<NewFile>,
        change: impl FnOnce(&mut Catalog) -> Result<bool>,
    ) -> Result<bool> {
        let dir = self.dir();
        let mut next = Catalog::clone(&self.published.peek());
        next.check_open()?;
        let seen = next.head.seq();
        self.sync_upto(seen)?;
        let folder = files.first().map(|file| folder_of(&file.name).to_owned());
        for NewFile { mut temp, name } in files {
            dir.in_folder(&name, || temp.rename(&name))?;
        }
        next.record();
        if !change(&mut next)? {
            return Ok(false);
        }
        if let Some(folder) = folder {
            dir.sync(&folder).map_err(Error::halts_unless_unopened)?;
        }
        next.record();
        next.manifest_mut().generation += 1;
        next.pin = Some(Arc::default());
        match urgency {
            Urgency::Routine => next.manifest.write(dir)?,
            Urgency::MakesRoom => self.reserve.backing(dir, || next.manifest.write(dir))?,
        }
        self.durable.fetch_max(next.manifest.next.0 - 1, Ordering::Release);
        let old = self.published.swap(|now| {
            let meanwhile = now.runs.iter().filter(|run| run.first() > seen);
            meanwhile.for_each(|run| next.append(Arc::clone(run)));
            next
        });
        lock(&self.superseded).push((HeldGeneration::of(&old), old));
        Ok(true)
    }

    /// Shows a change that needs no manifest, as it adds no file and frees none.
    pub fn edit_in_memory(&self, change: impl FnOnce(&mut Catalog) -> bool) -> bool {
        let _editing = lock(&self.editing);
        let mut changed = false;
        self.published.swap(|now| {
            let mut next = now.clone();
            changed = change(&mut next);
            next
        });
        changed
    }

    /// Writes a manifest that knows of every commit so far.
    pub fn checkpoint(&self) -> Result<bool> {
        self.edit(Urgency::Routine, Vec::new(), |_| Ok(true))
    }

    /// No commit may run meanwhile.
    pub fn rollback(&self, version: Version) -> Result<bool> {
        self.edit(Urgency::MakesRoom, Vec::new(), |catalog| {
            let target = catalog.commit_with_seq(catalog.seq_of(version)?)?;
            let moves = target.seq() != catalog.head.seq();
            catalog.roll_back(target);
            Ok(moves)
        })
    }

    /// Makes the version that `choose` returns the oldest, if it is a later one.
    pub fn cleanup(
        &self,
        choose: impl FnOnce(&Catalog) -> Result<Option<crate::table::CommitMeta>>,
    ) -> Result<bool> {
        self.edit(Urgency::MakesRoom, Vec::new(), |catalog| {
            let target = choose(catalog)?.filter(|target| target.seq() > catalog.oldest().seq());
            Ok(target.map(|target| catalog.clean_up(target)).is_some())
        })
    }

    pub fn restore_reserve(&self) -> Result<()> {
        self.reserve.restore(self.dir())
    }

    /// Gives the reserve to a merge that will free more than it takes.
    pub fn release_reserve(&self) -> Result<()> {
        self.reserve.release(self.dir())
    }
}
