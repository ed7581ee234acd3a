//! Walks one file's rows in key order, either way.

use std::sync::Arc;

use super::block::Block;
use super::directory::FileRole;
use super::entry::{Entry, Row};
use super::file::DataFile;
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
    file: Arc<DataFile>,
    forward: bool,
    partition: usize,
    /// The number of the first row after the block. It may lie outside the table.
    next: usize,
    block_rows: usize,
    until_read_ahead: usize,
    page_buffer: [PageBuffer; 2],
}

impl Cursor {
    /// A cursor on the first row at or after the start of `span`, or backward on the last row
    /// before its end. It does not stop at the other end.
    pub fn seek(file: Arc<DataFile>, span: &KeySpan, direction: Direction) -> BoxedResult<Self> {
        let forward = direction == Direction::Forward;
        let key = if forward { &span.start } else { &span.end };
        let mut cursor = Self {
            block: Block::default(),
            at: 0,
            partition: file.partition_index(key),
            file,
            forward,
            next: 0,
            block_rows: FIRST_BLOCK,
            until_read_ahead: SHORT_WALK,
            page_buffer: Default::default(),
        };
        if let Some(partition) = cursor.file.partitions().get(cursor.partition) {
            cursor.next =
                partition.rank(key, &mut cursor.page_buffer[0])?.wrapping_sub((!forward).into());
            cursor.block.rows.reserve(LAST_BLOCK / 2);
            cursor.load()?;
        }
        Ok(cursor)
    }

    /// The first eight bytes of the key, unless the cursor is at the end.
    #[inline]
    pub fn abbreviate(&self) -> Option<u64> {
        self.block.rows.get(self.at).map(|decoded| decoded.abbreviate)
    }

    /// Whether the cursor is on a row.
    #[inline]
    pub fn is_valid(&self) -> bool {
        self.abbreviate().is_some()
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
        self.file.partitions()[self.partition].entry(row, age, &mut self.page_buffer[1])
    }

    /// The row's newest entry within `seq_range`.
    #[inline(always)]
    pub fn visible(&mut self, seq_range: SeqRange) -> BoxedResult<Option<Entry>> {
        let row = &self.block.rows[self.at].row;
        if seq_range.contains(row.newest.seq) {
            return Ok(Some(row.newest));
        }
        self.file.partitions()[self.partition].visible(row, seq_range, &mut self.page_buffer[1])
    }

    #[inline]
    pub fn advance(&mut self) -> BoxedResult<()> {
        self.at += 1;
        if self.at < self.block.rows.len() { Ok(()) } else { self.load() }
    }

    #[inline(never)]
    fn load(&mut self) -> BoxedResult<()> {
        self.at = 0;
        if self.next >= self.file.partitions()[self.partition].rows() {
            let index =
                if self.forward { self.partition + 1 } else { self.partition.wrapping_sub(1) };
            let Some(partition) = self.file.partitions().get(index) else {
                self.block.rows.clear();
                return Ok(());
            };
            (self.partition, self.next) =
                (index, if self.forward { 0 } else { partition.rows() - 1 });
            self.until_read_ahead = self.until_read_ahead.min(SHORT_WALK);
        }
        let partition = &self.file.partitions()[self.partition];
        let mut load = |count| {
            self.block.load(partition, self.next, count, self.forward, &mut self.page_buffer)
        };
        // Damage further on must not fail the rows before it.
        load(self.block_rows).or_else(|_| load(1))?;
        let count = self.block.rows.len();
        self.next = if self.forward { self.next + count } else { self.next.wrapping_sub(count) };
        self.block_rows = (2 * self.block_rows).min(LAST_BLOCK);
        self.until_read_ahead = self.until_read_ahead.saturating_sub(count);
        if self.until_read_ahead == 0 {
            self.read_ahead();
        }
        Ok(())
    }

    /// Large files are mapped for random reads, so a long walk must ask for what lies ahead.
    #[cold]
    fn read_ahead(&mut self) {
        self.until_read_ahead = STRIDE;
        let pages = self.file.partitions()[self.partition].pages();
        let ahead = |at: u64, each: u64| {
            let len = each.saturating_mul(2 * STRIDE as u64).min(MAX_AHEAD);
            pages
                .source
                .read_ahead(if self.forward { at } else { at.saturating_sub(len) }, len as usize);
        };
        let layout = &pages.layout;
        let row_at = layout.rows_at + self.next.min(layout.shape.rows) * layout.row_width;
        ahead(layout.shape.offset + row_at as u64, layout.row_width as u64);
        // Only a base file is sure to have its values in key order.
        let put = self.block.rows.iter().map(|decoded| decoded.row.newest).find(Entry::is_put);
        if let (FileRole::Base(_), Some(put)) = (&self.file.role, put) {
            ahead(put.offset, put.stored_len());
        }
    }
}
