//! The net effect of a sequence of puts, deletes and range deletes.

use super::tree::{Cursor, Tree};
use crate::slice::Slice;
use crate::span::KeySpan;
use crate::table::Direction;

/// Walks the puts and the deletes, which have no value.
pub(crate) type PointCursor = Cursor<Option<Slice>>;

/// Range deletes, and then puts and deletes, all by stored key. A clone takes constant time.
#[derive(Clone, Default)]
pub(crate) struct Writes {
    /// From each range's start to its end. No two touch.
    ranges: Tree<Slice>,
    /// Each is later than any range that covers it, as a range delete removes the earlier ones.
    points: Tree<Option<Slice>>,
    operations: u64,
}

impl Writes {
    /// Puts a key, or with no value deletes it.
    #[inline]
    pub fn set(&mut self, key: &[u8], value: Option<Slice>) {
        self.operations += 1;
        self.points.insert(key, value);
    }

    pub fn delete_range(&mut self, span: &KeySpan) {
        if span.is_empty() {
            return;
        }
        self.operations += 1;
        self.points.remove_range(&span.start, &span.end);
        let touching = |key| self.ranges.floor(key).filter(|(_, end)| key <= &end[..]);
        let start = touching(&span.start).map_or(&span.start[..], |(start, _)| start).to_vec();
        let end = Slice::from(touching(&span.end).map_or(&span.end[..], |(_, end)| end));
        self.ranges.remove_range(&start, &end);
        self.ranges.insert(&start, end);
    }

    /// Adds writes that come after these.
    pub fn apply(&mut self, later: &Self) {
        later.ranges().iter().for_each(|span| self.delete_range(span));
        later.for_each_point(|key, value| self.set(key, value.cloned()));
    }

    /// What the writes leave at a key, or `None` if they do not touch it.
    #[inline]
    pub fn get(&self, key: &[u8]) -> Option<Option<&Slice>> {
        self.point(key).or_else(|| self.range_over(key).map(|_| None))
    }

    /// The put or the delete of this very key.
    #[inline]
    pub fn point(&self, key: &[u8]) -> Option<Option<&Slice>> {
        self.points.get(key).map(Option::as_ref)
    }

    /// The start and the end of the deleted range that holds a key.
    #[inline]
    pub fn range_over(&self, key: &[u8]) -> Option<(&Slice, &Slice)> {
        self.ranges.floor(key).filter(|(_, end)| key < &end[..])
    }

    /// The deleted ranges, in order.
    pub fn ranges(&self) -> Vec<KeySpan> {
        let mut spans = Vec::new();
        let span =
            |start: &Slice, end: &Slice| KeySpan { start: start.to_vec(), end: end.to_vec() };
        self.ranges.for_each(|start, end| spans.push(span(start, end)));
        spans
    }

    /// Visits the puts and the deletes, in order.
    pub fn for_each_point(&self, mut visit: impl FnMut(&Slice, Option<&Slice>)) {
        self.points.for_each(|key, value| visit(key, value.as_ref()));
    }

    /// A cursor on the first point at or above `key`, or backward on the last one below it.
    pub fn seek(&self, key: &[u8], direction: Direction) -> PointCursor {
        self.points.seek(key, direction)
    }

    /// How many operations went into them, which is no less than they hold.
    pub fn operations(&self) -> u64 {
        self.operations
    }

    /// Whether one is a clone of the other, with no write since.
    pub fn is_same(&self, other: &Self) -> bool {
        self.points.is_same(&other.points) && self.ranges.is_same(&other.ranges)
    }
}
