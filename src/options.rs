//! How a handle is opened.

use std::sync::Arc;
use std::time::Duration;

use crate::fs::{Disk, Io, OsDisk};
use crate::tuning::Tuning;

/// When a commit reaches the disk.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Durability {
    /// A commit that returned survives a power cut.
    #[default]
    Sync,
    /// A commit that returned survives the death of the process. A power cut keeps a whole prefix
    /// of the versions, up to at least the last `sync`, `rollback`, `cleanup` or `close`.
    Deferred,
}

/// Which versions the store keeps by itself. It may keep more for a while, and always keeps the head.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Retention {
    /// Every version, until [`Store::cleanup`](crate::Store::cleanup) is called.
    #[default]
    All,
    /// This many of the newest versions, whatever their ids.
    Versions(u64),
    /// Every version whose time lies within this age, and the last one before them. The time is
    /// that of [`Batch::set_time`](crate::Batch::set_time), so a backfill of old times is not kept.
    /// A time that lies ahead holds back its version and all later ones, which is logged as a warning.
    Age(Duration),
}

/// How new values are compressed. A store can hold both kinds, and any handle reads both.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Compression {
    /// Values are stored as they are.
    #[default]
    None,
    /// Each value is compressed with LZ4 where that saves space.
    Lz4,
}

/// How to open a store. Options belong to the handle: any store opens with any options.
///
/// ```
/// use varvemap::{Durability, Options, Retention};
///
/// # let dir = tempfile::tempdir()?;
/// let store = Options::new()
///     .durability(Durability::Deferred)
///     .retention(Retention::Versions(200))
///     .open(&dir)?;
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct Options {
    pub(crate) durability: Durability,
    pub(crate) retention: Retention,
    pub(crate) compression: Compression,
    pub(crate) io: Io,
    pub(crate) create: bool,
    pub(crate) read_only: bool,
    /// Whether a folder that is marked as an unfinished copy may be opened, to finish it.
    pub(crate) unfinished: bool,
    pub(crate) disk: Arc<dyn Disk>,
    pub(crate) tuning: Tuning,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            durability: Durability::default(),
            retention: Retention::default(),
            compression: Compression::default(),
            io: Io::default(),
            create: true,
            read_only: false,
            unfinished: false,
            disk: Arc::new(OsDisk),
            tuning: Tuning::default(),
        }
    }
}

impl Options {
    /// The defaults: durable commits, every version kept, no compression, mapped reads.
    pub fn new() -> Self {
        Self::default()
    }

    /// Sets when a commit reaches the disk.
    pub fn durability(self, d: Durability) -> Self {
        Self { durability: d, ..self }
    }

    /// Sets which versions are cleaned up in the background.
    pub fn retention(self, r: Retention) -> Self {
        Self { retention: r, ..self }
    }

    /// Sets how new values are compressed.
    pub fn compression(self, c: Compression) -> Self {
        Self { compression: c, ..self }
    }

    /// Sets how files are read.
    pub fn io(self, io: Io) -> Self {
        Self { io, ..self }
    }

    /// Sets whether a missing store is made, with its parent folders. The default is `true`.
    pub fn create(self, create: bool) -> Self {
        Self { create, ..self }
    }

    /// Sets whether the handle only reads. The default is `false`.
    ///
    /// Any number of read-only handles, in any process, can be open beside the one writer. They
    /// create and change no file, and move on only in [`refresh`](crate::Store::refresh) and
    /// [`wait_for_change`](crate::Store::wait_for_change).
    ///
    /// ```
    /// use varvemap::{Batch, Error, Options, Store};
    ///
    /// # let dir = tempfile::tempdir()?;
    /// let writer = Store::open(&dir)?;
    /// writer.commit(Batch::new().put("alice", "10"))?;
    ///
    /// let reader = Options::new().read_only(true).open(&dir)?;
    /// assert_eq!(reader.get("alice")?.unwrap(), b"10");
    /// assert!(matches!(reader.commit(&Batch::new()), Err(Error::ReadOnly)));
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn read_only(self, read_only: bool) -> Self {
        Self { read_only, ..self }
    }

    /// Runs the store on another disk, with other sizes.
    #[cfg(test)]
    pub(crate) fn on(self, disk: Arc<dyn Disk>, tuning: Tuning) -> Self {
        Self { disk, tuning, ..self }
    }
}
