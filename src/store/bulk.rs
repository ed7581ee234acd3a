//! One version of any size.

use std::fmt;
use std::io::Read;
use std::time::SystemTime;

use super::handle::Store;
use crate::batch::{CommitOptions, RangeDelete};
use crate::error::{BoxedResult, Error, Result};
use crate::key::{DEFAULT_PREFIX, MAX_KEY};
use crate::options::Compression;
use crate::range::KeyRange;
use crate::read::Snapshot;
use crate::span::KeySpan;
use crate::table::{self, Entry};
use crate::version::Version;
use crate::write::{ExternalSorter, UpdateBuilder};

/// One version of any size, with keys in any order. Made by [`Store::bulk`].
///
/// Values go straight to disk, and keys are sorted in bounded memory. Operations apply in order,
/// as in a [`Batch`](crate::Batch). An open `Bulk` blocks nobody: it becomes the next version at
/// the moment of its [`commit`](Bulk::commit). Dropping it instead leaves no trace. After any
/// error, its `commit` fails. It holds a clone of the [`Store`], which so stays open.
///
/// ```
/// use std::io::Read;
///
/// # let dir = tempfile::tempdir()?;
/// # let store = varvemap::Store::open(&dir)?;
/// let mut bulk = store.bulk()?;
/// for number in (0..1000_u32).rev() {
///     bulk.put(number.to_be_bytes(), "row")?;
/// }
/// bulk.set_keyspace("files");
/// bulk.put_reader("zeros", std::io::repeat(0).take(1 << 20))?;
/// bulk.commit()?;
///
/// let zeros = store.snapshot().keyspace("files").reader("zeros")?.unwrap();
/// assert_eq!(zeros.len(), 1 << 20);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub struct Bulk {
    /// What has been written, or the message of the error that ended it.
    work: Result<Box<Work>, String>,
    ranges: Vec<RangeDelete>,
    prefix: Vec<u8>,
    commit_options: CommitOptions,
    store: Store,
}

struct Work {
    update: UpdateBuilder,
    sorter: ExternalSorter,
}

impl Store {
    /// Starts a version that can be larger than memory.
    pub fn bulk(&self) -> Result<Bulk> {
        let id = self.writer()?.catalog_writer().dir().random()?;
        let work = Work {
            update: UpdateBuilder::new(self.writer()?.catalog_writer(), id, 0)?,
            sorter: ExternalSorter::default(),
        };
        let (prefix, commit_options) = (DEFAULT_PREFIX.to_vec(), CommitOptions::default());
        Ok(Bulk {
            work: Ok(Box::new(work)),
            ranges: Vec::new(),
            prefix,
            commit_options,
            store: self.clone(),
        })
    }
}

impl Bulk {
    /// Sets a key.
    pub fn put(&mut self, key: impl AsRef<[u8]>, value: impl AsRef<[u8]>) -> Result<()> {
        self.push(key.as_ref(), |file, compression| file.value(value.as_ref(), compression))
    }

    /// Sets a key to all that `value` gives. If that fails, its error is the source of an
    /// [`Error::Io`].
    pub fn put_reader(&mut self, key: impl AsRef<[u8]>, mut value: impl Read) -> Result<()> {
        let key = key.as_ref();
        let failed =
            |error| Error::io(format!("the reader for key \"{}\"", key.escape_ascii()), error);
        self.push(key, |file, compression| file.value_from(&mut value, compression, failed))
    }

    /// Removes a key. It need not be there.
    pub fn delete(&mut self, key: impl AsRef<[u8]>) -> Result<()> {
        self.push(key.as_ref(), |_, _| Ok(Entry::TOMBSTONE))
    }

    /// Removes the keys in `range`, as [`Batch::delete_range`](crate::Batch::delete_range) does.
    pub fn delete_range(&mut self, range: impl KeyRange) -> Result<()> {
        let after = self.attempt(|work, _, _| Ok(work.sorter.next_op()))?;
        self.ranges
            .push(RangeDelete { span: KeySpan::between(&self.prefix, range.key_bounds()), after });
        Ok(())
    }

    /// Sets the keyspace of the calls that follow. `""` is the default one.
    pub fn set_keyspace(&mut self, name: &str) {
        self.prefix = self.commit_options.keyspace_prefix(name);
    }

    /// Names the version's id, as [`Batch::set_version`](crate::Batch::set_version) does.
    pub fn set_version(&mut self, version: Version) {
        self.commit_options.version = Some(version);
    }

    /// Gives the version a tag.
    pub fn set_tag(&mut self, tag: impl AsRef<[u8]>) {
        self.commit_options.set_tag(tag.as_ref());
    }

    /// Sets the version's time, as [`Batch::set_time`](crate::Batch::set_time) does.
    pub fn set_time(&mut self, time: SystemTime) {
        self.commit_options.time = Some(time);
    }

    /// Makes the commit fail with [`Error::Conflict`] unless the head is still the state of `snapshot`.
    pub fn based_on(&mut self, snapshot: &Snapshot) {
        self.commit_options.base_version = Some(snapshot.base_version());
    }

    /// Makes this the next version, and returns its id. Errors mean what they do for [`Store::commit`].
    pub fn commit(self) -> Result<Version> {
        let Self { work, ranges, commit_options, store, .. } = self;
        let writer = store.writer()?;
        if let Some(oversized) = commit_options.oversized {
            return Err(oversized.error());
        }
        let Work { update, sorter } = *work.map_err(|cause| ended_by(&cause))?;
        Ok(writer.commit_unsorted(update, sorter, &ranges, &commit_options)?.version())
    }

    fn push(
        &mut self,
        key: &[u8],
        entry: impl FnOnce(&mut table::DataFileWriter, Compression) -> BoxedResult<Entry>,
    ) -> Result<()> {
        self.commit_options.admits("key", key.len(), MAX_KEY);
        self.attempt(|work, store, prefix| {
            let entry = entry(work.update.values(), store.options().compression)?;
            Ok(work.sorter.push(store.writer()?.catalog_writer(), prefix, key, entry)?)
        })
    }

    /// Does one step. If it fails, all that was written is removed at once.
    fn attempt<T>(
        &mut self,
        step: impl FnOnce(&mut Work, &Store, &[u8]) -> Result<T>,
    ) -> Result<T> {
        let refusal =
            self.commit_options.oversized.map_or(Ok(()), |oversized| Err(oversized.error()));
        let result = self.store.writer().and(refusal).and_then(|()| match &mut self.work {
            Ok(work) => step(work, &self.store, &self.prefix),
            Err(cause) => Err(ended_by(cause)),
        });
        if let (Err(error), Ok(_)) = (&result, &self.work) {
            self.work = Err(error.to_string());
        }
        result
    }
}

fn ended_by(cause: &str) -> Error {
    Error::invalid(format!("this bulk load ended with an earlier error ({cause}); start a new one"))
}

impl fmt::Debug for Bulk {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let keys = self.work.as_ref().map(|work| work.sorter.next_op().0);
        f.debug_struct("Bulk")
            .field("keys", &keys)
            .field("store", &self.store)
            .finish_non_exhaustive()
    }
}
