//! The whole store at one version.

use std::fmt;

use super::diff::Diff;
use super::history::History;
use super::iter::Iter;
use super::keyspace::Keyspace;
use super::reader::ValueReader;
use super::source::Source;
use super::stack_scan::StackScan;
use super::view::View;
use crate::batch::{BaseVersion, Batch};
use crate::error::Result;
use crate::key::{DEFAULT_PREFIX, keyspace_name, keyspace_prefix, prefix_of};
use crate::range::KeyRange;
use crate::slice::Slice;
use crate::span::KeySpan;
use crate::table::Direction;
use crate::version::{Version, VersionInfo};

/// The whole store at one version. Cheap to take and to clone.
///
/// A snapshot, and all that came from it, reads the same data until it is dropped, whatever is
/// committed, rolled back, cleaned up or closed meanwhile. Until then it holds disk space.
///
/// One from [`Transaction::snapshot`](crate::Transaction::snapshot) shows a version that is not yet
/// committed, and reads like any other.
///
/// ```
/// # let dir = tempfile::tempdir()?;
/// # let store = varvemap::Store::open(&dir)?;
/// store.commit(varvemap::Batch::new().put("alice", "10"))?;
/// let snapshot = store.snapshot();
/// store.rollback(0)?;
/// assert_eq!(snapshot.get("alice")?.unwrap(), b"10");
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone)]
pub struct Snapshot(Keyspace);

impl Snapshot {
    pub(crate) fn new(view: View) -> Self {
        Self::of(Source::Committed(view))
    }

    pub(crate) fn of(source: Source) -> Self {
        Self(Keyspace { source, prefix: DEFAULT_PREFIX.into() })
    }

    pub(crate) fn source(&self) -> &Source {
        &self.0.source
    }

    pub(crate) fn keyspace_with_prefix(self, prefix: &[u8]) -> Keyspace {
        Keyspace { prefix: prefix.into(), ..self.0 }
    }

    /// The state, as a write that is based on it remembers it.
    pub(crate) fn base_version(&self) -> BaseVersion {
        BaseVersion { version: self.version(), fingerprint: self.source().fingerprint().ok() }
    }

    /// The version's id.
    pub fn version(&self) -> Version {
        self.source().version()
    }

    /// The version's fingerprint, tag, time and number of changes.
    pub fn info(&self) -> Result<VersionInfo> {
        self.source().info()
    }

    /// A keyspace at this version. One that holds no key is empty, and `""` is the default one.
    pub fn keyspace(&self, name: &str) -> Keyspace {
        Keyspace { source: self.source().clone(), prefix: keyspace_prefix(name).into() }
    }

    /// The sorted names of the keyspaces that hold a key at this version.
    ///
    /// ```
    /// # let dir = tempfile::tempdir()?;
    /// # let store = varvemap::Store::open(&dir)?;
    /// let mut batch = varvemap::Batch::new();
    /// batch.put("alice", "10").keyspace("names").put("alice", "Alice");
    /// store.commit(&batch)?;
    /// assert_eq!(store.snapshot().keyspaces()?, ["", "names"]);
    /// assert_eq!(store.snapshot().keyspace("names").get("alice")?.unwrap(), b"Alice");
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn keyspaces(&self) -> Result<Vec<String>> {
        let (mut names, mut rest) = (Vec::new(), KeySpan::users());
        let stack = self.source().read_everything();
        loop {
            let mut scan = StackScan::new(stack.clone(), rest.clone(), Direction::Forward, false);
            scan.advance()?;
            let Some(prefix) = scan.key().map(prefix_of).filter(|prefix| prefix.ends_with(&[0]))
            else {
                return Ok(names);
            };
            names.push(keyspace_name(prefix));
            rest.start = KeySpan::starting_with(prefix.to_vec()).end;
        }
    }

