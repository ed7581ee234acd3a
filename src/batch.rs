//! A set of changes that becomes one version.

use std::fmt;
use std::time::SystemTime;

use crate::key::{self, DEFAULT_PREFIX, MAX_KEY, MAX_KEYSPACE, Oversized, check_size};
use crate::range::KeyRange;
use crate::slice::Slice;
use crate::span::KeySpan;
use crate::version::Version;

/// What a write says about its version, beside the changes.
#[derive(Clone, Debug, Default)]
pub(crate) struct CommitOptions {
    pub version: Option<Version>,
    pub tag: Option<Slice>,
    pub time: Option<SystemTime>,
    pub base_version: Option<BaseVersion>,
    /// The first input that was past its limit. It fails the commit.
    pub oversized: Option<Oversized>,
}

/// The state that a write was based on.
#[derive(Clone, Copy, Debug)]
pub(crate) struct BaseVersion {
    pub version: Version,
    /// `None` if it could not be read, which makes the commit a conflict.
    pub fingerprint: Option<u128>,
}

impl CommitOptions {
    /// Whether an input is within its limit. If not, the commit will fail.
    #[inline]
    pub fn admits(&mut self, what: &'static str, size: usize, limit: usize) -> bool {
        check_size(what, size, limit).map_err(|too| self.oversized.get_or_insert(too)).is_ok()
    }

    pub fn set_tag(&mut self, tag: &[u8]) {
        if self.admits("tag", tag.len(), MAX_KEY) {
            self.tag = Some(tag.into());
        }
    }

    /// The prefix of a keyspace, or nothing if the name is refused.
    pub fn keyspace_prefix(&mut self, name: &str) -> Vec<u8> {
        let admitted = self.admits("keyspace name", name.len(), MAX_KEYSPACE);
        if admitted { key::keyspace_prefix(name) } else { Vec::new() }
    }
}

/// A put or a delete: a stored key in `Batch::bytes`, followed by the value if there is one.
#[derive(Clone, Copy, Debug)]
struct Point {
    at: usize,
    value_len: usize,
    key_len: u32,
    is_put: bool,
}

/// A put's or a delete's index among those of its write. Of two on one key, the higher counts.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct OpIndex(pub u64);

/// A range delete, which removes what the puts below the index `after` wrote.
#[derive(Clone, Debug)]
pub(crate) struct RangeDelete {
    pub span: KeySpan,
    pub after: OpIndex,
}

/// A row that must hold this value, and is written if it is absent.
#[derive(Clone, Debug)]
pub(crate) struct Declaration {
    pub keyspace: &'static str,
    pub key: Vec<u8>,
    pub value: Vec<u8>,
}

/// Changes that [`Store::commit`](crate::Store::commit) applies together, as one version.
///
/// Operations apply in order: the last one on a key wins. A key or tag of more than 65,535 bytes,
/// or a keyspace name of more than 255, makes the commit fail with
/// [`Error::TooLarge`](crate::Error::TooLarge).
///
/// ```
/// use varvemap::{Batch, Store};
///
/// # let dir = tempfile::tempdir()?;
/// let store = Store::open(&dir)?;
/// let mut batch = Batch::new();
/// batch.set_version(840_000).set_tag("halving");
/// batch.put("alice", "10").delete("bob");
/// batch.keyspace("names").put("alice", "Alice");
/// assert_eq!(store.commit(&batch)?, 840_000);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Default)]
pub struct Batch {
    bytes: Vec<u8>,
    points: Vec<Point>,
    ranges: Vec<RangeDelete>,
    /// Sorted by keyspace, key and value, with no repeats.
    declarations: Vec<Declaration>,
    commit_options: CommitOptions,
}

impl Batch {
    /// An empty batch. Committing it makes a version too.
    pub fn new() -> Self {
        Self::default()
    }

    /// Sets a key in the default keyspace.
    pub fn put(&mut self, key: impl AsRef<[u8]>, value: impl AsRef<[u8]>) -> &mut Self {
        self.push(DEFAULT_PREFIX, key.as_ref(), Some(value.as_ref()))
    }

    /// Removes a key from the default keyspace. It need not be there.
    pub fn delete(&mut self, key: impl AsRef<[u8]>) -> &mut Self {
        self.push(DEFAULT_PREFIX, key.as_ref(), None)
    }

    /// Removes the keys that the default keyspace holds in `range` at the moment of the commit.
    ///
    /// The commit writes one tombstone for each of those keys, so it takes time and disk space in
    /// proportion to their number, and bounded memory.
    pub fn delete_range(&mut self, range: impl KeyRange) -> &mut Self {
        self.push_range(DEFAULT_PREFIX, &range)
    }

    /// Names the version's id, which must be above the head. The default is the head plus one.
    ///
    /// A commit on the empty store may also be version 0, the [genesis](crate#versions).
    pub fn set_version(&mut self, version: Version) -> &mut Self {
        self.commit_options.version = Some(version);
        self
    }

    /// Gives the version a tag, such as a block hash or a release name.
    pub fn set_tag(&mut self, tag: impl AsRef<[u8]>) -> &mut Self {
        self.commit_options.set_tag(tag.as_ref());
        self
    }

    /// Sets the version's time. The default is the clock at the commit. A time before the parent
    /// version's is raised to it.
    pub fn set_time(&mut self, time: SystemTime) -> &mut Self {
        self.commit_options.time = Some(time);
        self
    }

