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
//! batch names. Only a store's first commit may name 0, as a chain's genesis block does. It then
//! takes the place of the empty store, and no rollback goes behind it.
//!
//! A version that is not kept is [`Error::UnknownVersion`]: it never reads as empty, and never falls
//! back to a neighbour. Every version is kept until [`Store::cleanup`] or a [`Retention`] rule drops it.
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
//! let mut better = Batch::new();
//! better.set_version(101).set_tag("b1").put("bob", "3");
//! store.reorganize(parent, &[better])?; // a rollback and the new branch, as one step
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
//! # Transactions
//!
//! A [`Batch`] only writes. A [`Transaction`] also reads, and sees its own writes. It holds them in
//! memory and blocks nobody. If another commit changes what it has read, its own commit is
//! [`Error::Conflict`], and the work is done again:
//!
//! ```
//! use varvemap::{Error, Store};
//!
//! fn take_ticket(store: &Store) -> varvemap::Result<u8> {
//!     loop {
//!         let mut transaction = store.begin();
//!         let ticket = transaction.get("next")?.map_or(0, |next| next[0]);
//!         transaction.put("next", [ticket + 1]);
//!         match transaction.commit() {
//!             Err(Error::Conflict { .. }) => continue,
//!             done => return done.map(|_| ticket),
//!         }
//!     }
//! }
//! # let dir = tempfile::tempdir()?;
//! # let store = Store::open(&dir)?;
//! assert_eq!([take_ticket(&store)?, take_ticket(&store)?], [0, 1]);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! A clone is a savepoint. A transaction's snapshot reads like any other, and another transaction can
//! begin on it. So blocks can run before it is known that they will stay:
//!
//! ```
//! # let dir = tempfile::tempdir()?;
//! # let store = varvemap::Store::open(&dir)?;
//! let mut first = store.begin();
//! first.put("alice", "10");
//!
//! let savepoint = first.clone();
//! first.put("alice", "-1"); // a payment that turns out to be invalid
//! first = savepoint;
//!
//! let mut second = store.begin_on(&first.snapshot());
//! assert_eq!(second.get("alice")?.unwrap(), "10");
//! second.put("bob", "3");
//! assert_eq!(store.head(), 0); // dropping the two would leave no trace
//!
//! first.commit()?;
//! second.commit()?;
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! To switch to another branch, run its blocks in the same way on [`Store::snapshot_at`] the last
//! common one, and pass each one's [`to_batch`](Transaction::to_batch) to [`Store::reorganize`].
//! `examples/chain.rs` is a whole node that works this way.
//!
//! # Recipes
//!
//! **A write between two blocks.** If heights are the ids, none is left for a write that belongs to no
//! block. So let the store number the versions, and tag each block's with its height. A rollback to a
//! block then also undoes the writes after it.
//!
//! ```
//! use varvemap::Batch;
//!
//! # let dir = tempfile::tempdir()?;
//! # let store = varvemap::Store::open(&dir)?;
//! store.commit(Batch::new().set_tag(100_u64.to_be_bytes()).put("alice", "10"))?;
//! store.put("peer/7", "banned")?;
//! store.commit(Batch::new().set_tag(101_u64.to_be_bytes()).put("alice", "7"))?;
//!
//! let block = store.version_by_tag(100_u64.to_be_bytes())?.expect("the block is kept");
//! assert_eq!(store.snapshot_at(block)?.get("alice")?.unwrap(), "10");
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! **Keeping one old state for good.** Cleanup drops all versions up to some point, and a snapshot
//! ends with its process. A [fork](Store::fork) is a store of its own, and at first costs only hard links.
//!
//! ```
//! # let dir = tempfile::tempdir()?;
//! # let store = varvemap::Store::open(dir.path().join("live"))?;
//! # let folder = dir.path().join("epoch-1");
//! let epoch = store.put("alice", "10")?;
//! let kept = store.fork(epoch, &folder)?;
//! kept.cleanup(epoch)?; // it needs none of the versions before
//!
//! store.cleanup(store.put("alice", "7")?)?;
//! assert_eq!(kept.get("alice")?.unwrap(), "10");
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! **From async code.** Every call blocks. A store, a snapshot, a transaction and their iterators hold
//! no lock, borrow nothing and are `Send`, so they can live across an `await`. A read of cached data is
//! short enough to make in place. Hand commits, waits, long scans and reads of a store that is larger
//! than memory to a thread that may block:
//!
//! ```
//! # mod tokio { pub mod task {
//! #     pub async fn spawn_blocking<T: Send>(work: impl FnOnce() -> T + Send + 'static) -> std::io::Result<T> {
//! #         Ok(work())
//! #     }
//! # } }
//! use varvemap::{BoxError, Store, Version};
//!
//! async fn greet(store: &Store) -> Result<Version, BoxError> {
//!     let mut transaction = store.begin();
//!     if !transaction.contains_key("greeting")? {
//!         transaction.put("greeting", "hello");
//!     }
//!     Ok(tokio::task::spawn_blocking(move || transaction.commit()).await??)
//! }
//! # fn is_send(_: impl Send) {}
//! # let dir = tempfile::tempdir()?;
//! # is_send(greet(&Store::open(&dir)?));
//! # Ok::<(), BoxError>(())
//! ```
//!
//! # Where to go next
//!
//! | To | See |
//! |---|---|
//! | change several maps in one version | [`Batch::keyspace`], [`Snapshot::keyspace`] |
//! | store Rust types | [`Table`] |
//! | know exactly when a transaction conflicts | [`Transaction::commit`] |
//! | commit a batch only if nothing at all has changed | [`Batch::based_on`] |
//! | load more than fits in memory, or store a huge value | [`Bulk`], [`Snapshot::reader`] |
//! | see how a key changed | [`Snapshot::history`] |
//! | follow changes, also from another process | [`Store::wait_for_change`], [`Options::read_only`] |
//! | copy a live store | [`Store::backup`], [`Store::fork`] |
//! | keep backups and replicas on S3, and fail over | `Remote`, with the feature `remote` |
//! | find damage, and save the rest | [`Store::verify`], [`Store::repair`] |
//!
//! # Memory, threads and quirks
//!
//! - The heap does not grow with the keys or the versions. Reads go through memory mappings, so the
//!   page cache is the store's cache.
//! - A writer runs three background threads, which sleep while there is nothing to do, and a large
//!   write up to two more. Their events go to the [`log`] crate, and their last error to
//!   [`Store::stats`].
//! - All stores in a process share a budget of 24,000 mappings and 96 descriptors for the files that
//!   they read. Past it, reads are slower.
//! - A kept version takes about 300 bytes of disk beside its keys and values.
//! - [`Store::close`] does some overdue background work, in proportion to what the handle wrote.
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
mod pack;
mod persist;
mod process;
mod range;
mod read;
#[cfg(feature = "remote")]
mod remote;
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
#[cfg(feature = "remote")]
pub use remote::Remote;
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
