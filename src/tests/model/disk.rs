//! The disk that a history runs on, and a way to hold a merge up halfway.

use std::cell::{Cell, RefCell};
use std::io;
use std::path::{Path, PathBuf};
use std::sync::{Arc, mpsc};
use std::{fmt, panic, thread};

use tempfile::TempDir;

use crate::compact::{Lane, Pace};
use crate::fs::sim::SimDisk;
use crate::fs::{Disk, FileId, Folder, OsDisk};
use crate::tuning::Tuning;
use crate::{Options, Report, Result, Store};

/// A disk that calls a function whenever an id is drawn. A merge draws one for each file that it
/// starts, after it has chosen its inputs and while it holds no lock but its lane's.
pub(super) struct HookedDisk<F>(pub Arc<dyn Disk>, pub F);

impl<F: Fn() + Send + Sync> Disk for HookedDisk<F> {
    fn folder(&self, path: &Path) -> io::Result<Arc<dyn Folder>> {
        self.0.folder(path)
    }

    fn create_folders(&self, path: &Path) -> io::Result<()> {
        self.0.create_folders(path)
    }

    fn ancestry(&self, path: &Path) -> io::Result<Vec<FileId>> {
        self.0.ancestry(path)
    }

    fn random(&self) -> io::Result<u128> {
        self.1();
        self.0.random()
    }
}

impl<F> fmt::Debug for HookedDisk<F> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

thread_local! {
    /// What this thread does when it next draws an id.
    static PAUSE: RefCell<Option<Box<dyn FnOnce()>>> = RefCell::default();
}

pub(super) struct TestDisk {
    inner: Arc<dyn Disk>,
    real: Option<TempDir>,
    stores: Cell<u32>,
}

impl TestDisk {
    pub fn simulated(seed: u64) -> Self {
        let disk = SimDisk::new(seed);
        disk.set_links_fail(seed.is_multiple_of(4));
        Self::on(disk.shared(), None)
    }

    pub fn real() -> Self {
        Self::on(Arc::new(OsDisk), Some(TempDir::new().unwrap()))
    }

    fn on(disk: Arc<dyn Disk>, real: Option<TempDir>) -> Self {
        let disk = HookedDisk(disk, || PAUSE.take().into_iter().for_each(|pause| pause()));
        Self { inner: Arc::new(disk), real, stores: Cell::new(0) }
    }

    pub fn options(&self) -> Options {
        Options::new().on(Arc::clone(&self.inner), Tuning::tiny())
    }

    /// A folder that does not exist yet.
    pub fn new_path(&self) -> PathBuf {
        self.stores.update(|count| count + 1);
        let root = self.real.as_ref().map_or(Path::new("/"), TempDir::path);
        root.join(format!("store{}", self.stores.get()))
    }

    pub fn repair(&self, damaged: &Path, into: &Path) -> Result<Report> {
        self.options().repair(damaged, into)
    }

    /// Does one step, and `meanwhile` in the middle of its merge. Returns whether there was a merge.
    pub fn during_step(store: &Store, lane: Lane, pace: Pace, meanwhile: impl FnOnce()) -> bool {
        Self::during(|| _ = store.step(lane, pace).unwrap(), meanwhile)
    }

    /// Does `work`, and `meanwhile` in the middle of its first merge, if it has one.
    pub fn during(work: impl FnOnce() + Send, meanwhile: impl FnOnce()) -> bool {
        thread::scope(|scope| {
            let ((stop, stopped), (resume, resumed)) = (mpsc::channel(), mpsc::channel::<()>());
            let step = scope.spawn(move || {
                PAUSE.set(Some(Box::new(move || {
                    stop.send(()).unwrap();
                    // The channel closes when `meanwhile` returns or panics.
                    resumed.recv().unwrap_err();
                })));
                work();
                PAUSE.take();
            });
            let merged = stopped.recv().is_ok();
            if merged {
                meanwhile();
            }
            drop(resume);
            step.join().unwrap_or_else(|panic| panic::resume_unwind(panic));
            merged
        })
    }

    /// Asserts that the folder holds the files that the store needs, and no other.
    pub fn assert_no_dead_files(&self, path: &Path, store: &Store) {
        let mut needed = store.needed_files();
        let mut found = Vec::new();
        list(&*self.inner.folder(path).unwrap(), None, &mut found);
        needed.sort();
        found.sort();
        assert_eq!(found, needed);
    }
}

fn list(root: &dyn Folder, name: Option<String>, files: &mut Vec<String>) {
    let Ok(names) = root.list(name.as_deref().unwrap_or(".")) else { return files.extend(name) };
    let prefix = name.map_or(String::new(), |name| name + "/");
    names.into_iter().for_each(|name| list(root, Some(format!("{prefix}{name}")), files));
}
