//! Opening and closing a store, and reading its head.

use std::fmt;
use std::path::Path;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};

use crate::catalog::{Catalog, PublishedCatalog, StoreDir, open_folder};
use crate::error::{Error, Result};
use crate::fs::Dir;
use crate::key::DEFAULT_PREFIX;
use crate::options::Options;
use crate::process::Process;
use crate::read::{self, Snapshot, View};
use crate::slice::Slice;
use crate::sync::lock;
use crate::version::Version;
use crate::write::Writer;

/// With a short grace, a remote's state can expire while it is being opened.
const REFRESH_TRIES: usize = 8;

/// An open store. Clones share it, and the last one to be dropped closes it.
///
/// See the [crate's documentation](crate) for a tour.
#[derive(Clone)]
pub struct Store(Arc<Shared>);

/// What the clones of a handle share.
struct Shared {
    options: Options,
    published: Arc<PublishedCatalog>,
    /// `None` for a read-only handle.
    writer: Option<Writer>,
    /// Held while a read-only handle replaces its catalog, and by `close`.
    refreshing: Mutex<()>,
    closed: AtomicBool,
    /// The process that opened the store. A forked child must not use its writer.
    process: Process,
}

impl Options {
    /// Opens the store in the folder `dir`, and recovers it if it was not closed.
    ///
    /// A folder that is missing, or holds only hidden files or `lost+found`, gets a new store if
    /// the options allow that. One with other files is [`Error::NotAStore`], and is left untouched.
    /// A second writer gets [`Error::Locked`] at once.
    pub fn open(&self, dir: impl AsRef<Path>) -> Result<Store> {
        self.open_dir(open_folder(self, dir.as_ref())?)
    }

    pub(crate) fn open_dir(&self, dir: Dir) -> Result<Store> {
        let (published, writer) = if self.read_only {
            (
                Arc::new(PublishedCatalog::new(Catalog::open_read_only(
                    StoreDir { dir, io: self.io },
                    self.tuning.memtable_rows,
                )?)),
                None,
            )
        } else {
            let writer = Writer::open(dir, self)?;
            (Arc::clone(writer.catalog_writer().published()), Some(writer))
        };
        let (refreshing, closed) = Default::default();
        let (options, process) = (self.clone(), Process::current());
        Ok(Store(Arc::new(Shared { options, published, writer, refreshing, closed, process })))
    }
}

impl Store {
    /// Opens or creates the store in the folder `dir`, with the default [`Options`].
    pub fn open(dir: impl AsRef<Path>) -> Result<Store> {
        Options::new().open(dir)
    }

    /// The value of a key in the default keyspace, at the head.
    pub fn get(&self, key: impl AsRef<[u8]>) -> Result<Option<Slice>> {
        let get = |catalog: &Catalog| {
            read::get(catalog, catalog.head.seq(), DEFAULT_PREFIX, key.as_ref())
        };
        let catalog = self.0.published.peek();
        if catalog.is_closed() { get(&*self.catalog()?) } else { get(&catalog) }
    }

    /// Whether a key in the default keyspace has a value at the head. The value is not read.
    pub fn contains_key(&self, key: impl AsRef<[u8]>) -> Result<bool> {
        Snapshot::new(View::head(self.catalog()?)).contains_key(key)
    }

    /// The whole store at the head.
    pub fn snapshot(&self) -> Snapshot {
        Snapshot::new(View::head(self.catalog_or_closed()))
    }

    /// The whole store at a kept version. Any other is [`Error::UnknownVersion`].
    ///
    /// ```
    /// # let dir = tempfile::tempdir()?;
    /// # let store = varvemap::Store::open(&dir)?;
    /// let first = store.commit(varvemap::Batch::new().put("alice", "10"))?;
    /// store.commit(varvemap::Batch::new().put("alice", "7"))?;
    /// assert_eq!(store.snapshot_at(first)?.get("alice")?.unwrap(), b"10");
    /// assert!(store.snapshot_at(3).is_err());
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn snapshot_at(&self, version: Version) -> Result<Snapshot> {
        View::at(self.catalog()?, version).map(Snapshot::new)
    }

