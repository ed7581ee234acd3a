//! The live keys of a span in one direction, a shard of the base at a time.
//!
//! A scan finds a few rows ahead of its caller, so that their values load meanwhile.

use super::view::{ReadPath, ValueRef, View};
use crate::error::{BoxedError, BoxedResult, Error};
use crate::fs::{Prefetches, ReadAhead};
use crate::span::KeySpan;
use crate::table::{Direction, LiveMerge, LiveRows};

/// A scan starts with few rows ahead, as many callers want only one.
const FIRST_ROWS: usize = 2;
const MOST_ROWS: usize = 32;

#[derive(Debug)]
pub(crate) struct Scan {
    view: View,
    /// The keys of the shards that are still to be opened.
    rest: KeySpan,
    direction: Direction,
    prefetches: bool,
    shard: usize,
    merge: Option<LiveMerge>,
    read_ahead: ReadAhead,
    found: LiveRows,
    /// How many of the rows the caller has been given. It stands on the last of those.
    given: usize,
    ahead: usize,
    /// What the caller will meet after them.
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
            read_ahead: ReadAhead::default(),
            found: LiveRows::default(),
            given: 0,
            ahead: FIRST_ROWS,
            error: None,
        }
    }

    /// Moves to the next row, and returns whether there is one.
    #[inline]
    pub fn advance(&mut self) -> BoxedResult<bool> {
        if self.given == self.found.rows.len() && !self.refill()? {
            return Ok(false);
        }
        self.given += 1;
        Ok(true)
    }

    /// The stored key of the row that the scan stands on.
    #[inline]
    pub fn key(&self) -> Option<&[u8]> {
        self.found.rows.get(self.given.wrapping_sub(1)).map(|row| self.found.key(row))
    }

    /// The value of that row, which must exist.
    #[inline(always)]
    pub(super) fn value(&self) -> BoxedResult<ValueRef<'_>> {
        let row = &self.found.rows[self.given - 1];
        ReadPath::new(&self.view.catalog, self.view.seq, self.shard).value(row.depth, row.entry)
    }

    /// The error for that row, if it lies where it must not.
    #[cold]
    pub(super) fn out_of_order(&self) -> BoxedError {
        let read_path = ReadPath::new(&self.view.catalog, self.view.seq, self.shard);
        let path = read_path.path(self.found.rows[self.given - 1].depth);
        path.map_or_else(
            |error| error,
            |path| Error::corrupt(path, "its keys are out of order").into(),
        )
    }

    #[inline(never)]
    fn refill(&mut self) -> BoxedResult<bool> {
        self.found.reset(self.ahead.max(MOST_ROWS / 2));
        self.given = 0;
        while self.found.rows.is_empty() {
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
        let more = merge.fill(&mut self.found, self.ahead);
        if self.prefetches {
            self.prefetch_values();
        }
        if !more? {
            self.close_shard();
        }
        Ok(())
    }

    fn prefetch_values(&mut self) {
        let read_path = ReadPath::new(&self.view.catalog, self.view.seq, self.shard);
        let mut prefetches = Prefetches::new();
        for row in &self.found.rows {
            if let Some((source, offset)) = read_path.locate_opened(row.depth, &row.entry) {
                self.read_ahead.expect(source, offset, row.entry.stored_len());
                prefetches.push(source.unchecked(offset, row.entry.stored_len()));
            }
        }
        prefetches.issue();
    }

    /// A dead stretch may reach over the next shards, which then need not be opened.
    fn close_shard(&mut self) {
        let Some(bound) = self.merge.take().and_then(LiveMerge::into_void_bound) else { return };
        match self.direction {
            Direction::Forward if bound > self.rest.start => self.rest.start = bound,
            Direction::Backward if bound < self.rest.end => self.rest.end = bound,
            _ => {}
        }
    }

    fn open_shard(&mut self) -> BoxedResult<()> {
        let (catalog, forward) = (&self.view.catalog, self.direction == Direction::Forward);
        catalog.check_open()?;
        let base = catalog.base();
        self.shard = base.shard_of(if forward { &self.rest.start } else { &self.rest.end });
        if !forward && base.shards()[self.shard].start == self.rest.end {
            self.shard -= 1;
        }
        // What is left starts in this shard, so only the far end of the span can be the shard's.
        let (shards, rest) = (&base.shards()[self.shard..], &mut self.rest);
        let span = if forward {
            let end = shards.get(1).map_or(&rest.end, |next| (&next.start).min(&rest.end)).clone();
            KeySpan { start: std::mem::replace(&mut rest.start, end.clone()), end }
        } else {
            let start = (&shards[0].start).max(&rest.start).clone();
            KeySpan { end: std::mem::replace(&mut rest.end, start.clone()), start }
        };
        let read_path = ReadPath::new(catalog, self.view.seq, self.shard);
        let tables =
            (0..read_path.len()).map(|depth| read_path.table(depth)).collect::<BoxedResult<_>>()?;
        let seq_ranges = (0..read_path.len()).map(|depth| read_path.seq_range(depth)).collect();
        self.merge = Some(LiveMerge::new(tables, seq_ranges, &span, self.direction)?);
        Ok(())
    }
}
