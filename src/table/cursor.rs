//! Walks one key table's rows in key order, either way.

use std::sync::Arc;

use super::block::Block;
use super::directory::FileRole;
use super::entry::{Entry, Row};
use super::file::DataFile;
use super::key_table::KeyTable;
use super::memtable::SortedRows;
use super::pages::PageBuffer;
use super::seq::SeqRange;
use crate::error::BoxedResult;
use crate::span::KeySpan;

/// A cursor decodes few rows at first, as many scans are short, and then ever more at once.
const FIRST_BLOCK: usize = 4;
const LAST_BLOCK: usize = 32;
/// It asks the system to read ahead after this many rows, and again after each `STRIDE`.
const SHORT_WALK: usize = 256;
const STRIDE: usize = 8192;
/// The most bytes that are read ahead at once.
const MAX_AHEAD: u64 = 8 << 20;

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
    until_read_ahead: usize,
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
        let (partition, mut page_buffer) =
            (file.partition_index(key), <[PageBuffer; 2]>::default());
        let rank = file
            .partitions()
            .get(partition)
            .map_or(Ok(0), |it| it.rank(key, &mut page_buffer[0]))?;
        let next = rank.wrapping_sub((!forward).into());
        Ok(Self { file, partition, next, until_read_ahead: SHORT_WALK, page_buffer })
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
            self.until_read_ahead = self.until_read_ahead.min(SHORT_WALK);
        }
        let partition = &partitions[self.partition];
        let mut load =
            |count| block.load(partition, self.next, count, forward, &mut self.page_buffer);
        // Damage further on must not fail the rows before it.
        load(count).or_else(|_| load(1))?;
        let count = block.rows.len();
        self.next = if forward { self.next + count } else { self.next.wrapping_sub(count) };
        self.until_read_ahead = self.until_read_ahead.saturating_sub(count);
        if self.until_read_ahead == 0 {
            self.read_ahead(block, forward);
        }
        Ok(())
    }

    /// Large files are mapped for random reads, so a long walk must ask for what lies ahead.
    #[cold]
    fn read_ahead(&mut self, block: &Block, forward: bool) {
        self.until_read_ahead = STRIDE;
        let pages = self.file.partitions()[self.partition].pages();
        let ahead = |at: u64, each: u64| {
            let len = each.saturating_mul(2 * STRIDE as u64).min(MAX_AHEAD);
            pages
                .source
                .read_ahead(if forward { at } else { at.saturating_sub(len) }, len as usize);
        };
        let layout = &pages.layout;
        let row_at = layout.rows_at + self.next.min(layout.shape.rows) * layout.row_width;
        ahead(layout.shape.offset + row_at as u64, layout.row_width as u64);
        // Only a base file is sure to have its values in key order.
        let put = block.rows.iter().map(|decoded| decoded.row.newest).find(Entry::is_put);
        if let (FileRole::Base(_), Some(put)) = (&self.file.role, put) {
            ahead(put.offset, put.stored_len());
        }
    }
}
