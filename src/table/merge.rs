//! Walks several key tables as one, key by key, with a loser tree.

use std::cmp::Ordering;

use super::block::{Block, DecodedRow};
use super::cursor::{Cursor, Direction};
use super::key_table::KeyTable;
use crate::error::BoxedResult;
use crate::key::abbreviate;
use crate::span::KeySpan;

/// An input in the tournament. Most matches are decided by `rank` alone.
#[derive(Clone, Copy, Debug)]
struct Contender {
    /// The key's first bytes, such that the lower comes first. The highest when the input has ended.
    rank: u64,
    input: usize,
}

#[derive(Debug)]
pub(crate) struct Merge {
    cursors: Vec<Cursor>,
    /// The winner, then the loser of each match. Node `n` has the children `2n` and `2n + 1`.
    tree: Vec<Contender>,
    direction: Direction,
    /// The far end of the span, and its rank.
    bound: Vec<u8>,
    bound_rank: u64,
    key: Vec<u8>,
}

impl Merge {
    /// Merges the rows within `span`. Where keys are equal, the earlier table comes first.
    pub fn new(tables: Vec<KeyTable>, span: &KeySpan, direction: Direction) -> BoxedResult<Self> {
        // Each step is begun in all tables before any goes on, so that their cache misses overlap.
        let key = if direction == Direction::Forward { &span.start } else { &span.end };
        let partitions = tables.iter().filter_map(|table| table.as_file()?.partition_for(key));
        partitions.clone().for_each(|partition| partition.prefetch_fences(key));
        partitions.for_each(|partition| partition.prefetch_rows_near(key));
        let mut cursors = Vec::with_capacity(tables.len());
        for table in tables {
            cursors.push(Cursor::seek(table, span, direction)?);
        }
        let bound = if direction == Direction::Forward { &span.end } else { &span.start };
        let mut merge = Self {
            tree: vec![Contender { rank: 0, input: 0 }; cursors.len()],
            cursors,
            direction,
            bound_rank: rank(abbreviate(bound), direction),
            bound: bound.clone(),
            key: Vec::new(),
        };
        merge.play_all();
        Ok(merge)
    }

    pub(super) fn direction(&self) -> Direction {
        self.direction
    }

    pub(super) fn cursors(&self) -> &[Cursor] {
        &self.cursors
    }

    /// Moves the far end of the span.
    pub(super) fn set_bound(&mut self, bound: &[u8]) {
        bound.clone_into(&mut self.bound);
        self.bound_rank = rank(abbreviate(bound), self.direction);
    }

    /// Moves the near end of the span to `bound`, but neither back nor beyond the far end.
    pub(super) fn skip_to(&mut self, bound: &[u8]) -> BoxedResult<()> {
        let forward = self.direction == Direction::Forward;
        let bound = if forward { bound.min(&self.bound) } else { bound.max(&self.bound) };
        self.cursors.iter_mut().try_for_each(|cursor| cursor.skip_to(bound))?;
        self.play_all();
        Ok(())
    }

    fn play_all(&mut self) {
        if !self.tree.is_empty() {
            self.tree[0] = self.play(1);
        }
    }

    /// The key that [`Merge::next`] last visited.
    #[inline]
    pub fn key(&self) -> &[u8] {
        &self.key
    }

    /// Moves to the next key, and calls `visit` with each input that has it, in their order.
    /// Returns `false` at the end.
    #[inline(always)]
    pub fn next(
        &mut self,
        mut visit: impl FnMut(usize, &mut Cursor) -> BoxedResult<()>,
    ) -> BoxedResult<bool> {
        let Some(&first) = self.tree.first().filter(|first| self.is_inside(**first)) else {
            return Ok(false);
        };
        self.key.clear();
        self.cursors[first.input].append_key(&mut self.key);
        let mut input = first.input;
        loop {
            let cursor = &mut self.cursors[input];
            visit(input, cursor)?;
            cursor.advance()?;
            let winner = self.replay(input);
            let cursor = &self.cursors[winner.input];
            if winner.rank != first.rank || !cursor.is_valid() || cursor.key() != self.key {
                return Ok(true);
            }
            input = winner.input;
        }
    }

    /// Offers `take` the next rows of the leading input, as long as their first bytes show that
    /// no other input has their keys. That spares them their matches. Returns whether it took any.
    #[inline(always)]
    pub(super) fn take_leading(
        &mut self,
        mut take: impl FnMut(usize, &Block, &DecodedRow) -> bool,
    ) -> BoxedResult<bool> {
        let Some(&Contender { input, .. }) = self.tree.first() else { return Ok(false) };
        let (mut second, mut node) = (self.bound_rank, (input + self.cursors.len()) / 2);
        while node > 0 {
            second = second.min(self.tree[node].rank);
            node /= 2;
        }
        let direction = self.direction;
        let took = self.cursors[input].take_while(
            #[inline(always)]
            |block, row| rank(row.abbreviation, direction) < second && take(input, block, row),
        )?;
        if took {
            self.replay(input);
        }
        Ok(took)
    }

    #[inline]
    fn is_inside(&self, contender: Contender) -> bool {
        let cursor = &self.cursors[contender.input];
        contender.rank < self.bound_rank
            || cursor.is_valid()
                && (cursor.key() < &self.bound[..]) == (self.direction == Direction::Forward)
    }

    #[inline(always)]
    fn contender(&self, input: usize) -> Contender {
        let abbreviate = self.cursors[input].abbreviation();
        Contender {
            rank: abbreviate.map_or(u64::MAX, |abbreviate| rank(abbreviate, self.direction)),
            input,
        }
    }

    /// Plays all matches below `node`, and returns their winner.
    fn play(&mut self, node: usize) -> Contender {
        if let Some(input) = node.checked_sub(self.cursors.len()) {
            return self.contender(input);
        }
        let (left, right) = (self.play(2 * node), self.play(2 * node + 1));
        let (winner, loser) = if self.beats(left, right) { (left, right) } else { (right, left) };
        self.tree[node] = loser;
        winner
    }

    /// Plays the matches of an input that has moved, and returns the new winner.
    #[inline(always)]
    fn replay(&mut self, input: usize) -> Contender {
        let mut winner = self.contender(input);
        let mut node = (input + self.cursors.len()) / 2;
        while node > 0 {
            let other = self.tree[node];
            // Who wins is as good as random, so this must not become a branch.
            let lost = self.beats(other, winner);
            self.tree[node] = std::hint::select_unpredictable(lost, winner, other);
            winner = std::hint::select_unpredictable(lost, other, winner);
            node /= 2;
        }
        self.tree[0] = winner;
        winner
    }

    #[inline(always)]
    fn beats(&self, a: Contender, b: Contender) -> bool {
        if a.rank == b.rank { self.wins_tie(a.input, b.input) } else { a.rank < b.rank }
    }

    #[inline(never)]
    fn wins_tie(&self, a: usize, b: usize) -> bool {
        let (first, second) = (&self.cursors[a], &self.cursors[b]);
        if !first.is_valid() || !second.is_valid() {
            return first.is_valid();
        }
        match first.key().cmp(second.key()) {
            Ordering::Equal => a < b,
            order => order.is_lt() == (self.direction == Direction::Forward),
        }
    }
}

#[inline(always)]
fn rank(abbreviate: u64, direction: Direction) -> u64 {
    if direction == Direction::Forward { abbreviate } else { !abbreviate }
}