    /// The changes that turn this state into `to`, in all keyspaces, sorted by keyspace and key.
    ///
    /// It works in either direction, across a rollback, and between two stores. While the versions
    /// between the two are kept, its cost follows their changes. Otherwise it reads both states.
    ///
    /// ```
    /// use varvemap::Batch;
    ///
    /// # let dir = tempfile::tempdir()?;
    /// # let store = varvemap::Store::open(&dir)?;
    /// store.commit(Batch::new().put("alice", "10").put("bob", "5"))?;
    /// let before = store.snapshot();
    /// store.commit(Batch::new().put("alice", "10").delete("bob"))?;
    ///
    /// let changes = before.diff(&store.snapshot()).collect::<Result<Vec<_>, _>>()?;
    /// assert_eq!(changes.len(), 1);
    /// assert_eq!(changes[0].key, b"bob");
    /// assert_eq!(changes[0].new, None);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn diff(&self, to: &Snapshot) -> Diff {
        Diff::new([self, to].map(|side| side.source().read_everything()))
    }

    /// The value of a key in the default keyspace.
    pub fn get(&self, key: impl AsRef<[u8]>) -> Result<Option<Slice>> {
        self.0.get(key)
    }

    /// Whether a key in the default keyspace has a value. The value is not read.
    pub fn contains_key(&self, key: impl AsRef<[u8]>) -> Result<bool> {
        self.0.contains_key(key)
    }

    /// The values of several keys, in their order. This is faster than a `get` for each.
    ///
    /// ```
    /// # let dir = tempfile::tempdir()?;
    /// # let store = varvemap::Store::open(&dir)?;
    /// store.commit(varvemap::Batch::new().put("bob", "5"))?;
    /// let values = store.snapshot().get_many(&["alice", "bob"])?;
    /// assert_eq!(values, [None, Some(b"5"[..].into())]);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn get_many<K: AsRef<[u8]>>(&self, keys: &[K]) -> Result<Vec<Option<Slice>>> {
        self.0.get_many(keys)
    }

    /// A key's value as a stream, for one that is too large to hold in memory.
    ///
    /// ```
    /// use std::io::{Read, Seek, SeekFrom};
    ///
    /// # let dir = tempfile::tempdir()?;
    /// # let store = varvemap::Store::open(&dir)?;
    /// store.commit(varvemap::Batch::new().put("film", "a long story: the end"))?;
    /// let mut film = store.snapshot().reader("film")?.unwrap();
    /// film.seek(SeekFrom::End(-7))?;
    /// assert_eq!(std::io::read_to_string(film)?, "the end");
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn reader(&self, key: impl AsRef<[u8]>) -> Result<Option<ValueReader>> {
        self.0.reader(key)
    }

    /// Every row of the default keyspace, in key order.
    pub fn iter(&self) -> Iter {
        self.0.iter()
    }

    /// The rows whose keys lie in `range`, in key order. An inverted range is empty.
    ///
    /// ```
    /// # let dir = tempfile::tempdir()?;
    /// # let store = varvemap::Store::open(&dir)?;
    /// store.commit(varvemap::Batch::new().put("a", "1").put("b", "2").put("c", "3"))?;
    /// let (key, value) = store.snapshot().range("a".."c").next_back().unwrap()?;
    /// assert!(key == b"b" && value == b"2");
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn range(&self, range: impl KeyRange) -> Iter {
        self.0.range(range)
    }

    /// The rows whose keys start with `prefix`, in key order.
    pub fn prefix(&self, prefix: impl AsRef<[u8]>) -> Iter {
        self.0.prefix(prefix)
    }

    /// The number of keys in the default keyspace. It counts them, so its time follows that number.
    /// No value is read.
    ///
    /// ```
    /// # let dir = tempfile::tempdir()?;
    /// # let store = varvemap::Store::open(&dir)?;
    /// store.commit(&[("b", "2"), ("a", "1")].into_iter().collect())?;
    /// let snapshot = store.snapshot();
    /// assert_eq!(snapshot.len()?, 2);
    /// assert_eq!(snapshot.first_key_value()?.unwrap().0, "a");
    /// assert_eq!(snapshot.last_key_value()?.unwrap().1, "2");
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn len(&self) -> Result<u64> {
        self.0.len()
    }

    /// Whether the default keyspace has no key.
    pub fn is_empty(&self) -> Result<bool> {
        self.0.is_empty()
    }

    /// The row with the lowest key in the default keyspace.
    pub fn first_key_value(&self) -> Result<Option<(Slice, Slice)>> {
        self.0.first_key_value()
    }

    /// The row with the highest key in the default keyspace.
    pub fn last_key_value(&self) -> Result<Option<(Slice, Slice)>> {
        self.0.last_key_value()
    }

    /// Each put or delete of the key up to this version, newest first. The changes up to the oldest
    /// version appear as one, under its id, if they leave a value.
    ///
    /// ```
    /// use varvemap::Batch;
    ///
    /// # let dir = tempfile::tempdir()?;
    /// # let store = varvemap::Store::open(&dir)?;
    /// store.commit(Batch::new().put("alice", "10"))?;
    /// store.commit(Batch::new().put("bob", "5"))?;
    /// store.commit(Batch::new().delete("alice"))?;
    /// let history = store.snapshot().history("alice").collect::<Result<Vec<_>, _>>()?;
    /// assert_eq!(history, [(3, None), (1, Some(b"10"[..].into()))]);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn history(&self, key: impl AsRef<[u8]>) -> History {
        self.0.history(key)
    }
}

impl IntoIterator for &Snapshot {
    type Item = Result<(Slice, Slice)>;
    type IntoIter = Iter;

    fn into_iter(self) -> Iter {
        self.iter()
    }
}

impl fmt::Debug for Snapshot {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Snapshot").field(self.source()).finish()
    }
}

impl Batch {
    /// Makes the commit fail with [`Error::Conflict`](crate::Error::Conflict) unless the head is
    /// still the state of `snapshot`. So threads can read, modify and write safely.
    ///
    /// ```
    /// use varvemap::{Batch, Error};
    ///
    /// # let dir = tempfile::tempdir()?;
    /// # let store = varvemap::Store::open(&dir)?;
    /// let seen = store.snapshot();
    /// store.commit(Batch::new().based_on(&seen).put("seat", "alice"))?;
    /// let late = store.commit(Batch::new().based_on(&seen).put("seat", "bob"));
    /// assert!(matches!(late, Err(Error::Conflict { .. })));
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn based_on(&mut self, snapshot: &Snapshot) -> &mut Self {
        self.set_base_version(snapshot.base_version());
        self
    }
}
