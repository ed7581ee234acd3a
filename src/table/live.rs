//! The keys that have a value for one reader, among key tables that lie on top of each other.

use std::ops::Range;

use super::cursor::Direction;
use super::entry::Entry;
use super::key_table::KeyTable;
use super::merge::Merge;
use super::seq::SeqRange;
use crate::error::BoxedResult;
use crate::span::KeySpan;

/// A walk asks the lifespans after this many dead keys in a row. Asking costs as much as walking
/// over a few dozen, so it waits longer each time.
const FIRST_PATIENCE: u32 = 4;
const MOST_PATIENCE: u32 = 64;

/// What a walk has come to.
#[derive(Clone, Copy, Debug)]
pub(super) enum Visited {
    /// A key with a value, and the depth of the table that has it.
    Live(usize, Entry),
    Dead,
    End,
}

/// Keys that have a value, in the order in which they were found.
#[derive(Debug, Default)]
pub(crate) struct LiveRows {
    pub rows: Vec<LiveRow>,
    keys: Vec<u8>,
}

#[derive(Debug)]
pub(crate) struct LiveRow {
    key: Range<usize>,
    /// That of the table which has the value.
    pub depth: usize,
    pub entry: Entry,
}

impl LiveRows {
    #[inline]
    pub fn key(&self, row: &LiveRow) -> &[u8] {
        &self.keys[row.key.clone()]
    }

    /// Forgets all rows, and makes room for `count` with short keys.
    pub fn reset(&mut self, count: usize) {
        self.rows.clear();
        self.keys.clear();
        self.rows.reserve(count);
        self.keys.reserve(count * 56);
    }

    #[inline(always)]
    fn push(&mut self, depth: usize, entry: Entry, append_key: impl FnOnce(&mut Vec<u8>)) {
        let start = self.keys.len();
        append_key(&mut self.keys);
        self.rows.push(LiveRow { key: start..self.keys.len(), depth, entry });
    }
}

#[derive(Debug)]
pub(crate) struct LiveMerge {
    merge: Merge,
    seq_ranges: Vec<SeqRange>,
    dead_in_a_row: u32,
    patience: u32,
    void_until: Option<Vec<u8>>,
}

impl LiveMerge {
    /// Takes tables from the newest to the oldest, and for each the commits that count in it. No
    /// older table with keys in `span` may be left out.
    pub fn new(
        tables: Vec<KeyTable>,
        seq_ranges: Vec<SeqRange>,
        span: &KeySpan,
        direction: Direction,
    ) -> BoxedResult<Self> {
        debug_assert_eq!(tables.len(), seq_ranges.len(), "each table has its commits");
        let merge = Merge::new(tables, span, direction)?;
        Ok(Self { merge, seq_ranges, dead_in_a_row: 0, patience: FIRST_PATIENCE, void_until: None })
    }

    /// Adds to `found` until it has `count` rows, and returns whether more may follow.
    pub fn fill(&mut self, found: &mut LiveRows, count: usize) -> BoxedResult<bool> {
        while found.rows.len() < count {
            let took = self.merge.take_leading(
                #[inline(always)]
                |depth, block, decoded| {
                    let entry = decoded.row.newest;
                    let is_wanted = entry.is_put()
                        && self.seq_ranges[depth].contains(entry.seq)
                        && found.rows.len() < count;
                    if is_wanted {
                        found.push(depth, entry, |keys| block.append_key(decoded, keys));
                    }
                    is_wanted
                },
            )?;
            if took {
                self.dead_in_a_row = 0;
                continue;
            }
            match self.step()? {
                Visited::Live(depth, entry) => {
                    found.push(depth, entry, |keys| keys.extend_from_slice(self.key()))
                }
                Visited::Dead => {}
                Visited::End => return Ok(false),
            }
        }
        Ok(true)
    }

    /// The key that [`LiveMerge::step`] last visited.
    #[inline]
    pub(super) fn key(&self) -> &[u8] {
        self.merge.key()
    }

    /// Moves to the next key, or past a whole stretch of dead ones.
    #[inline(always)]
    pub(super) fn step(&mut self) -> BoxedResult<Visited> {
        let mut newest = None;
        let more = self.merge.next(
            #[inline(always)]
            |depth, cursor| {
                if newest.is_none() {
                    newest = cursor.visible(self.seq_ranges[depth])?.map(|entry| (depth, entry));
                }
                Ok(())
            },
        )?;
        if let Some((depth, entry)) = newest.filter(|(_, entry)| entry.is_put()) {
            self.dead_in_a_row = 0;
            return Ok(Visited::Live(depth, entry));
        }
        if !more {
            return Ok(Visited::End);
        }
        self.dead_in_a_row += 1;
        if self.dead_in_a_row == self.patience {
            self.skip_dead()?;
        }
        Ok(Visited::Dead)
    }

    /// At the end: a bound, perhaps far beyond the span, up to which no key has a value.
    pub fn into_void_bound(self) -> Option<Vec<u8>> {
        self.void_until
    }

    /// Goes on forward in a span that lies ahead.
    pub(super) fn enter(&mut self, span: &KeySpan) -> BoxedResult<()> {
        self.merge.set_bound(&span.end);
        self.merge.skip_to(&span.start)
    }

    /// Moves all tables to the first key that one of them may give a value. Since they move
    /// together, what a passed tombstone hides is passed too.
    #[inline(never)]
    fn skip_dead(&mut self) -> BoxedResult<()> {
        (self.dead_in_a_row, self.patience) = (0, (2 * self.patience).min(MOST_PATIENCE));
        let forward = self.merge.direction() == Direction::Forward;
        let nearer = |a: Vec<u8>, b: Vec<u8>| if forward { a.min(b) } else { a.max(b) };
        let further = |a: Vec<u8>, b: Vec<u8>| if forward { a.max(b) } else { a.min(b) };
        // The tables so far have no value before `dead`, and no table has one before `void`.
        let mut dead = if forward { KeySpan::everything().end } else { Vec::new() };
        let mut void = None;
        for (cursor, seq_range) in self.merge.cursors().iter().zip(&self.seq_ranges) {
            if let Some(bound) = cursor.void_until(seq_range.last) {
                void = void.into_iter().chain([nearer(bound, dead.clone())]).reduce(further);
            }
            if let Some(bound) = cursor.dead_until(seq_range.last) {
                dead = nearer(dead, bound);
            }
        }
        self.merge.skip_to(&void.iter().cloned().fold(dead, further))?;
        self.void_until = void;
        Ok(())
    }
}
