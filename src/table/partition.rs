//! Finding rows in one table: by hash, by order and by number.

use std::cmp::Ordering;
use std::ops::Range;

use super::entry::{Entry, Row};
use super::fences::Fences;
use super::layout::{
    BUCKET, EXCESS_AT, FENCE_ROWS, KEY_LEN, Layout, OLDER_AT, SLOP, SLOTS, home_bucket, tag,
};
use super::pages::{CheckedPages, PageBuffer};
use super::seq::SeqNo;
use super::seq::SeqRange;
use super::wire::array_at;
use crate::error::{BoxedError, BoxedResult};
use crate::fs::{Prefetches, ReadAhead, matching_tags};
use crate::key::{MAX_STORED_KEY, abbreviate, after};

/// At most 65,535 sorted rows of one width, with their hash index.
#[derive(Debug)]
pub(crate) struct Partition(CheckedPages);

/// A row's bytes, taken apart.
struct RowBytes<'a> {
    /// The key after the table's prefix, as far as it lies in the row.
    in_row: &'a [u8],
    /// How many more bytes of the key lie in the overflow section.
    excess_len: usize,
    columns: &'a [u8; SLOP],
}

impl Partition {
    pub(super) fn new(pages: CheckedPages) -> Self {
        Self(pages)
    }

    #[inline]
    pub(super) fn pages(&self) -> &CheckedPages {
        &self.0
    }

    #[inline]
    pub(super) fn layout(&self) -> &Layout {
        &self.0.layout
    }

    #[inline]
    pub fn rows(&self) -> usize {
        self.0.layout.shape.rows
    }

    /// Whether it has a hash index.
    pub fn is_hashed(&self) -> bool {
        self.0.layout.shape.buckets > 0
    }

    #[inline]
    pub fn first_key(&self) -> &[u8] {
        &self.0.layout.shape.first_key
    }

