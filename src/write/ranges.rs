//! Range deletes, as tombstones for the keys that the head holds.

use std::collections::BinaryHeap;

use crate::batch::{OpIndex, RangeDelete};
use crate::error::Result;
use crate::read::{Scan, View};
use crate::span::KeySpan;
use crate::table::Direction;

/// Walks the deleted ranges beside a write's sorted puts and deletes.
#[derive(Debug)]
pub(super) struct RangeTombstones {
    head: View,
    /// Disjoint, with the highest first. Each has the index of the last delete that covers it.
    pieces: Vec<RangeDelete>,
    /// The head's keys in the last piece. It stands on the next one that has no tombstone yet.
    scan: Option<Scan>,
}

impl RangeTombstones {
    pub fn new(head: View, ranges: &[RangeDelete]) -> Self {
        Self { head, pieces: disjoint(ranges), scan: None }
    }

    /// Passes the deleted keys below `key` to `delete`. Then says whether the operation on `key`,
    /// which has the index `op`, stands or was deleted by a later range.
    pub fn admits(
        &mut self,
        key: &[u8],
        op: OpIndex,
        delete: impl FnMut(&[u8]) -> Result<()>,
    ) -> Result<bool> {
        self.delete_below(key, delete)?;
        if self.pieces.last().is_some_and(|piece| &piece.span.start[..] <= key && piece.after > op)
        {
            return Ok(false);
        }
        if let Some(scan) = self.scan.as_mut().filter(|scan| scan.key() == Some(key)) {
            scan.advance()?;
        }
        Ok(true)
    }

    /// Passes the remaining deleted keys to `delete`.
    pub fn finish(mut self, delete: impl FnMut(&[u8]) -> Result<()>) -> Result<()> {
        self.delete_below(&KeySpan::users().end, delete)
    }

    fn delete_below(
        &mut self,
        key: &[u8],
        mut delete: impl FnMut(&[u8]) -> Result<()>,
    ) -> Result<()> {
        while let Some(piece) = self.pieces.last().filter(|piece| &piece.span.start[..] <= key) {
            let scan = match &mut self.scan {
                Some(scan) => scan,
                none => {
                    let scan = none.insert(Scan::new(
                        self.head.clone(),
                        piece.span.clone(),
                        Direction::Forward,
                        false,
                    ));
                    scan.advance()?;
                    scan
                }
            };
            while let Some(held) = scan.key().filter(|held| *held < key) {
                delete(held)?;
                scan.advance()?;
            }
            if key < &piece.span.end[..] {
                break;
            }
            self.pieces.pop();
            self.scan = None;
        }
        Ok(())
    }
}

fn disjoint(ranges: &[RangeDelete]) -> Vec<RangeDelete> {
    let mut ranges: Vec<&RangeDelete> =
        ranges.iter().filter(|range| !range.span.is_empty()).collect();
    ranges.sort_unstable_by_key(|range| &range.span.start);
    let mut bounds: Vec<&Vec<u8>> =
        ranges.iter().flat_map(|range| [&range.span.start, &range.span.end]).collect();
    bounds.sort_unstable();
    bounds.dedup();

    let (mut pieces, mut open, mut waiting) =
        (Vec::new(), BinaryHeap::new(), ranges.into_iter().peekable());
    for &[start, end] in bounds.array_windows() {
        while let Some(range) = waiting.next_if(|range| range.span.start == *start) {
            open.push((range.after, &range.span.end));
        }
        while open.peek().is_some_and(|(_, end)| *end <= start) {
            open.pop();
        }
        if let Some(&(after, _)) = open.peek() {
            pieces.push(RangeDelete {
                span: KeySpan { start: start.clone(), end: end.clone() },
                after,
            });
        }
    }
    pieces.reverse();
    pieces
}
