//! One keyspace at one version.

use std::fmt;

use super::history::History;
use super::iter::Iter;
use super::point;
use super::reader::ValueReader;
use super::source::{PendingView, Source};
use super::value::Value;
use crate::error::Result;
use crate::key::{MAX_KEY, keyspace_name};
use crate::range::KeyRange;
use crate::slice::Slice;
use crate::span::KeySpan;

/// One keyspace at one version, from [`Snapshot::keyspace`](crate::Snapshot::keyspace).
///
/// It reads the same data until it is dropped. [`Snapshot`](crate::Snapshot) has the same methods
/// for the default keyspace, with examples.
#[derive(Clone)]
pub struct Keyspace {
    pub(super) source: Source,
    pub(super) prefix: Slice,
}

impl Keyspace {
    /// The key's value.
    pub fn get(&self, key: impl AsRef<[u8]>) -> Result<Option<Slice>> {
        match &self.source {
            Source::Committed(view) => {
                point::get(&view.catalog, view.seq, &self.prefix, key.as_ref())
            }
            Source::Pending(view) => self.find_pending(view, key.as_ref(), |value| value.read()),
        }
    }

    /// Whether the key has a value. The value is not read.
    pub fn contains_key(&self, key: impl AsRef<[u8]>) -> Result<bool> {
        Ok(self.find(key.as_ref(), |_| Ok(()))?.is_some())
    }

    /// The values of several keys, in their order. This is faster than a `get` for each.
    pub fn get_many<K: AsRef<[u8]>>(&self, keys: &[K]) -> Result<Vec<Option<Slice>>> {
        match &self.source {
            Source::Committed(view) => {
                point::get_many(&view.catalog, view.seq, &self.prefix, keys.iter().map(K::as_ref))
            }
            Source::Pending(view) => {
                view.layer.get_many(view.log.upgrade().as_deref(), &self.prefix, keys)
            }
        }
    }

    /// The key's value as a stream, for one that is too large to hold in memory.
    pub fn reader(&self, key: impl AsRef<[u8]>) -> Result<Option<ValueReader>> {
        self.find(key.as_ref(), |value| value.reader())
    }

    /// Every row, in key order.
    pub fn iter(&self) -> Iter {
        self.range(..)
    }

    /// The rows whose keys lie in `range`, in key order. An inverted range is empty.
    pub fn range(&self, range: impl KeyRange) -> Iter {
        self.rows(KeySpan::between(&self.prefix, range.key_bounds()))
    }

    /// The rows whose keys start with `prefix`, in key order.
    pub fn prefix(&self, prefix: impl AsRef<[u8]>) -> Iter {
        self.rows(KeySpan::starting_with(self.stored(prefix.as_ref())))
    }

    /// The number of keys. It counts them, so its time follows that number. No value is read.
    pub fn len(&self) -> Result<u64> {
        self.iter().keys().count_rest()
    }

    /// Whether there is no key.
    pub fn is_empty(&self) -> Result<bool> {
        Ok(self.iter().keys().next().transpose()?.is_none())
    }

    /// The row with the lowest key.
    pub fn first_key_value(&self) -> Result<Option<(Slice, Slice)>> {
        self.iter().next().transpose()
    }

    /// The row with the highest key.
    pub fn last_key_value(&self) -> Result<Option<(Slice, Slice)>> {
        self.iter().next_back().transpose()
    }

    /// Each put or delete of the key up to this version, newest first. The changes up to the oldest
    /// version appear as one, under its id, if they leave a value.
    pub fn history(&self, key: impl AsRef<[u8]>) -> History {
        History::new(self.source.read_everything(), self.stored(key.as_ref()))
    }

    /// A `get` that a transaction does not count as a read.
    pub(crate) fn get_unlogged(&self, key: &[u8]) -> Result<Option<Slice>> {
        match &self.source {
            Source::Committed(_) => self.get(key),
            Source::Pending(view) => view.layer.find(None, &self.prefix, key, |value| value.read()),
        }
    }

    #[inline]
    fn find<T>(&self, key: &[u8], take: impl FnOnce(Value) -> Result<T>) -> Result<Option<T>> {
        match &self.source {
            Source::Committed(view) => {
                let found = point::find(&view.catalog, view.seq, &self.prefix, key)?;
                found.map(|value| take(Value::stored(view, value))).transpose()
            }
            Source::Pending(view) => self.find_pending(view, key, take),
        }
    }

    #[inline(never)]
    fn find_pending<T>(
        &self,
        view: &PendingView,
        key: &[u8],
        take: impl FnOnce(Value) -> Result<T>,
    ) -> Result<Option<T>> {
        view.layer.find(view.log.upgrade().as_deref(), &self.prefix, key, take)
    }

    /// One byte past the limit matches as little as any longer key.
    fn stored(&self, key: &[u8]) -> Vec<u8> {
        [&self.prefix, &key[..key.len().min(MAX_KEY + 1)]].concat()
    }

    fn rows(&self, span: KeySpan) -> Iter {
        Iter::new(&self.source, span, self.prefix.len())
    }
}

impl IntoIterator for &Keyspace {
    type Item = Result<(Slice, Slice)>;
    type IntoIter = Iter;

    fn into_iter(self) -> Iter {
        self.iter()
    }
}

impl fmt::Debug for Keyspace {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Keyspace").field(&keyspace_name(&self.prefix)).field(&self.source).finish()
    }
}
