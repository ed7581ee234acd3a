//! The live keys of a span in one direction, a shard of the base at a time.
//!
//! A scan finds a few rows ahead of its caller, so that their values load meanwhile.

use std::ops::Range;

use super::view::{Layers, ValueRef, View};
use crate::error::{BoxedError, BoxedResult, Error};
use crate::fs::Prefetches;
use crate::span::KeySpan;
use crate::table::{Direction, Entry, Merge, SeqRange};

/// A scan starts with few rows ahead, as many callers want only one.
const FIRST_ROWS: usize = 2;
const MOST_ROWS: usize = 32;

#[derive(Debug)]
struct Found {
    key: Range<usize>,
    depth: usize,
    entry: Entry,
}

#[derive(Debug)]
pub(crate) struct Scan {
    view: View,
    /// The keys of the shards that are still to be opened.
    rest: KeySpan,
    direction: Direction,
    prefetches: bool,
    shard: usize,
    merge: Option<Merge>,
    seq_ranges: Vec<SeqRange>,
    keys: Vec<u8>,
    rows: Vec<Found>,
    /// How many of `rows` the caller has been given. It stands on the last of those.
    given: usize,
    ahead: usize,
    /// What the caller will meet after `rows`.
    error: Option<BoxedError>,
}

impl Scan {
    /// A scan before its first row. `prefetches` says whether the values will be read.
    pub fn new(view: View, span: KeySpan, direction: Direction, prefetches: bool) -> Self {
        Self {
            view,
            rest: span,
            direction,
            prefetches,
            shard: 0,
            merge: None,
            seq_ranges: Vec::new(),
            keys: Vec::new(),
            rows: Vec::new(),
            given: 0,
            ahead: FIRST_ROWS,
            error: None,
        }
    }

    /// Moves to the next row, and returns whether there is one.
    #[inline]
    pub fn advance(&mut self) -> BoxedResult<bool> {
        if self.given == self.rows.len() && !self.refill()? {
            return Ok(false);
        }
        self.given += 1;
        Ok(true)
    }

    /// The stored key of the row that the scan stands on.
    #[inline]
    pub fn key(&self) -> Option<&[u8]> {
        self.rows.get(self.given.wrapping_sub(1)).map(|row| &self.keys[row.key.clone()])
    }

    /// The value of that row, which must exist.
    #[inline(always)]
    pub(super) fn value(&self) -> BoxedResult<ValueRef<'_>> {
        let row = &self.rows[self.given - 1];
        Layers::new(&self.view.catalog, self.view.seq, self.shard).value(row.depth, row.entry)
    }

    /// The error for that row, if it lies where it must not.
    #[cold]
    pub(super) fn out_of_order(&self) -> BoxedError {
        let layers = Layers::new(&self.view.catalog, self.view.seq, self.shard);
        let path = layers.path(self.rows[self.given - 1].depth);
        path.map_or_else(
            |error| error,
            |path| Error::corrupt(path, "its keys are out of order").into(),
        )
    }

    #[inline(never)]
    fn refill(&mut self) -> BoxedResult<bool> {
        self.rows.clear();
        self.keys.clear();
        self.given = 0;
        while self.rows.is_empty() {
            if let Some(error) = self.error.take() {
                (self.merge, self.rest.end) = (None, Vec::new());
                return Err(error);
            }
            if self.merge.is_none() && self.rest.is_empty() {
                return Ok(false);
            }
            self.error = self.find_rows().err();
        }
        self.ahead = (4 * self.ahead).min(MOST_ROWS);
        Ok(true)
    }

    fn find_rows(&mut self) -> BoxedResult<()> {
        let Some(merge) = &mut self.merge else { return self.open_shard() };
        let layers = Layers::new(&self.view.catalog, self.view.seq, self.shard);
        let mut prefetches = Prefetches::new();
        while self.rows.len() < self.ahead {
            let mut newest = None;
            let more = merge.next(|depth, cursor| {
                if newest.is_none() {
                    newest = cursor.visible(self.seq_ranges[depth])?.map(|entry| (depth, entry));
                }
                Ok(())
            })?;
            if !more {
                self.merge = None;
                break;
            }
            if let Some((depth, entry)) = newest.filter(|(_, entry)| entry.is_put()) {
                if self.prefetches {
                    prefetches.push(layers.unchecked(depth, &entry));
                }
                let start = self.keys.len();
                self.keys.extend_from_slice(merge.key());
                self.rows.push(Found { key: start..self.keys.len(), depth, entry });
            }
        }
        prefetches.issue();
        Ok(())
    }

    fn open_shard(&mut self) -> BoxedResult<()> {
        let (catalog, forward) = (&self.view.catalog, self.direction == Direction::Forward);
        catalog.check_open()?;
        let base = catalog.base();
        self.shard = base.shard_of(if forward { &self.rest.start } else { &self.rest.end });
        if !forward && base.shards()[self.shard].start == self.rest.end {
            self.shard -= 1;
        }
        let span = base.span(self.shard..self.shard + 1).intersection(&self.rest);
        if forward {
            self.rest.start.clone_from(&span.end);
        } else {
            self.rest.end.clone_from(&span.start);
        }
        let layers = Layers::new(catalog, self.view.seq, self.shard);
        let files = (0..layers.len()).map(|depth| layers.table(depth));
        self.merge = Some(Merge::new(files.collect::<BoxedResult<_>>()?, &span, self.direction)?);
        self.seq_ranges = (0..layers.len()).map(|depth| layers.seq_range(depth)).collect();
        self.keys.reserve(MOST_ROWS * 64);
        self.rows.reserve(MOST_ROWS);
        Ok(())
    }
}