    /// Syncs, stops the background work, frees the lock and wakes those who wait.
    ///
    /// Writes and waits on any clone then get [`Error::Closed`]. Snapshots go on reading. The
    /// handle itself holds no file any more, and reads only until a later writer has moved on.
    /// Dropping the last clone does the same, but can only log an error.
    pub fn close(&self) -> Result<()> {
        self.0.close()
    }

    /// The catalog in force, with its files open.
    pub(crate) fn catalog(&self) -> Result<Arc<Catalog>> {
        let catalog = self.0.published.load();
        if catalog.is_closed() { catalog.reopened().map(Arc::new) } else { Ok(catalog) }
    }

    /// For calls that cannot fail. If a closed handle's files are gone, later reads say so.
    pub(super) fn catalog_or_closed(&self) -> Arc<Catalog> {
        self.catalog().unwrap_or_else(|_| self.0.published.load())
    }

    pub(crate) fn check_open(&self) -> Result<()> {
        if !self.0.process.is_current() && self.0.writer.is_some() {
            return Err(Error::inherited(self.0.published.peek().store_dir.dir.root()));
        }
        if self.0.closed.load(Ordering::Acquire) { Err(Error::Closed) } else { Ok(()) }
    }

    /// The writer, if this handle has one, open or not.
    pub(crate) fn own_writer(&self) -> Option<&Writer> {
        self.0.writer.as_ref().filter(|_| self.0.process.is_current())
    }

    /// The writer, if writes are possible.
    #[inline]
    pub(crate) fn writer(&self) -> Result<&Writer> {
        self.check_open()?;
        let Some(writer) = self.own_writer() else { return Err(Error::ReadOnly) };
        writer.catalog_writer().check_running().map(|()| writer)
    }

    pub(crate) fn options(&self) -> &Options {
        &self.0.options
    }

    #[inline]
    pub(crate) fn published(&self) -> &PublishedCatalog {
        &self.0.published
    }

    /// Has a read-only handle show what the writer has done since.
    pub(super) fn catch_up(&self) -> Result<()> {
        let _refreshing = lock(&self.0.refreshing);
        self.check_open()?;
        let (catalog, mut tries) = (self.0.published.load(), 1..REFRESH_TRIES);
        let next = loop {
            catalog.store_dir.dir.refresh()?;
            match catalog.refreshed() {
                Err(Error::Expired { .. }) if tries.next().is_some() => {}
                next => break next?,
            }
        };
        if let Some(next) = next {
            self.0.published.swap(|_| next);
        }
        Ok(())
    }
}

impl Shared {
    fn close(&self) -> Result<()> {
        // In a forked child, any mutex may be held by a thread that is not there.
        if !self.process.is_current() {
            self.closed.store(true, Ordering::Release);
            return Ok(());
        }
        let _refreshing = lock(&self.refreshing);
        if self.closed.swap(true, Ordering::AcqRel) {
            return Ok(());
        }
        let Some(writer) = &self.writer else {
            self.published.close();
            return Ok(());
        };
        writer.close()
    }
}

impl Drop for Shared {
    fn drop(&mut self) {
        if !self.process.is_current() {
            // Its threads can be neither joined nor detached here.
            std::mem::forget(self.writer.take());
        }
        if let Err(error) = self.close() {
            log::error!("could not close the store: {error}");
        }
    }
}

impl fmt::Debug for Store {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let catalog = self.0.published.peek();
        f.debug_struct("Store")
            .field("dir", &catalog.store_dir.dir.root())
            .field("oldest", &catalog.oldest().version())
            .field("head", &catalog.head.version())
            .finish_non_exhaustive()
    }
}
