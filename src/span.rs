//! A range of stored keys.

use std::ops::Bound;

use crate::key::{MAX_KEY, TAG_ROW, VERSION_ROW};

/// The stored keys from `start` up to, and not including, `end`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct KeySpan {
    pub start: Vec<u8>,
    pub end: Vec<u8>,
}

impl KeySpan {
    /// Every key of every keyspace.
    pub fn users() -> Self {
        Self { start: Vec::new(), end: vec![TAG_ROW] }
    }

    /// Every row, the store's own too. No version row starts with as many 0xFF as the end has.
    pub fn everything() -> Self {
        Self { start: Vec::new(), end: vec![VERSION_ROW; 64] }
    }

    /// The keys between two bounds in the keyspace with this prefix.
    pub fn between(prefix: &[u8], (start, end): (Bound<&[u8]>, Bound<&[u8]>)) -> Self {
        // No key is longer than the limit, so a longer bound selects the same as its first bytes.
        let at = |key: &[u8]| [prefix, &key[..key.len().min(MAX_KEY + 1)]].concat();
        let after = |key: &[u8]| [&at(key)[..], &[0]].concat();
        Self {
            start: match start {
                Bound::Included(key) => at(key),
                Bound::Excluded(key) => after(key),
                Bound::Unbounded => prefix.to_vec(),
            },
            end: match end {
                Bound::Included(key) => after(key),
                Bound::Excluded(key) => at(key),
                Bound::Unbounded => successor(prefix.to_vec()),
            },
        }
    }

    /// The stored keys that start with these bytes, which begin with a keyspace's prefix.
    pub fn starting_with(start: Vec<u8>) -> Self {
        Self { end: successor(start.clone()), start }
    }

    /// The keys that are in both.
    pub fn intersection(&self, other: &Self) -> Self {
        Self {
            start: (&self.start).max(&other.start).clone(),
            end: (&self.end).min(&other.end).clone(),
        }
    }

    #[inline]
    pub fn contains(&self, key: &[u8]) -> bool {
        &self.start[..] <= key && key < &self.end[..]
    }

    pub fn is_empty(&self) -> bool {
        self.start >= self.end
    }
}

/// The lowest key above all that start with `bytes`. A keyspace's prefix ends in zero, so one exists.
fn successor(mut bytes: Vec<u8>) -> Vec<u8> {
    while bytes.pop_if(|byte| *byte == u8::MAX).is_some() {}
    if let Some(last) = bytes.last_mut() {
        *last += 1;
    }
    bytes
}
