//! One version of any size.

use std::fmt;
use std::io::Read;
use std::time::SystemTime;

use super::draft::Draft;
use super::handle::Store;
use super::spill::Spill;
use crate::batch::{Label, RangeDelete};
use crate::error::{Error, Fast, Result};
use crate::key::{DEFAULT_PREFIX, MAX_KEY};
use crate::options::Compression;
use crate::range::KeyRange;
use crate::read::Snapshot;
use crate::span::Span;
use crate::table::{self, Entry};
use crate::version::Version;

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
    label: Label,
    store: Store,
}

struct Work {
    draft: Draft,
    spill: Spill,
}

impl Store {
    /// Starts a version that can be larger than memory.
    pub fn bulk(&self) -> Result<Bulk> {
        let id = self.writer()?.keeper().dir().random()?;
        let work = Work { draft: Draft::new(self.writer()?, id, 0)?, spill: Spill::default() };
        let (prefix, label) = (DEFAULT_PREFIX.to_vec(), Label::default());
        Ok(Bulk {
            work: Ok(Box::new(work)),
            ranges: Vec::new(),
            prefix,
            label,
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
        let after = self.attempt(|work, _, _| Ok(work.spill.count()))?;
        self.ranges
            .push(RangeDelete { span: Span::between(&self.prefix, range.key_bounds()), after });
        Ok(())
    }

    /// Sets the keyspace of the calls that follow. `""` is the default one.
    pub fn set_keyspace(&mut self, name: &str) {
        self.prefix = self.label.keyspace_prefix(name);
    }

    /// Names the version's id, as [`Batch::set_version`](crate::Batch::set_version) does.
    pub fn set_version(&mut self, version: Version) {
        self.label.version = Some(version);
    }

    /// Gives the version a tag.
    pub fn set_tag(&mut self, tag: impl AsRef<[u8]>) {
        self.label.set_tag(tag.as_ref());
    }

    /// Sets the version's time, as [`Batch::set_time`](crate::Batch::set_time) does.
    pub fn set_time(&mut self, time: SystemTime) {
        self.label.time = Some(time);
    }

    /// Makes the commit fail with [`Error::Conflict`] unless the head is still the state of `snapshot`.
    pub fn based_on(&mut self, snapshot: &Snapshot) {
        self.label.basis = Some(snapshot.basis());
    }

    /// Makes this the next version, and returns its id. Errors mean what they do for [`Store::commit`].
    pub fn commit(self) -> Result<Version> {
        let Self { work, ranges, label, store, .. } = self;
        let (writer, current) = (store.writer()?, &store.0.current);
        if let Some(oversized) = label.oversized {
            return Err(oversized.error());
        }
        let Work { mut draft, spill } = *work.map_err(|cause| ended_by(&cause))?;
        // Only range deletes depend on the head. Without them, others commit while the keys merge.
        let early_lock = (!ranges.is_empty()).then(|| store.lock_head()).transpose()?;
        if early_lock.is_some() {
            label.version_after(&current.peek().head)?;
            draft.delete_ranges(&current.load(), &ranges);
        }
        draft.file.expect_rows(spill.count());
        spill.drain(writer.keeper(), |key, place, entry| draft.add(key, place, |_| Ok(entry)))?;
        let _head = early_lock.map_or_else(|| store.lock_head(), Ok)?;
        let head = current.peek().head.clone();
        Ok(draft.commit(writer, &head, &label, store.0.options.durability)?.version())
    }

    fn push(
        &mut self,
        key: &[u8],
        entry: impl FnOnce(&mut table::Writer, Compression) -> Fast<Entry>,
    ) -> Result<()> {
        self.label.admits("key", key.len(), MAX_KEY);
        self.attempt(|work, store, prefix| {
            let entry = entry(&mut work.draft.file, store.0.options.compression)?;
            Ok(work.spill.push(store.writer()?.keeper(), prefix, key, entry)?)
        })
    }

    /// Does one step. If it fails, all that was written is removed at once.
    fn attempt<T>(
        &mut self,
        step: impl FnOnce(&mut Work, &Store, &[u8]) -> Result<T>,
    ) -> Result<T> {
        let refusal = self.label.oversized.map_or(Ok(()), |oversized| Err(oversized.error()));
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
        let keys = self.work.as_ref().map(|work| work.spill.count());
        f.debug_struct("Bulk")
            .field("keys", &keys)
            .field("store", &self.store)
            .finish_non_exhaustive()
    }
}
