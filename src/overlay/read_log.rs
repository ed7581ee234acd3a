//! What a transaction, its clones and their snapshots have read from their base.

use std::sync::{Arc, Mutex};

use crate::slice::Slice;
use crate::span::KeySpan;
use crate::sync::lock;
use crate::table::Direction;

/// The log holds this many different keys and stretches. An iterator has a stretch at each end, so
/// that makes room for the 100,000 reads that users are promised.
const CAPACITY: usize = 200_000;

/// Reads are only appended. Repeats are dropped when there are twice as many as it holds.
#[derive(Default)]
pub(crate) struct ReadLog(Mutex<Entries>);

#[derive(Default)]
struct Entries {
    read: KeySet,
    /// The stretches of iterators, which grow for as long as those live.
    stretches: Vec<Arc<Mutex<Passed>>>,
    /// Whether it counts as having read all. It then lists nothing.
    is_everything: bool,
}

/// Stored keys, and spans of them.
#[derive(Clone, Default)]
pub(crate) struct KeySet {
    pub keys: Vec<Slice>,
    pub spans: Vec<KeySpan>,
    /// How many rows the iterators returned from the spans.
    rows: u64,
}

struct Passed {
    span: KeySpan,
    rows: u64,
}

/// The keys that one end of an iterator has passed over.
pub(crate) struct Stretch {
    passed: Arc<Mutex<Passed>>,
    direction: Direction,
}

impl ReadLog {
    #[inline]
    pub fn add_key(&self, key: &[u8]) {
        self.add(|entries| entries.read.keys.push(key.into()));
    }

    /// Starts an empty stretch at the end of `span` from which `direction` leads.
    pub fn add_stretch(&self, span: &KeySpan, direction: Direction) -> Stretch {
        let from = if direction == Direction::Forward { &span.start } else { &span.end };
        let span = KeySpan { start: from.clone(), end: from.clone() };
        let passed = Arc::new(Mutex::new(Passed { span, rows: 0 }));
        self.add(|entries| entries.stretches.push(Arc::clone(&passed)));
        Stretch { passed, direction }
    }

    /// For a read that any commit can change.
    pub fn add_everything(&self) {
        *lock(&self.0) = Entries { is_everything: true, ..Entries::default() };
    }

    /// All that has been read, in order and with no repeats, or `None` if that is everything.
    pub fn key_set(&self) -> Option<KeySet> {
        let entries = lock(&self.0);
        let mut read = entries.read.clone();
        entries.stretches.iter().for_each(|passed| read.add_passed(&lock(passed)));
        read.normalize();
        (!entries.is_everything).then_some(read)
    }

    #[inline]
    fn add(&self, add: impl FnOnce(&mut Entries)) {
        let mut entries = lock(&self.0);
        if !entries.is_everything {
            add(&mut entries);
            if entries.len() >= 2 * CAPACITY {
                entries.shrink();
            }
        }
    }
}

impl Entries {
    fn len(&self) -> usize {
        self.read.keys.len() + self.read.spans.len() + self.stretches.len()
    }

    #[cold]
    fn shrink(&mut self) {
        for ended in self.stretches.extract_if(.., |passed| Arc::strong_count(passed) == 1) {
            self.read.add_passed(&lock(&ended));
        }
        self.read.normalize();
        if self.len() > CAPACITY {
            *self = Self { is_everything: true, ..Self::default() };
        }
    }
}

impl KeySet {
    /// Sorts both lists, and joins what overlaps in each.
    pub fn normalize(&mut self) {
        self.keys.sort_unstable();
        self.keys.dedup();
        self.spans.retain(|span| !span.is_empty());
        self.spans.sort_unstable_by(|a, b| a.start.cmp(&b.start));
        self.spans.dedup_by(|next, kept| {
            let touches = next.start <= kept.end;
            if touches && next.end > kept.end {
                kept.end = std::mem::take(&mut next.end);
            }
            touches
        });
    }

    /// The set must be normalized.
    pub fn contains(&self, key: &[u8]) -> bool {
        let before = self.spans.partition_point(|span| &span.start[..] <= key);
        self.spans[..before].last().is_some_and(|span| key < &span.end[..])
            || self.keys.binary_search_by(|other| other[..].cmp(key)).is_ok()
    }

    /// About how many rows it takes to read it all again.
    pub fn cost(&self) -> u64 {
        (self.keys.len() + self.spans.len()) as u64 + self.rows
    }

    fn add_passed(&mut self, passed: &Passed) {
        self.spans.push(passed.span.clone());
        self.rows += passed.rows;
    }
}

impl Stretch {
    /// Extends it over the row with this key.
    #[inline]
    pub fn pass(&self, key: &[u8]) {
        let Passed { span, rows } = &mut *lock(&self.passed);
        *rows += 1;
        let forward = self.direction == Direction::Forward;
        let edge = if forward { &mut span.end } else { &mut span.start };
        edge.clear();
        edge.extend_from_slice(key);
        if forward {
            edge.push(0);
        }
    }

    /// Extends it over the iterator's whole range.
    pub fn pass_all(&self, span: &KeySpan) {
        lock(&self.passed).span.clone_from(span);
    }
}
