//! How far the rows of one file are dead, by the lifespans of their blocks.
//!
//! An answer is a bound, as a [`KeySpan`] has them: a walk forward can go on at the first key at or
//! above it, and a walk backward at the last key below it.

use super::file::DataFile;
use super::lifespan::{self, BLOCK_ROWS, Lifespan, NODE, TreeSearch};
use super::pages::PageBuffer;
use super::partition::Partition;
use super::seq::SeqNo;
use crate::error::BoxedResult;
use crate::key::TAG_ROW;
use crate::span::KeySpan;

/// Twice this many tombstones in a row are too many for each scan to walk over.
const LONG_STRETCH: usize = 2048;

/// Where a row lies in a file.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct RowPosition {
    pub partition: usize,
    pub row: usize,
}

impl Partition {
    /// A node of the tree of lifespans. The directory has the root.
    pub(super) fn lifespan(&self, node: usize, buffer: &mut PageBuffer) -> BoxedResult<Lifespan> {
        let layout = self.layout();
        let at = layout.lifespans_at + node * NODE;
        if at >= layout.len {
            return Ok(layout.shape.lifespan.unwrap_or(Lifespan::ALWAYS));
        }
        self.pages().read(at, NODE, buffer).map(Lifespan::decode)
    }
}

impl DataFile {
    /// The bound up to which no row from `from` on has a value for a reader at the commit `last`.
    pub(super) fn dead_until(
        &self,
        from: RowPosition,
        forward: bool,
        last: SeqNo,
    ) -> BoxedResult<Vec<u8>> {
        match self.find_row(from, forward, |lifespan| lifespan.is_alive_at(last))? {
            Some(alive) => self.bound_at(alive, forward),
            None if forward => Ok(KeySpan::everything().end),
            None => Ok(Vec::new()),
        }
    }

    /// The bound up to which older files have no value for that reader either, if there is one.
    /// `from` is the first row that a walk has not passed.
    pub(super) fn void_until(
        &self,
        from: RowPosition,
        forward: bool,
        last: SeqNo,
    ) -> BoxedResult<Option<Vec<u8>>> {
        // The walk stands between two rows, and the upper one's block speaks for the keys there.
        let Some(passed) = self.neighbour(from, !forward) else { return Ok(None) };
        let from = from.max(passed);
        let end = match self.find_row(from, forward, |lifespan| !lifespan.is_void_at(last))? {
            Some(stop) if stop == from => None,
            Some(stop) if forward => self.neighbour(stop, false),
            Some(stop) => Some(stop),
            None if forward => self.edge(self.partitions().len() - 1, false),
            None => self.edge(0, true),
        };
        end.map(|end| self.bound_at(end, forward)).transpose()
    }

    /// Whether the file has no lifespans, and so many tombstones in a row that scans need them.
    pub fn needs_lifespans(&self) -> bool {
        let (mut key, mut buffers) = (Vec::new(), Default::default());
        let mut lacking = self.partitions().iter().filter(|partition| {
            partition.layout().shape.lifespan.is_none() && partition.first_key() < &[TAG_ROW][..]
        });
        lacking.any(|partition| {
            partition.start_key(&mut key);
            let mut is_tombstone = |number| {
                partition.load(number, &mut key, &mut buffers).is_ok_and(|row| !row.newest.is_put())
            };
            let mut stretches = 0..partition.rows() / LONG_STRETCH;
            partition.layout().has_tombstones()
                && stretches
                    .any(|at| (at * LONG_STRETCH..).take(LONG_STRETCH).all(&mut is_tombstone))
        })
    }

    /// The first row from `from` on whose block is wanted.
    fn find_row(
        &self,
        mut from: RowPosition,
        forward: bool,
        is_wanted: impl Fn(Lifespan) -> bool,
    ) -> BoxedResult<Option<RowPosition>> {
        let (partitions, mut buffer) = (self.partitions(), PageBuffer::default());
        loop {
            let partition = &partitions[from.partition];
            let in_partition = TreeSearch {
                leaves: partition.rows().div_ceil(BLOCK_ROWS),
                from: from.row / BLOCK_ROWS,
                forward,
                is_wanted: &mut |node| partition.lifespan(node, &mut buffer).map(&is_wanted),
            };
            if let Some(block) = in_partition.run()? {
                let row = from.row.clamp(block * BLOCK_ROWS, (block + 1) * BLOCK_ROWS - 1);
                return Ok(Some(RowPosition { row, ..from }));
            }
            let roots = self.lifespans.get_or_init(|| {
                let roots = partitions.iter().map(|partition| partition.layout().shape.lifespan);
                lifespan::tree(roots.map(|root| root.unwrap_or(Lifespan::ALWAYS)).collect())
            });
            let in_file = TreeSearch {
                leaves: partitions.len(),
                from: if forward { from.partition + 1 } else { from.partition.wrapping_sub(1) },
                forward,
                is_wanted: &mut |node| Ok(is_wanted(roots[node])),
            };
            match in_file.run()?.and_then(|partition| self.edge(partition, forward)) {
                Some(edge) => from = edge,
                None => return Ok(None),
            }
        }
    }

    /// The row at which a walk enters a partition.
    fn edge(&self, partition: usize, forward: bool) -> Option<RowPosition> {
        let rows = self.partitions().get(partition)?.rows();
        Some(RowPosition { partition, row: if forward { 0 } else { rows - 1 } })
    }

    fn neighbour(&self, at: RowPosition, forward: bool) -> Option<RowPosition> {
        let step = |index: usize| if forward { index + 1 } else { index.wrapping_sub(1) };
        if step(at.row) < self.partitions()[at.partition].rows() {
            return Some(RowPosition { row: step(at.row), ..at });
        }
        self.edge(step(at.partition), forward)
    }

    /// The bound from which a walk comes to this row first.
    fn bound_at(&self, at: RowPosition, forward: bool) -> BoxedResult<Vec<u8>> {
        let (partition, mut key) = (&self.partitions()[at.partition], Vec::new());
        partition.start_key(&mut key);
        partition.load(at.row, &mut key, &mut Default::default())?;
        key.extend((!forward).then_some(0));
        Ok(key)
    }
}
