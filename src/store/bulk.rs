//! One version of any size.

use std::fmt;
use std::io::Read;
use std::mem;
use std::sync::Arc;
use std::time::SystemTime;

use super::handle::Store;
use crate::batch::{Batch, CommitOptions, RangeDelete};
use crate::catalog::Catalog;
use crate::error::{BoxedResult, Error, Result};
use crate::key::{
    DEFAULT_PREFIX, MAX_KEY, RECORDS_KEYSPACE, is_records_prefix, keyspace_prefix, prefix_of,
};
use crate::options::Compression;
use crate::range::KeyRange;
use crate::read::Snapshot;
use crate::span::KeySpan;
use crate::table::{self, Entry};
use crate::version::Version;
use crate::write::{ExternalSorter, UpdateBuilder, resolve_declarations};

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
    /// The tables that it writes, and a copy of its own operations on their records.
    records: Batch,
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
            records: Batch::new(),
            commit_options,
            store: self.clone(),
        })
    }
}

impl Bulk {
    /// Sets a key.
    pub fn put(&mut self, key: impl AsRef<[u8]>, value: impl AsRef<[u8]>) -> Result<()> {
        let (key, value) = (key.as_ref(), value.as_ref());
        if is_records_prefix(&self.prefix) {
            self.records.keyspace(RECORDS_KEYSPACE).put(key, value);
        }
        self.push(key, |file, compression| file.value(value, compression))
    }

    /// Sets a key to all that `value` gives. If that fails, its error is the source of an
    /// [`Error::Io`].
    pub fn put_reader(&mut self, key: impl AsRef<[u8]>, mut value: impl Read) -> Result<()> {
        let key = key.as_ref();
        let failed =
            |error| Error::io(format!("the reader for key \"{}\"", key.escape_ascii()), error);
        if is_records_prefix(&self.prefix) {
            let mut record = Vec::new();
            value.read_to_end(&mut record).map(drop).or_else(|error| self.fail(failed(error)))?;
            return self.put(key, record);
        }
        self.push(key, |file, compression| file.value_from(&mut value, compression, failed))
    }

    /// Removes a key. It need not be there.
    pub fn delete(&mut self, key: impl AsRef<[u8]>) -> Result<()> {
        if is_records_prefix(&self.prefix) {
            self.records.keyspace(RECORDS_KEYSPACE).delete(&key);
        }
        self.push(key.as_ref(), |_, _| Ok(Entry::TOMBSTONE))
    }

    /// Removes the keys in `range`, as [`Batch::delete_range`](crate::Batch::delete_range) does.
    pub fn delete_range(&mut self, range: impl KeyRange) -> Result<()> {
        let after = self.attempt(|work, _, _| Ok(work.sorter.next_op()))?;
        self.ranges
            .push(RangeDelete { span: KeySpan::between(&self.prefix, range.key_bounds()), after });
        if is_records_prefix(&self.prefix) {
            self.records.keyspace(RECORDS_KEYSPACE).delete_range(range);
        }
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
    pub fn commit(mut self) -> Result<Version> {
        let records = mem::take(&mut self.records);
        let missing = self.attempt(|_, store, _| missing_records(&records, &*store.catalog()?))?;
        self.prefix = keyspace_prefix(RECORDS_KEYSPACE);
        missing.iter().try_for_each(|(table, record)| self.put(table, record))?;

        let Self { work, ranges, commit_options, store, .. } = self;
        let Work { update, sorter } = *work.map_err(|cause| ended_by(&cause))?;
        // The keys merge outside the commit lock, so the records can have changed since.
        let check = |catalog: &Arc<Catalog>| match missing_records(&records, catalog)?
            .iter()
            .find(|row| !missing.contains(row))
        {
            Some((table, _)) => Err(Error::codec(
                &String::from_utf8_lossy(table),
                "its record was removed during this commit; load it again",
            )),
            None => Ok(()),
        };
        let writer = store.writer()?;
        Ok(writer.commit_unsorted(update, sorter, &ranges, &commit_options, check)?.version())
    }

    /// Fails if the table would have another record than this, were the load committed now.
    pub(crate) fn check_record(&mut self, table: &str, record: &str) -> Result<()> {
        self.commit_options.keyspace_prefix(table);
        let mut records = self.records.clone();
        records.declare(RECORDS_KEYSPACE, table.as_bytes(), record.as_bytes());
        self.attempt(|_, store, _| missing_records(&records, &*store.catalog()?).map(drop))
    }

    /// Has the commit write the table's record if it is absent, and fail if it is another.
    pub(crate) fn declare(&mut self, table: &str, record: &str) {
        self.records.declare(RECORDS_KEYSPACE, table.as_bytes(), record.as_bytes());
    }

    /// Has the calls of `write` go to the keyspace with this prefix.
    pub(crate) fn with_prefix<T>(
        &mut self,
        prefix: &mut Vec<u8>,
        write: impl FnOnce(&mut Self) -> T,
    ) -> T {
        mem::swap(&mut self.prefix, prefix);
        let result = write(self);
        mem::swap(&mut self.prefix, prefix);
        result
    }

    /// Ends the load with this error, unless an earlier one has.
    pub(crate) fn fail(&mut self, error: Error) -> Result<()> {
        self.attempt(|_, _, _| Err(error))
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
            self.store.own_writer().inspect(|writer| writer.note_failure(error));
        }
        result
    }
}

/// The tables that `records` declares and that the head lacks, each with its record. A table that
/// has another record is an error.
fn missing_records(records: &Batch, catalog: &Catalog) -> Result<Vec<(Vec<u8>, Vec<u8>)>> {
    let resolved = resolve_declarations(records, catalog)?;
    let added = (records.point_count()..resolved.point_count()).map(|op| resolved.point(op));
    let row = |(key, record): (&[u8], Option<&[u8]>)| {
        (key[prefix_of(key).len()..].to_vec(), record.unwrap_or_default().to_vec())
    };
    Ok(added.map(row).collect())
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
