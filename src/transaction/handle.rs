//! Beginning a transaction, and its reads and writes.

use std::fmt;
use std::sync::{Arc, OnceLock};
use std::time::SystemTime;

use super::records::TableRecords;
use crate::batch::{Batch, CommitOptions};
use crate::error::Result;
use crate::key::{
    DEFAULT_PREFIX, MAX_KEY, MAX_KEYSPACE, RECORDS_KEYSPACE, is_records_prefix, keyspace_prefix,
    with_stored,
};
use crate::overlay::ReadLog;
use crate::range::KeyRange;
use crate::read::{Iter, Keyspace, Layer, Parent, PendingState, PendingView, Snapshot, Source};
use crate::slice::Slice;
use crate::span::KeySpan;
use crate::store::Store;
use crate::version::Version;

/// Writes that can be read before they are committed, and that become one version.
///
/// A transaction is a base snapshot and a sorted map in memory. It blocks nobody and writes no file
/// until its [`commit`](Self::commit), which fails if what it read has changed since. Dropping it
/// instead leaves no trace. It holds a clone of the [`Store`], which so stays open.
///
/// ```
/// # let dir = tempfile::tempdir()?;
/// # let store = varvemap::Store::open(&dir)?;
/// store.put("bob", "5")?;
/// let mut block = store.begin();
/// block.put("alice", "7").delete("bob");
/// assert_eq!(block.get("bob")?, None);
///
/// let savepoint = block.clone();
/// block.put("carol", "1");
/// block = savepoint;
///
/// let mut next = store.begin_on(&block.snapshot());
/// next.put("dave", "2");
/// block.commit()?;
/// next.commit()?;
/// assert_eq!(store.snapshot().len()?, 2);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
///
/// A clone takes constant time, and so makes a savepoint. Clones share one record of reads, since a
/// read that was undone has still steered the program. Each can be committed, and is judged on its own.
///
/// An iterator sees the transaction as it was when the iterator was made, so a loop can delete the
/// rows that it meets. That is also faster than asking for the first row again and again, which
/// passes all the deleted ones each time.
///
/// The limits of a [`Batch`] hold here too. An operation past one has no effect, and makes the commit
/// fail with [`Error::TooLarge`](crate::Error::TooLarge).
pub struct Transaction {
    pub(super) layer: Layer,
    pub(super) parent: Parent,
    /// Made for the first clone or snapshot, and let go at the next write.
    pub(super) state: OnceLock<Arc<PendingState>>,
    pub(super) log: Arc<ReadLog>,
    records: TableRecords,
    options: CommitOptions,
    pub(super) store: Store,
}

impl Store {
    /// Begins a transaction on the head. On a read-only handle only its `commit` fails.
    pub fn begin(&self) -> Transaction {
        self.begin_on(&self.snapshot())
    }

    /// Begins a transaction on a kept version, or on another transaction's
    /// [`snapshot`](Transaction::snapshot). In that case it can be committed once the other has been.
    ///
    /// This is no read of the other transaction, and neither is what the new one reads. A read looks
    /// at each uncommitted transaction below, so its time grows with their number.
    pub fn begin_on(&self, base: &Snapshot) -> Transaction {
        let (base, parent) = base.source().as_base();
        Transaction {
            layer: Layer::on(base),
            parent,
            state: OnceLock::new(),
            log: Arc::default(),
            records: TableRecords::default(),
            options: CommitOptions::default(),
            store: self.clone(),
        }
    }
}

impl Transaction {
    /// Sets a key in the default keyspace.
    pub fn put(&mut self, key: impl AsRef<[u8]>, value: impl AsRef<[u8]>) -> &mut Self {
        self.write_in(DEFAULT_PREFIX, key.as_ref(), Some(value.as_ref()))
    }

    /// Removes a key from the default keyspace. It need not be there.
    pub fn delete(&mut self, key: impl AsRef<[u8]>) -> &mut Self {
        self.write_in(DEFAULT_PREFIX, key.as_ref(), None)
    }