    /// Writes to a named keyspace. It needs no creating, and `""` is the default one.
    pub fn keyspace(&mut self, name: &str) -> KeyspaceBatch<'_> {
        KeyspaceBatch { prefix: self.commit_options.keyspace_prefix(name), batch: self }
    }

    /// The number of operations.
    pub fn len(&self) -> usize {
        self.points.len() + self.ranges.len()
    }

    /// Whether there is no operation.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// Makes the batch as new, but keeps its memory.
    pub fn clear(&mut self) {
        self.bytes.clear();
        self.points.clear();
        self.ranges.clear();
        self.declarations.clear();
        self.commit_options = CommitOptions::default();
    }

    pub(crate) fn with_options(commit_options: CommitOptions) -> Self {
        Self { commit_options, ..Self::default() }
    }

    /// Adds a put or a delete of a stored key that is within the limits.
    #[inline]
    pub(crate) fn push_stored(&mut self, key: &[u8], value: Option<&[u8]>) {
        self.push(key, &[], value);
    }

    /// Adds a range delete of stored keys.
    pub(crate) fn push_span(&mut self, span: KeySpan) {
        self.ranges.push(RangeDelete { span, after: OpIndex(self.points.len() as u64) });
    }

    /// Has the commit write this row if it is absent, and fail if it holds another value.
    pub(crate) fn declare(&mut self, keyspace: &'static str, key: &[u8], value: &[u8]) {
        let order = |d: &Declaration| (d.keyspace, &*d.key, &*d.value).cmp(&(keyspace, key, value));
        if let Err(at) = self.declarations.binary_search_by(order)
            && self.commit_options.admits("key", key.len(), MAX_KEY)
        {
            let (key, value) = (key.to_vec(), value.to_vec());
            self.declarations.insert(at, Declaration { keyspace, key, value });
        }
    }

    pub(crate) fn ranges(&self) -> &[RangeDelete] {
        &self.ranges
    }

    pub(crate) fn declarations(&self) -> &[Declaration] {
        &self.declarations
    }

    pub(crate) fn commit_options(&self) -> &CommitOptions {
        &self.commit_options
    }

    pub(crate) fn set_base_version(&mut self, base: BaseVersion) {
        self.commit_options.base_version = Some(base);
    }

    /// How many puts and deletes there are.
    pub(crate) fn point_count(&self) -> usize {
        self.points.len()
    }

    /// The stored key and the value of the put or delete with this index.
    #[inline]
    pub(crate) fn point(&self, index: usize) -> (&[u8], Option<&[u8]>) {
        let point = self.points[index];
        let (key, rest) = self.bytes[point.at..].split_at(point.key_len as usize);
        (key, point.is_put.then(|| &rest[..point.value_len]))
    }

    /// The size of all keys and values together.
    pub(crate) fn byte_len(&self) -> usize {
        self.bytes.len()
    }

    #[inline]
    fn push(&mut self, prefix: &[u8], key: &[u8], value: Option<&[u8]>) -> &mut Self {
        // A refused operation still counts, but its bytes are not worth a copy.
        let admitted = self.commit_options.admits("key", key.len(), MAX_KEY);
        let (key, value) = if admitted { (key, value) } else { (&[][..], None) };
        let bytes = value.unwrap_or_default();
        self.points.push(Point {
            at: self.bytes.len(),
            value_len: bytes.len(),
            key_len: (prefix.len() + key.len()) as u32,
            is_put: value.is_some(),
        });
        self.bytes.extend_from_slice(prefix);
        self.bytes.extend_from_slice(key);
        self.bytes.extend_from_slice(bytes);
        self
    }

    fn push_range(&mut self, prefix: &[u8], range: &impl KeyRange) -> &mut Self {
        self.push_span(KeySpan::between(prefix, range.key_bounds()));
        self
    }
}

/// Puts each pair into the default keyspace.
impl<K: AsRef<[u8]>, V: AsRef<[u8]>> Extend<(K, V)> for Batch {
    fn extend<I: IntoIterator<Item = (K, V)>>(&mut self, rows: I) {
        for (key, value) in rows {
            self.put(key, value);
        }
    }
}

impl<K: AsRef<[u8]>, V: AsRef<[u8]>> FromIterator<(K, V)> for Batch {
    fn from_iter<I: IntoIterator<Item = (K, V)>>(rows: I) -> Self {
        let mut batch = Self::new();
        batch.extend(rows);
        batch
    }
}

impl fmt::Debug for Batch {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Batch")
            .field("len", &self.len())
            .field("version", &self.commit_options.version)
            .field("tag", &self.commit_options.tag)
            .finish_non_exhaustive()
    }
}

/// The part of a [`Batch`] that writes to one keyspace.
#[derive(Debug)]
pub struct KeyspaceBatch<'a> {
    batch: &'a mut Batch,
    prefix: Vec<u8>,
}

impl KeyspaceBatch<'_> {
    /// Sets a key.
    pub fn put(&mut self, key: impl AsRef<[u8]>, value: impl AsRef<[u8]>) -> &mut Self {
        self.batch.push(&self.prefix, key.as_ref(), Some(value.as_ref()));
        self
    }

    /// Removes a key. It need not be there.
    pub fn delete(&mut self, key: impl AsRef<[u8]>) -> &mut Self {
        self.batch.push(&self.prefix, key.as_ref(), None);
        self
    }

    /// Removes the keys in `range`, as [`Batch::delete_range`] does.
    pub fn delete_range(&mut self, range: impl KeyRange) -> &mut Self {
        self.batch.push_range(&self.prefix, &range);
        self
    }
}
