//! The sorted keys of one node of a tree, laid out so that a search compares plain numbers.

use std::ops::Range;

use crate::key::{abbreviate, after, shared_len};
use crate::slice::Slice;

#[derive(Clone, Default)]
pub(super) struct NodeKeys {
    keys: Vec<Slice>,
    /// How many leading bytes all the keys share, at least.
    shared: usize,
    /// The eight bytes of each key that follow those.
    abbreviations: Vec<u64>,
}

impl NodeKeys {
    pub fn new(keys: Vec<Slice>) -> Self {
        let mut new = Self { keys, ..Self::default() };
        new.abbreviate_all();
        new
    }

    #[inline]
    pub fn as_slice(&self) -> &[Slice] {
        &self.keys
    }

    /// As `binary_search` on a slice.
    #[inline]
    pub fn search(&self, key: &[u8]) -> Result<usize, usize> {
        let Some(first) = self.keys.first() else { return Err(0) };
        let Some(rest) = after(&first[..self.shared], key) else {
            return Err(if key < &first[..] { 0 } else { self.keys.len() });
        };
        let wanted = abbreviate(rest);
        let start = self.abbreviations.partition_point(|&other| other < wanted);
        let ties = self.abbreviations[start..].iter().take_while(|&&other| other == wanted).count();
        let found = self.keys[start..start + ties].binary_search_by(|other| other[..].cmp(key));
        found.map(|at| start + at).map_err(|at| start + at)
    }

    /// How many keys lie below `key`, or with `inclusive` at or below it.
    #[inline]
    pub fn rank(&self, key: &[u8], inclusive: bool) -> usize {
        self.search(key).map_or_else(|at| at, |at| at + usize::from(inclusive))
    }

    #[inline]
    pub fn insert(&mut self, at: usize, key: Slice) {
        debug_assert_eq!(self.search(&key), Err(at), "the keys stay sorted");
        // A key between two others has all that those share.
        let abbreviation = if 0 < at && at < self.keys.len() {
            Some(abbreviate(&key[self.shared..]))
        } else {
            self.keys.first().and_then(|first| after(&first[..self.shared], &key)).map(abbreviate)
        };
        self.keys.insert(at, key);
        match abbreviation {
            Some(abbreviation) => self.abbreviations.insert(at, abbreviation),
            None => self.abbreviate_all(),
        }
    }

    pub fn remove(&mut self, places: Range<usize>) {
        self.keys.drain(places.clone());
        self.abbreviations.drain(places);
    }

    /// Keeps the keys before `at`, and returns the others.
    pub fn split_off(&mut self, at: usize) -> Vec<Slice> {
        let upper = self.keys.split_off(at);
        self.abbreviate_all();
        upper
    }

    fn abbreviate_all(&mut self) {
        let ends = self.keys.first().zip(self.keys.last());
        self.shared = ends.map_or(0, |(first, last)| shared_len(first, last));
        self.abbreviations.clear();
        self.abbreviations.extend(self.keys.iter().map(|key| abbreviate(&key[self.shared..])));
    }
}
