//! Walks one key table's rows in key order, either way.

use std::sync::Arc;

use super::block::{Block, DecodedRow};
use super::entry::{Entry, Row};
use super::file::DataFile;
use super::key_table::KeyTable;
use super::memtable::SortedRows;
use super::pages::PageBuffer;
use super::seq::{SeqNo, SeqRange};
use super::stretch::RowPosition;
use crate::error::BoxedResult;
use crate::fs::ReadAhead;
use crate::span::KeySpan;

/// A cursor decodes few rows at first, as many scans are short, and then ever more at once.
const FIRST_BLOCK: usize = 4;
const LAST_BLOCK: usize = 32;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Direction {
    Forward,
    Backward,
}

#[derive(Debug)]
pub(crate) struct Cursor {
    /// It is empty at the end.
    block: Block,
    /// The cursor's row in the block.
    at: usize,
    block_rows: usize,
    forward: bool,
    walk: Walk,
}

/// Where the next block comes from.
#[derive(Debug)]
enum Walk {
    File(FileWalk),
    /// With the position of the first entry after the block.
    Memory(SortedRows, usize),
}

#[derive(Debug)]
struct FileWalk {
    file: Arc<DataFile>,
    partition: usize,
    /// The number of the first row after the block. It may lie outside the partition.
    next: usize,
    read_ahead: ReadAhead,
    page_buffer: [PageBuffer; 2],
}

impl Cursor {
    /// A cursor on the first row at or after the start of `span`, or backward on the last row
    /// before its end. It does not stop at the other end.
    pub fn seek(table: KeyTable, span: &KeySpan, direction: Direction) -> BoxedResult<Self> {
        let forward = direction == Direction::Forward;
        let key = if forward { &span.start } else { &span.end };
        let walk = match table {
            KeyTable::File(file) => Walk::File(FileWalk::seek(file, key, forward)?),
            KeyTable::Memory(memtable) => {
                let sorted = memtable.sorted();
                let next = sorted.rank(key).wrapping_sub((!forward).into());
                Walk::Memory(sorted, next)
            }
        };
        let mut cursor =
            Self { block: Block::default(), at: 0, block_rows: FIRST_BLOCK, forward, walk };
        cursor.block.rows.reserve(LAST_BLOCK / 2);
        cursor.load()?;
        Ok(cursor)
    }

    /// The first eight bytes of the key, unless the cursor is at the end.
    #[inline]
    pub fn abbreviation(&self) -> Option<u64> {
        self.block.rows.get(self.at).map(|decoded| decoded.abbreviation)
    }

    /// Whether the cursor is on a row.
    #[inline]
    pub fn is_valid(&self) -> bool {
        self.abbreviation().is_some()
    }

    #[inline]
    pub fn key(&self) -> &[u8] {
        self.block.key(&self.block.rows[self.at])
    }

    #[inline(always)]
    pub(super) fn append_key(&self, out: &mut Vec<u8>) {
        self.block.append_key(&self.block.rows[self.at], out);
    }

    #[inline]
    pub fn row(&self) -> &Row {
        &self.block.rows[self.at].row
    }

    /// The row's entry of this age: 0 is the newest.
    #[inline(always)]
    pub fn entry(&mut self, age: u64) -> BoxedResult<Entry> {
        let row = &self.block.rows[self.at].row;
        if age == 0 {
            return Ok(row.newest);
        }
        match &mut self.walk {
            Walk::File(walk) => {
                walk.file.partitions()[walk.partition].entry(row, age, &mut walk.page_buffer[1])
            }
            Walk::Memory(sorted, _) => Ok(sorted.entry(row, age)),
        }
    }

    /// The row's newest entry within `seq_range`.
    #[inline(always)]
    pub fn visible(&mut self, seq_range: SeqRange) -> BoxedResult<Option<Entry>> {
        let row = &self.block.rows[self.at].row;
        if seq_range.contains(row.newest.seq) {
            return Ok(Some(row.newest));
        }
        match &mut self.walk {
            Walk::File(walk) => walk.file.partitions()[walk.partition].visible(
                row,
                seq_range,
                &mut walk.page_buffer[1],
            ),
            Walk::Memory(sorted, _) => Ok(sorted.visible(row, seq_range)),
        }
    }

    #[inline]
    pub fn advance(&mut self) -> BoxedResult<()> {
        self.at += 1;
        if self.at < self.block.rows.len() { Ok(()) } else { self.load() }
    }

    /// Moves over the rows of one block for as long as `take` takes them, and returns whether it
    /// took any.
    #[inline(always)]
    pub(super) fn take_while(
        &mut self,
        mut take: impl FnMut(&Block, &DecodedRow) -> bool,
    ) -> BoxedResult<bool> {
        let rest = self.block.rows.get(self.at..).unwrap_or_default();
        let taken = rest.iter().take_while(|decoded| take(&self.block, decoded)).count();
        if taken > 0 {
            self.at += taken - 1;
            self.advance()?;
        }
        Ok(taken > 0)
    }