    /// Removes the keys in `range` from the default keyspace, without reading them. As for
    /// [`Batch::delete_range`], those are the keys that the head has at the commit.
    pub fn delete_range(&mut self, range: impl KeyRange) -> &mut Self {
        self.delete_range_in(DEFAULT_PREFIX, &range)
    }

    /// Names the version's id, which must be above the head. The default is the head plus one.
    pub fn set_version(&mut self, version: Version) -> &mut Self {
        self.options.version = Some(version);
        self
    }

    /// Gives the version a tag, such as a block hash or a release name.
    pub fn set_tag(&mut self, tag: impl AsRef<[u8]>) -> &mut Self {
        self.options.set_tag(tag.as_ref());
        self
    }

    /// Sets the version's time, as [`Batch::set_time`] does.
    pub fn set_time(&mut self, time: SystemTime) -> &mut Self {
        self.options.time = Some(time);
        self
    }

    /// The value of a key in the default keyspace.
    pub fn get(&self, key: impl AsRef<[u8]>) -> Result<Option<Slice>> {
        self.get_in(DEFAULT_PREFIX, key.as_ref())
    }

    /// Whether a key in the default keyspace has a value. For conflicts it counts as a `get`.
    pub fn contains_key(&self, key: impl AsRef<[u8]>) -> Result<bool> {
        self.contains_key_in(DEFAULT_PREFIX, key.as_ref())
    }

    /// The values of several keys, in their order. This is faster than a `get` for each.
    pub fn get_many<K: AsRef<[u8]>>(&self, keys: &[K]) -> Result<Vec<Option<Slice>>> {
        self.get_many_in(DEFAULT_PREFIX, keys)
    }

    /// Every row of the default keyspace, in key order.
    pub fn iter(&self) -> Iter {
        self.snapshot().iter()
    }

    /// The rows whose keys lie in `range`, in key order. An inverted range is empty.
    pub fn range(&self, range: impl KeyRange) -> Iter {
        self.snapshot().range(range)
    }

    /// The rows whose keys start with `prefix`, in key order.
    pub fn prefix(&self, prefix: impl AsRef<[u8]>) -> Iter {
        self.snapshot().prefix(prefix)
    }

    /// The row with the lowest key in the default keyspace.
    pub fn first_key_value(&self) -> Result<Option<(Slice, Slice)>> {
        self.snapshot().first_key_value()
    }

    /// The row with the highest key in the default keyspace.
    pub fn last_key_value(&self) -> Result<Option<(Slice, Slice)>> {
        self.snapshot().last_key_value()
    }

    /// Its base and its writes so far, in constant time. Reads through it count as its own.
    ///
    /// This is an ordinary [`Snapshot`] of a *pending* state, so code that reads committed state reads
    /// it unchanged. Its [`version`](Snapshot::version) is the id that it would get on its base, and
    /// stays so. Its fingerprint is no committed version's, so [`Batch::based_on`] it always conflicts,
    /// and [`Store::wait_for_change`] returns at once. If a bad id or an oversized key would fail the
    /// commit, [`info`](Snapshot::info) gives that error, and reads still work.
    ///
    /// ```
    /// # let dir = tempfile::tempdir()?;
    /// # let store = varvemap::Store::open(&dir)?;
    /// let mut block = store.begin();
    /// block.put("alice", "7").keyspace("names").put("alice", "Alice");
    /// let pending = block.snapshot();
    /// assert_eq!(pending.version(), 1);
    /// assert_eq!(store.snapshot().diff(&pending).count(), 2);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn snapshot(&self) -> Snapshot {
        let time = Some(self.options.time.unwrap_or_else(SystemTime::now)).max(self.parent.time);
        Snapshot::of(Source::Pending(Arc::new(PendingView {
            layer: self.layer.clone(),
            state: Arc::clone(self.shared_state()),
            parent: self.parent,
            options: CommitOptions { time, ..self.options.clone() },
            log: Arc::downgrade(&self.log),
        })))
    }

    /// Its own writes, id, tag and time, with no check of its reads.
    ///
    /// Committing the batch is no commit of the transaction, so those begun on it stay in conflict.
    pub fn to_batch(&self) -> Batch {
        let mut batch = Batch::with_options(self.options.clone());
        self.layer.writes.ranges().into_iter().for_each(|span| batch.push_span(span));
        self.layer.writes.for_each_point(|key, value| {
            if !self.records.is_implied(key) {
                batch.push_stored(key, value.map(|value| &value[..]));
            }
        });
        self.records.declare_in(&mut batch);
        batch
    }

    fn shared_state(&self) -> &Arc<PendingState> {
        self.state.get_or_init(|| Arc::new(PendingState::new(self.layer.clone())))
    }
}

