//! An embedded, versioned, sorted key-value store.
//!
//! Each write batch becomes a version. Any kept version can be read by its id, rolled back to, or
//! cleaned up, so a program that follows something that can be undone needs no undo log.
//!
//! ```
//! use varvemap::{Batch, Store};
//!
//! # let dir = tempfile::tempdir()?;
//! let store = Store::open(&dir)?;
//! let v1 = store.commit(Batch::new().put("alice", "10").put("bob", "5"))?;
//! store.commit(Batch::new().put("alice", "7").delete("bob"))?;
//!
//! assert_eq!(store.get("alice")?.unwrap(), b"7");
//! assert_eq!(store.snapshot_at(v1)?.get("alice")?.unwrap(), b"10");
//! store.rollback(v1)?;
//! assert_eq!(store.get("bob")?.unwrap(), b"5");
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! # Versions
//!
//! Version 0 is the empty store. A commit gets the head's id plus one, or any higher id that its
//! batch names. A version that is not kept is [`Error::UnknownVersion`]: it never reads as empty,
//! and never falls back to a neighbour. Every version is kept until [`Store::cleanup`] or a
//! [`Retention`] rule drops it.
//!
//! This follows a chain through a reorganisation, with block heights as ids and hashes as tags:
//!
//! ```
//! use varvemap::{Batch, Options, Retention};
//!
//! # let dir = tempfile::tempdir()?;
//! let store = Options::new().retention(Retention::Versions(200)).open(&dir)?;
//! store.commit(Batch::new().set_version(100).set_tag("a0").put("alice", "10"))?;
//! store.commit(Batch::new().set_version(101).set_tag("a1").put("alice", "0"))?;
//!
//! // A better block 101 arrives, whose parent is "a0".
//! let parent = store.version_by_tag("a0")?.expect("the parent is kept");
//! store.rollback(parent)?;
//! store.commit(Batch::new().set_version(101).set_tag("b1").put("bob", "3"))?;
//! assert_eq!(store.get("alice")?.unwrap(), b"10");
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! # Reading
//!
//! A [`Snapshot`] is the whole store at one version. Keys sort as bytes, and readers never wait
//! for a writer.
//!
//! ```
//! # let dir = tempfile::tempdir()?;
//! # let store = varvemap::Store::open(&dir)?;
//! let before = store.snapshot();
//! store.commit(varvemap::Batch::new().put("user/1", "Ada").put("user/2", "Bo").put("zone", "EU"))?;
//! let after = store.snapshot();
//!
//! for row in after.prefix("user/").rev() {
//!     let (key, value) = row?;
//!     println!("{key:?} = {value:?}");
//! }
//! assert_eq!(before.diff(&after).count(), 3);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! # Where to go next
//!
//! | To | See |
//! |---|---|
//! | change several maps in one version | [`Batch::keyspace`], [`Snapshot::keyspace`] |
//! | store Rust types | [`Table`] |
//! | read, modify and write from several threads | [`Batch::based_on`] |
//! | load more than fits in memory, or store a huge value | [`Bulk`], [`Snapshot::reader`] |
//! | see how a key changed | [`Snapshot::history`] |
//! | follow changes, also from another process | [`Store::wait_for_change`], [`Options::read_only`] |
//! | copy a live store | [`Store::backup`], [`Store::fork`] |
//! | find damage, and save the rest | [`Store::verify`], [`Store::repair`] |
//!
//! # Memory, threads and quirks
//!
//! - Nothing is held in the heap for each key or version. Reads go through memory mappings, so the
//!   page cache is the store's cache.
//! - A writer runs three background threads, which sleep while there is nothing to do, and a large
//!   write up to two more. Their events go to the [`log`] crate, and their last error to
//!   [`Store::stats`].
//! - All stores in a process share a budget of 24,000 mappings and 96 descriptors for the files that
//!   they read. Past it, reads are slower.
//! - Each kept version is a file, so it takes an inode and at least one disk block.
//! - A key or a tag has at most 65,535 bytes, and a keyspace name 255. A value has no limit.
//! - With [`Io::Mmap`], a file that another program cuts short while the store is open raises a
//!   signal. [`Io::Pread`] turns that into an error.

mod batch;
mod catalog;
mod compact;
mod error;
mod fs;
mod key;
mod options;
mod overlay;
mod process;
mod range;
mod read;
mod slice;
mod span;
mod store;
mod sync;
mod table;
mod task;
#[cfg(test)]
mod tests;
mod tools;
mod transaction;
mod tuning;
mod typed;
mod version;
mod write;

#[cfg(doctest)]
#[doc = include_str!("../README.md")]
struct Readme;

pub use batch::{Batch, KeyspaceBatch};
pub use error::{BoxError, Error, Result};
pub use fs::Io;
pub use options::{Compression, Durability, Options, Retention};
pub use range::KeyRange;
pub use read::{Change, Diff, History, Iter, Keys, Keyspace, Snapshot, ValueReader, Versions};
pub use slice::Slice;
pub use store::{Bulk, Stats, Store};
pub use tools::{Problem, Report};
pub use transaction::{Transaction, TransactionKeyspace};
#[cfg(feature = "bincode")]
pub use typed::Bincode;
#[cfg(feature = "json")]
pub use typed::Json;
pub use typed::{
    AsKey, Codec, KeyPrefix, Raw, Table, TableBatch, TableBulk, TableHistory, TableIter, TableKey,
    TableKeys, TableRange, TableView, TransactionTable,
};
pub use version::{Version, VersionInfo};
