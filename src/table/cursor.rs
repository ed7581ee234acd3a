//! Walks one file's rows in key order, either way.

use std::sync::Arc;

use super::area::Scratch;
use super::directory::Role;
use super::entry::{Entry, Row, Window};
use super::file::DataFile;
use super::lookup::Table;
use crate::error::Result;
use crate::key::Span;

/// A cursor asks the system to read ahead after this many rows, and again after each `STRIDE`.
const SHORT_WALK: u32 = 256;
const STRIDE: u32 = 1024;
/// The most values' bytes that are read ahead at once.
const MAX_AHEAD: u64 = 8 << 20;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Direction {
    Forward,
    Backward,
}

#[derive(Debug)]
pub(crate) struct Cursor {
    file: Arc<DataFile>,
    direction: Direction,
    table: usize,
    number: usize,
    valid: bool,
    key: Vec<u8>,
    row: Row,
    scratch: [Scratch; 2],
    until_read_ahead: u32,
}

impl Cursor {
    /// A cursor on the first row at or after the start of `span`, or backward on the last row
    /// before its end. It does not stop at the other end.
    pub fn seek(file: Arc<DataFile>, span: &Span, direction: Direction) -> Result<Self> {
        let key = if direction == Direction::Forward { &span.start } else { &span.end };
        let mut cursor = Self {
            table: file.table_index(key),
            valid: !file.tables.is_empty(),
            file,
            direction,
            number: 0,
            key: Vec::new(),
            row: Row::default(),
            scratch: Default::default(),
            until_read_ahead: SHORT_WALK,
        };
        if let Some(table) = cursor.file.tables.get(cursor.table) {
            let rank = table.rank(key, &mut cursor.scratch[0])?;
            table.start_key(&mut cursor.key);
            cursor.move_to(if direction == Direction::Forward {
                rank
            } else {
                rank.wrapping_sub(1)
            })?;
        }
        Ok(cursor)
    }

    /// Whether the cursor is on a row.
    #[inline]
    pub fn is_valid(&self) -> bool {
        self.valid
    }

    #[inline]
    pub fn key(&self) -> &[u8] {
        &self.key
    }

    #[inline]
    pub fn row(&self) -> &Row {
        &self.row
    }

    /// The row's entry of this age: 0 is the newest.
    #[inline]
    pub fn entry(&mut self, age: u64) -> Result<Entry> {
        self.file.tables[self.table].entry(&self.row, age, &mut self.scratch[1])
    }

    /// The row's newest entry within `window`.
    #[inline]
    pub fn visible(&mut self, window: Window) -> Result<Option<Entry>> {
        if window.contains(self.row.newest.file) {
            return Ok(Some(self.row.newest));
        }
        self.file.tables[self.table].visible(&self.row, window, &mut self.scratch[1])
    }

    #[inline]
    pub fn advance(&mut self) -> Result<()> {
        self.until_read_ahead -= 1;
        if self.until_read_ahead == 0 {
            self.read_ahead();
        }
        self.move_to(match self.direction {
            Direction::Forward => self.number + 1,
            Direction::Backward => self.number.wrapping_sub(1),
        })
    }

    /// Moves to a row of this table, or to the next table if the number is outside this one.
    #[inline(always)]
    fn move_to(&mut self, number: usize) -> Result<()> {
        let table = &self.file.tables[self.table];
        if number >= table.rows() {
            return self.next_table();
        }
        self.number = number;
        self.row = table.load(number, &mut self.key, &mut self.scratch)?;
        Ok(())
    }

    #[inline(never)]
    fn next_table(&mut self) -> Result<()> {
        let forward = self.direction == Direction::Forward;
        let index = if forward { self.table + 1 } else { self.table.wrapping_sub(1) };
        let Some(table) = self.file.tables.get(index) else {
            self.valid = false;
            return Ok(());
        };
        table.start_key(&mut self.key);
        self.table = index;
        self.move_to(if forward { 0 } else { table.rows() - 1 })
    }

    /// Large files are mapped for random reads, so a long walk must ask for what lies ahead.
    #[cold]
    fn read_ahead(&mut self) {
        self.until_read_ahead = STRIDE;
        let Table(area) = &self.file.tables[self.table];
        let ahead = |at: u64, each: u64| {
            let len = each.saturating_mul(2 * u64::from(STRIDE)).min(MAX_AHEAD);
            let start =
                if self.direction == Direction::Forward { at } else { at.saturating_sub(len) };
            area.source.read_ahead(start, len as usize);
        };
        let layout = &area.layout;
        let row_at = layout.rows_at + self.number * layout.row_width;
        ahead(layout.shape.offset + row_at as u64, layout.row_width as u64);
        // Only a base file is sure to have its values in key order.
        if matches!(self.file.role, Role::Base(_)) && self.row.newest.is_put() {
            ahead(self.row.newest.offset, self.row.newest.stored_len());
        }
    }
}
