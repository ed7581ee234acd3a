//! Walks several key tables as one, key by key, with a loser tree.

use std::cmp::Ordering;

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
        if !merge.tree.is_empty() {
            merge.tree[0] = merge.play(1);
        }
        Ok(merge)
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
        self.key.extend_from_slice(self.cursors[first.input].key());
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
