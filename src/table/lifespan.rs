//! When the rows of a block can be alive, and a tree of that over many blocks.
//!
//! A tree is a list: its leaves, then a node for each [`GROUP`] of those, and so on up to the root.

use super::seq::SeqNo;
use super::wire::array_at;
use crate::error::BoxedResult;

/// How many rows share a lifespan.
pub(super) const BLOCK_ROWS: usize = 64;
/// How many nodes have one parent.
const GROUP: usize = 16;
/// The bytes of a node.
pub(super) const NODE: usize = 16;
/// Later than any commit.
const NEVER: SeqNo = SeqNo(u64::MAX >> 1);

/// None of some rows has a value before the commit `born`, or from the commit `died` on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Lifespan {
    born: SeqNo,
    died: SeqNo,
    /// Among these rows, and between them and the row before, older files have no other live key.
    pub covers_older: bool,
}

impl Lifespan {
    /// What can be said of any rows.
    pub const ALWAYS: Self = Self { born: SeqNo::EMPTY, died: NEVER, covers_older: false };
    /// That of no row at all.
    pub const NONE: Self = Self { born: NEVER, died: SeqNo::EMPTY, covers_older: true };

    /// Takes in an entry of a row, and whether it is the row's newest.
    #[inline]
    pub fn take(&mut self, seq: SeqNo, is_put: bool, is_newest: bool) {
        self.born = self.born.min(if is_put { seq } else { NEVER });
        self.died = self.died.max(if is_put && is_newest { NEVER } else { seq });
    }

    pub fn union(self, other: Self) -> Self {
        Self {
            born: self.born.min(other.born),
            died: self.died.max(other.died),
            covers_older: self.covers_older && other.covers_older,
        }
    }

    /// Whether the newest entry of each row is a tombstone.
    pub fn ends(self) -> bool {
        self.died < NEVER
    }

    /// Whether a reader that sees the commits up to `last` may find a value in the rows.
    pub fn is_alive_at(self, last: SeqNo) -> bool {
        let last = last.min(SeqNo(NEVER.0 - 1));
        self.born <= last && last < self.died
    }

    /// Whether that reader finds no value in their range of keys, neither here nor in older files.
    pub fn is_void_at(self, last: SeqNo) -> bool {
        self.covers_older && self.ends() && self.died <= last
    }

    pub fn encode(self) -> [u8; NODE] {
        let died = self.died.0 << 1 | u64::from(self.covers_older);
        (u128::from(died) << 64 | u128::from(self.born.0)).to_le_bytes()
    }

    pub fn decode(bytes: &[u8]) -> Self {
        let [born, died] = [0, 8].map(|at| u64::from_le_bytes(array_at(bytes, at)));
        Self { born: SeqNo(born), died: SeqNo(died >> 1), covers_older: died & 1 == 1 }
    }
}

/// The number of nodes in a tree with this many leaves.
pub(super) fn tree_len(leaves: usize) -> usize {
    if leaves <= 1 { leaves } else { leaves + tree_len(leaves.div_ceil(GROUP)) }
}

/// The tree with these leaves.
pub(super) fn tree(mut nodes: Vec<Lifespan>) -> Vec<Lifespan> {
    let mut level = 0..nodes.len();
    while level.len() > 1 {
        for first in level.clone().step_by(GROUP) {
            let group = &nodes[first..level.end.min(first + GROUP)];
            nodes.push(group.iter().copied().fold(Lifespan::NONE, Lifespan::union));
        }
        level = level.end..nodes.len();
    }
    nodes
}

/// A search among the leaves of a tree, from the leaf `from` on.
pub(super) struct TreeSearch<'a> {
    pub leaves: usize,
    pub from: usize,
    pub forward: bool,
    /// Whether the node at a place in the list is wanted. The parent of a wanted node must be.
    pub is_wanted: &'a mut dyn FnMut(usize) -> BoxedResult<bool>,
}

impl TreeSearch<'_> {
    /// The first wanted leaf.
    pub fn run(mut self) -> BoxedResult<Option<usize>> {
        if self.from >= self.leaves {
            return Ok(None);
        }
        let height = (self.leaves - 1).checked_ilog(GROUP).map_or(0, |log| log + 1);
        self.descend(height, 0)
    }

    fn descend(&mut self, height: u32, index: usize) -> BoxedResult<Option<usize>> {
        let width = |height| self.leaves.div_ceil(GROUP.pow(height));
        if !(self.is_wanted)((0..height).map(width).sum::<usize>() + index)? {
            return Ok(None);
        }
        let Some(below) = height.checked_sub(1) else { return Ok(Some(index)) };
        let from = self.from / GROUP.pow(below);
        let (first, end) = (index * GROUP, width(below).min((index + 1) * GROUP));
        let mut children =
            if self.forward { first.max(from)..end } else { first..end.min(from + 1) };
        while let Some(child) = if self.forward { children.next() } else { children.next_back() } {
            if let Some(leaf) = self.descend(below, child)? {
                return Ok(Some(leaf));
            }
        }
        Ok(None)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_search_finds_the_leaf_that_a_walk_finds_in_few_steps() {
        let mut rng = fastrand::Rng::with_seed(1);
        for leaves in [1, 2, 15, 16, 17, 255, 256, 257, 1024, 5000] {
            let alive = [rng.usize(..leaves), rng.usize(..leaves)];
            let leaf = |at| if alive.contains(&at) { Lifespan::ALWAYS } else { Lifespan::NONE };
            let nodes = tree((0..leaves).map(leaf).collect());
            assert_eq!(nodes.len(), tree_len(leaves));
            for (from, forward) in (0..leaves).flat_map(|from| [(from, true), (from, false)]) {
                let mut steps = 0;
                let is_wanted = &mut |at: usize| {
                    steps += 1;
                    Ok(nodes[at].is_alive_at(SeqNo(5)))
                };
                let found = TreeSearch { leaves, from, forward, is_wanted }.run().unwrap();
                let expected = match forward {
                    true => alive.into_iter().filter(|at| *at >= from).min(),
                    false => alive.into_iter().filter(|at| *at <= from).max(),
                };
                assert_eq!(found, expected);
                assert!(steps <= 7 * GROUP, "{steps}");
            }
        }
    }
}