    /// Moves on to `bound`, as [`Cursor::seek`] does, unless it is there or beyond.
    pub(super) fn skip_to(&mut self, bound: &[u8]) -> BoxedResult<()> {
        let forward = self.forward;
        let is_passed = |key: &[u8]| (key < bound) == forward;
        let rest = &self.block.rows[self.at.min(self.block.rows.len())..];
        if rest.last().is_none_or(|last| !is_passed(self.block.key(last))) {
            self.at += rest.iter().take_while(|row| is_passed(self.block.key(row))).count();
            return Ok(());
        }
        match &mut self.walk {
            Walk::File(walk) => walk.move_to(bound, forward)?,
            Walk::Memory(sorted, next) => {
                *next = sorted.rank(bound).wrapping_sub((!forward).into())
            }
        }
        self.block_rows = FIRST_BLOCK;
        self.load()?;
        match &self.walk {
            Walk::File(walk) if self.is_valid() && is_passed(self.key()) => {
                Err(walk.file.source.corrupt("its keys are out of order").into())
            }
            _ => Ok(()),
        }
    }

    /// The bound up to which no row from this one on has a value for a reader at the commit `last`.
    /// At the end there is none. A damaged lifespan only costs time, since the rows say the same.
    pub(super) fn dead_until(&self, last: SeqNo) -> Option<Vec<u8>> {
        let known =
            self.position().and_then(|(file, at)| file.dead_until(at, self.forward, last).ok());
        known.or_else(|| {
            let after: &[u8] = if self.forward { &[] } else { &[0] };
            self.is_valid().then(|| [self.key(), after].concat())
        })
    }

    /// The bound up to which neither this table nor an older one has a value, if that is known.
    pub(super) fn void_until(&self, last: SeqNo) -> Option<Vec<u8>> {
        let (file, at) = self.position()?;
        file.void_until(at, self.forward, last).ok()?
    }

    /// Where the cursor stands, if that is in a table with lifespans.
    fn position(&self) -> Option<(&DataFile, RowPosition)> {
        let Walk::File(FileWalk { file, partition, next, .. }) = &self.walk else { return None };
        let left = self.block.rows.len().checked_sub(self.at).filter(|left| *left > 0)?;
        let row = if self.forward { next - left } else { next.wrapping_add(left) };
        file.partitions()[*partition].layout().shape.lifespan?;
        Some((file, RowPosition { partition: *partition, row }))
    }

    #[inline(never)]
    fn load(&mut self) -> BoxedResult<()> {
        let (count, forward) = (self.block_rows, self.forward);
        (self.at, self.block_rows) = (0, (2 * count).min(LAST_BLOCK));
        match &mut self.walk {
            Walk::File(walk) => walk.load(&mut self.block, count, forward)?,
            Walk::Memory(sorted, next) => {
                *next = self.block.load_sorted(sorted, *next, count, forward)
            }
        }
        Ok(())
    }
}

impl FileWalk {
    fn seek(file: Arc<DataFile>, key: &[u8], forward: bool) -> BoxedResult<Self> {
        let (read_ahead, page_buffer) = Default::default();
        let mut walk = Self { file, partition: 0, next: 0, read_ahead, page_buffer };
        walk.move_to(key, forward)?;
        Ok(walk)
    }

    fn move_to(&mut self, key: &[u8], forward: bool) -> BoxedResult<()> {
        self.partition = self.file.seek_partition(key);
        let partition = self.file.partitions().get(self.partition);
        let rank = partition.map_or(Ok(0), |it| it.rank(key, &mut self.page_buffer[0]))?;
        self.next = rank.wrapping_sub((!forward).into());
        Ok(())
    }

    #[inline]
    fn load(&mut self, block: &mut Block, count: usize, forward: bool) -> BoxedResult<()> {
        let partitions = self.file.partitions();
        if partitions.get(self.partition).is_none_or(|partition| self.next >= partition.rows()) {
            let index = if forward { self.partition + 1 } else { self.partition.wrapping_sub(1) };
            let Some(partition) = partitions.get(index) else {
                block.rows.clear();
                return Ok(());
            };
            (self.partition, self.next) = (index, if forward { 0 } else { partition.rows() - 1 });
        }
        let partition = &partitions[self.partition];
        let mut load =
            |count| block.load(partition, self.next, count, forward, &mut self.page_buffer);
        // Damage further on must not fail the rows before it.
        load(count).or_else(|_| load(1))?;
        let count = block.rows.len();
        if self.read_ahead.is_wanted((count * partition.layout().row_width) as u64) {
            let first = if forward { self.next } else { self.next + 1 - count };
            partition.read_ahead(
                first..first + count,
                &mut self.read_ahead,
                &mut self.page_buffer[0],
            );
        }
        self.next = if forward { self.next + count } else { self.next.wrapping_sub(count) };
        Ok(())
    }
}