    #[inline]
    pub fn prefetch_bucket<'a>(&'a self, hash: u64, prefetches: &mut Prefetches<'a>) {
        prefetches
            .push(self.0.unchecked(home_bucket(hash, self.0.layout.shape.buckets) * BUCKET, 1));
    }

    /// Hints at a row, and at its value too if that can be placed without reading the row.
    #[inline]
    pub fn prefetch_row<'a>(&'a self, number: usize, prefetches: &mut Prefetches<'a>) {
        prefetches.push(self.unchecked_rows(number, 1));
        if let Some(len) = self.0.even_values {
            let offset = self.0.layout.likely_value_at(number, len);
            prefetches.push(self.0.source.unchecked(offset, len.into()));
        }
    }

    #[inline]
    pub(super) fn prefetch_rows(&self, first: usize, count: usize) {
        let layout = &self.0.layout;
        let adjacent = layout.adjacent_rows(first).end.saturating_sub(first).min(count);
        Prefetches::now(self.unchecked_rows(first, adjacent));
        if adjacent < count {
            Prefetches::now(self.unchecked_rows(first + adjacent, count - adjacent));
        }
    }

    #[inline]
    fn unchecked_rows(&self, first: usize, count: usize) -> &[u8] {
        self.0.unchecked(self.0.layout.row_at(first), count * self.0.layout.row_width)
    }

    /// Says that a walk has come to these adjacent rows, and so to what they point to in the table.
    #[cold]
    pub(super) fn read_ahead(
        &self,
        rows: Range<usize>,
        read_ahead: &mut ReadAhead,
        page_buffer: &mut PageBuffer,
    ) {
        let (layout, source) = (&self.0.layout, &self.0.source);
        let mut touch = |at: usize, len: u64| {
            read_ahead.touch(source, layout.shape.offset.wrapping_add(at as u64), len)
        };
        touch(layout.row_at(rows.start), (rows.len() * layout.row_width) as u64);
        touch(layout.len, layout.end() - layout.shape.offset - layout.len as u64);
        let sections =
            [(OLDER_AT, layout.history_at, layout.entry_width), (EXCESS_AT, layout.overflow_at, 1)];
        for (column, section_at, width) in sections {
            let column = layout.shape.columns[column];
            let [first, last] = [rows.start, rows.end - 1].map(|number| {
                let bytes = self.row_bytes(number, page_buffer);
                bytes.map_or(0, |bytes| (column.get(bytes.columns) as usize).wrapping_mul(width))
            });
            touch(section_at.wrapping_add(first), last.saturating_sub(first) as u64);
        }
    }

    /// The first row with this hash's tag for which `test` gives an answer.
    #[inline(always)]
    pub fn probe<T>(
        &self,
        hash: u64,
        page_buffer: &mut PageBuffer,
        mut test: impl FnMut(usize, &mut PageBuffer) -> BoxedResult<Option<T>>,
    ) -> BoxedResult<Option<T>> {
        let buckets = self.0.layout.shape.buckets;
        let mut bucket = home_bucket(hash, buckets);
        for _ in 0..buckets {
            let bytes: [u8; BUCKET] =
                array_at(self.0.read(bucket * BUCKET, BUCKET, page_buffer)?, 0);
            let mut matches = matching_tags(&array_at(&bytes, 0), tag(hash));
            while matches != 0 {
                let slot = matches.trailing_zeros() as usize % SLOTS;
                let row = u16::from_le_bytes(array_at(&bytes, 2 * (SLOTS + slot)));
                if let Some(found) = test(row.into(), page_buffer)? {
                    return Ok(Some(found));
                }
                matches &= matches - 1;
            }
            if array_at(&bytes, 2 * (SLOTS - 1)) == [0, 0] {
                break;
            }
            bucket = if bucket + 1 == buckets { 0 } else { bucket + 1 };
        }
        Ok(None)
    }

    /// The row of `key`, whose hash is `hash`.
    #[inline(always)]
    pub fn find(
        &self,
        key: &[u8],
        hash: u64,
        page_buffer: &mut PageBuffer,
    ) -> BoxedResult<Option<Row>> {
        self.probe(
            hash,
            page_buffer,
            #[inline(always)]
            |number, page_buffer| self.row_if(number, key, page_buffer),
        )
    }

    #[inline(always)]
    fn row_if(
        &self,
        number: usize,
        key: &[u8],
        page_buffer: &mut PageBuffer,
    ) -> BoxedResult<Option<Row>> {
        let layout = &self.0.layout;
        let bytes = self.row_bytes(number, page_buffer)?;
        let rest = after(layout.prefix(), key).and_then(|key| after(bytes.in_row, key));
        let Some(rest) = rest.filter(|rest| rest.len() == bytes.excess_len) else {
            return Ok(None);
        };
        let row = layout.row(bytes.columns);
        if rest.is_empty() {
            return Ok(Some(row));
        }
        let excess_at = layout.shape.columns[EXCESS_AT].get(bytes.columns);
        Ok((self.excess(excess_at, rest.len(), page_buffer)? == rest).then_some(row))
    }

    /// Hints at the fences that a search for `key` will read.
    #[inline]
    pub(super) fn prefetch_fences(&self, key: &[u8]) {
        if let Some((fences, wanted)) = self.checked_fences(key) {
            Prefetches::now(fences.0[fences.near(wanted)].as_flattened());
        }
    }

    /// Hints at the rows that it will read next, and at the value that it most likely ends at.
    #[inline]
    pub(super) fn prefetch_rows_near(&self, key: &[u8]) {
        let Some((fences, wanted)) = self.checked_fences(key) else { return };
        let group = fences.below(wanted).saturating_sub(1);
        if let Some(len) = self.0.even_values {
            let row = group * FENCE_ROWS + fences.guess(group..group + 1, wanted, FENCE_ROWS);
            let offset = self.0.layout.likely_value_at(row, len);
            Prefetches::now(self.0.source.unchecked(offset, 4 * u64::from(len)));
        }
        self.prefetch_rows(group * FENCE_ROWS, FENCE_ROWS + 4);
    }

    /// The fences, if they are in memory that has passed its checksum, and what to look for in them.
    #[inline]
    fn checked_fences(&self, key: &[u8]) -> Option<(Fences<'_>, u64)> {
        let (layout, len) = (&self.0.layout, self.rows().div_ceil(FENCE_ROWS) * 8);
        let fences = Fences(self.0.checked(layout.fences_at, len)?[..len].as_chunks().0);
        Some((fences, abbreviate(after(layout.prefix(), key)?)))
    }

    /// The number of rows below `key`.
    pub fn rank(&self, key: &[u8], page_buffer: &mut PageBuffer) -> BoxedResult<usize> {
        let layout = &self.0.layout;
        let Some(suffix) = after(layout.prefix(), key) else {
            return Ok(if key < layout.prefix() { 0 } else { self.rows() });
        };
        let len = self.rows().div_ceil(FENCE_ROWS) * 8;
        let fences = Fences(self.0.read(layout.fences_at, len, page_buffer)?[..len].as_chunks().0);
        let wanted = abbreviate(suffix);
        let below = fences.below(wanted);
        let mut low = (below * FENCE_ROWS).saturating_sub(FENCE_ROWS - 1);
        let mut high = self.rows().min((below + fences.equal(below, wanted)) * FENCE_ROWS);
        while low < high {
            let middle = low.midpoint(high);
            match self.compare(middle, suffix, page_buffer)? {
                Ordering::Less => low = middle + 1,
                _ => high = middle,
            }
        }
        Ok(low)
    }

    /// How a row's key, without the prefix, compares with `suffix`.
    #[inline]
    fn compare(
        &self,
        number: usize,
        suffix: &[u8],
        page_buffer: &mut PageBuffer,
    ) -> BoxedResult<Ordering> {
        let bytes = self.row_bytes(number, page_buffer)?;
        let order = abbreviate(bytes.in_row).cmp(&abbreviate(suffix));
        if order.is_ne() && bytes.in_row.len() >= 8 {
            return Ok(order);
        }
        match suffix.strip_prefix(bytes.in_row) {
            Some(rest) if bytes.excess_len > 0 => {
                let excess_at = self.0.layout.shape.columns[EXCESS_AT].get(bytes.columns);
                let excess_len = bytes.excess_len;
                Ok(self.excess(excess_at, excess_len, page_buffer)?.cmp(rest))
            }
            _ => Ok(bytes.in_row.cmp(suffix)),
        }
    }

    /// Reads a row, and puts its key in `key`, which must start with the table's prefix.
    #[inline(always)]
    pub(super) fn load(
        &self,
        number: usize,
        key: &mut Vec<u8>,
        page_buffer: &mut [PageBuffer; 2],
    ) -> BoxedResult<Row> {
        let layout = &self.0.layout;
        let [for_rows, for_excess] = page_buffer;
        let bytes = self.row_bytes(number, for_rows)?;
        key.truncate(layout.shape.prefix_len);
        key.extend_from_slice(bytes.in_row);
        if bytes.excess_len > 0 {
            let excess_at = layout.shape.columns[EXCESS_AT].get(bytes.columns);
            key.extend_from_slice(self.excess(excess_at, bytes.excess_len, for_excess)?);
        }
        Ok(layout.row(bytes.columns))
    }

    /// Makes `key` ready for [`Partition::load`].
    pub(super) fn start_key(&self, key: &mut Vec<u8>) {
        key.clear();
        key.reserve(self.first_key().len());
        key.extend_from_slice(self.0.layout.prefix());
    }

    /// A row's entry by its age: 0 is the newest, and `older_count` the oldest.
    #[inline(always)]
    pub fn entry(&self, row: &Row, age: u64, page_buffer: &mut PageBuffer) -> BoxedResult<Entry> {
        let Some(index) = age.checked_sub(1) else { return Ok(row.newest) };
        let layout = &self.0.layout;
        let index = row.older_at.saturating_add(index);
        if index >= layout.shape.history as u64 {
            return Err(self.points_outside());
        }
        let at = layout.history_at + index as usize * layout.entry_width;
        Ok(layout.entry(&array_at(self.0.read(at, layout.entry_width, page_buffer)?, 0)))
    }

    /// A row's newest entry within `seq_range`.
    #[inline(always)]
    pub fn visible(
        &self,
        row: &Row,
        seq_range: SeqRange,
        page_buffer: &mut PageBuffer,
    ) -> BoxedResult<Option<Entry>> {
        if row.newest.seq <= seq_range.last {
            return Ok((row.newest.seq >= seq_range.first).then_some(row.newest));
        }
        if row.older_count == 0 {
            return Ok(None);
        }
        let age = self.age_at(row, seq_range.last, page_buffer)?;
        if age > row.older_count {
            return Ok(None);
        }
        Ok(Some(self.entry(row, age, page_buffer)?).filter(|entry| entry.seq >= seq_range.first))
    }

    /// The age of a row's newest entry up to the file `last`, or one more than its oldest's.
    pub fn age_at(&self, row: &Row, last: SeqNo, page_buffer: &mut PageBuffer) -> BoxedResult<u64> {
        let (mut low, mut high) = (0, row.older_count.saturating_add(1));
        while low < high {
            let middle = low.midpoint(high);
            if self.entry(row, middle, page_buffer)?.seq <= last {
                high = middle;
            } else {
                low = middle + 1;
            }
        }
        Ok(low)
    }

    #[inline(always)]
    fn row_bytes<'a>(
        &'a self,
        number: usize,
        page_buffer: &'a mut PageBuffer,
    ) -> BoxedResult<RowBytes<'a>> {
        let layout = &self.0.layout;
        let bytes = self.0.read(layout.row_at(number), layout.row_width, page_buffer)?;
        let (key, columns) = bytes.split_at(layout.shape.key_width);
        let Some(columns) = columns.first_chunk().filter(|_| number < self.rows()) else {
            return Err(self.points_outside());
        };
        let key_len = layout.shape.columns[KEY_LEN].get(columns) as usize;
        let in_row = &key[..key_len.min(key.len())];
        Ok(RowBytes { in_row, excess_len: key_len - in_row.len(), columns })
    }

    #[inline]
    pub(super) fn excess<'a>(
        &'a self,
        at: u64,
        len: usize,
        page_buffer: &'a mut PageBuffer,
    ) -> BoxedResult<&'a [u8]> {
        let layout = &self.0.layout;
        if len > MAX_STORED_KEY || at > layout.shape.overflow_len as u64 {
            return Err(self.points_outside());
        }
        Ok(&self.0.read(layout.overflow_at + at as usize, len, page_buffer)?[..len])
    }

    #[cold]
    fn points_outside(&self) -> BoxedError {
        self.0.source.corrupt("a row points outside its table").into()
    }
}