/// The same calls for the keyspace with a given prefix.
impl Transaction {
    #[inline]
    pub(crate) fn get_in(&self, prefix: &[u8], key: &[u8]) -> Result<Option<Slice>> {
        self.layer.find(Some(&self.log), prefix, key, |value| value.read())
    }

    pub(crate) fn contains_key_in(&self, prefix: &[u8], key: &[u8]) -> Result<bool> {
        Ok(self.layer.find(Some(&self.log), prefix, key, |_| Ok(()))?.is_some())
    }

    pub(crate) fn get_many_in<K: AsRef<[u8]>>(
        &self,
        prefix: &[u8],
        keys: &[K],
    ) -> Result<Vec<Option<Slice>>> {
        self.layer.get_many(Some(&self.log), prefix, keys)
    }

    pub(crate) fn rows_in(&self, prefix: &[u8]) -> Keyspace {
        self.snapshot().keyspace_with_prefix(prefix)
    }

    /// Puts a key, or with no value deletes it.
    pub(crate) fn write_in(
        &mut self,
        prefix: &[u8],
        key: &[u8],
        value: Option<&[u8]>,
    ) -> &mut Self {
        self.state.take();
        if self.admits_keyspace(prefix) && self.options.admits("key", key.len(), MAX_KEY) {
            with_stored(prefix, key, |key| {
                self.layer.writes.set(key, value.map(Slice::from));
                if is_records_prefix(prefix) {
                    self.records.after_write(&mut self.layer.writes, |other| other == key);
                }
            });
        }
        self
    }

    pub(crate) fn delete_range_in(&mut self, prefix: &[u8], range: &impl KeyRange) -> &mut Self {
        self.state.take();
        if self.admits_keyspace(prefix) {
            let span = KeySpan::between(prefix, range.key_bounds());
            self.layer.writes.delete_range(&span);
            if is_records_prefix(prefix) {
                self.records.after_write(&mut self.layer.writes, |key| span.contains(key));
            }
        }
        self
    }

    /// Whether the keyspace's name is within its limit. If not, the commit will fail.
    #[inline]
    pub(super) fn admits_keyspace(&mut self, prefix: &[u8]) -> bool {
        self.options.admits("keyspace name", prefix.len() - 1, MAX_KEYSPACE)
    }

    /// A table's record, which is no read.
    pub(crate) fn table_record(&self, table: &str) -> Result<Option<Slice>> {
        let prefix = keyspace_prefix(RECORDS_KEYSPACE);
        self.layer.find(None, &prefix, table.as_bytes(), |value| value.read())
    }

    /// Has the commit check a table's record. `is_shown` says whether [`Self::table_record`] found it.
    pub(crate) fn declare(&mut self, table: &'static str, record: &str, is_shown: bool) {
        self.state.take();
        if self.options.admits("keyspace name", table.len(), MAX_KEYSPACE) {
            self.records.declare(&mut self.layer.writes, table, record, is_shown);
        }
    }
}

impl Clone for Transaction {
    fn clone(&self) -> Self {
        Self {
            layer: self.layer.clone(),
            parent: self.parent,
            // Until either writes, a commit of one is a commit of the other's snapshots too.
            state: Arc::clone(self.shared_state()).into(),
            log: Arc::clone(&self.log),
            records: self.records.clone(),
            options: self.options.clone(),
            store: self.store.clone(),
        }
    }
}

impl fmt::Debug for Transaction {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Transaction")
            .field("base", &self.layer.base.version())
            .field("operations", &self.layer.writes.operations())
            .field("version", &self.options.version)
            .field("tag", &self.options.tag)
            .finish_non_exhaustive()
    }
}
