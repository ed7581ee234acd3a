//! Finding rows in one table: by hash, by order and by number.

use std::cmp::Ordering;

use super::area::{Area, Scratch};
use super::entry::{Entry, Row, Window};
use super::layout::{BUCKET, EXCESS_AT, FENCE_ROWS, KEY_LEN, SLOP, SLOTS, home, tag};
use super::stamp::FileNo;
use super::wire::array_at;
use crate::error::{Fast, Fault};
use crate::fs::{Hints, matching_tags};
use crate::key::{MAX_STORED_KEY, after, lead};

/// At most 65,535 sorted rows of one width, with their hash index.
#[derive(Debug)]
pub(crate) struct Table(pub(super) Area);

/// A row's bytes, taken apart.
struct RowBytes<'a> {
    /// The key after the table's prefix, as far as it lies in the row.
    in_row: &'a [u8],
    /// How many more bytes of the key lie in the overflow section.
    excess_len: usize,
    columns: &'a [u8; SLOP],
}

impl Table {
    #[inline]
    pub fn rows(&self) -> usize {
        self.0.layout.shape.rows
    }

    #[inline]
    pub fn first_key(&self) -> &[u8] {
        &self.0.layout.shape.first_key
    }

    #[inline]
    pub fn hint_bucket<'a>(&'a self, hash: u64, hints: &mut Hints<'a>) {
        hints.push(self.0.hint(home(hash, self.0.layout.shape.buckets) * BUCKET, 1));
    }

    /// Hints at a row, and at its value too if that can be placed without reading the row.
    #[inline]
    pub fn hint_row<'a>(&'a self, number: usize, hints: &mut Hints<'a>) {
        hints.push(self.unchecked_rows(number, 1));
        if let Some((first, len)) = self.0.even_values {
            hints.push(
                self.0.source.hint(first.wrapping_add(number as u64 * u64::from(len)), len.into()),
            );
        }
    }

    #[inline]
    pub(super) fn prefetch_rows(&self, first: usize, count: usize) {
        Hints::now(self.unchecked_rows(first, count));
    }

    #[inline]
    fn unchecked_rows(&self, first: usize, count: usize) -> &[u8] {
        let layout = &self.0.layout;
        self.0.hint(layout.rows_at + first * layout.row_width, count * layout.row_width)
    }

    /// The first row with this hash's tag for which `test` gives an answer.
    #[inline(always)]
    pub fn probe<T>(
        &self,
        hash: u64,
        scratch: &mut Scratch,
        mut test: impl FnMut(usize, &mut Scratch) -> Fast<Option<T>>,
    ) -> Fast<Option<T>> {
        let buckets = self.0.layout.shape.buckets;
        let mut bucket = home(hash, buckets);
        for _ in 0..buckets {
            let bytes: [u8; BUCKET] = array_at(self.0.read(bucket * BUCKET, BUCKET, scratch)?, 0);
            let mut matches = matching_tags(&array_at(&bytes, 0), tag(hash));
            while matches != 0 {
                let slot = matches.trailing_zeros() as usize % SLOTS;
                let row = u16::from_le_bytes(array_at(&bytes, 2 * (SLOTS + slot)));
                if let Some(found) = test(row.into(), scratch)? {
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
    pub fn find(&self, key: &[u8], hash: u64, scratch: &mut Scratch) -> Fast<Option<Row>> {
        self.probe(
            hash,
            scratch,
            #[inline(always)]
            |number, scratch| self.row_if(number, key, scratch),
        )
    }

    #[inline(always)]
    fn row_if(&self, number: usize, key: &[u8], scratch: &mut Scratch) -> Fast<Option<Row>> {
        let layout = &self.0.layout;
        let bytes = self.row_bytes(number, scratch)?;
        let rest = after(layout.prefix(), key).and_then(|key| after(bytes.in_row, key));
        let Some(rest) = rest.filter(|rest| rest.len() == bytes.excess_len) else {
            return Ok(None);
        };
        let row = layout.row(bytes.columns);
        if rest.is_empty() {
            return Ok(Some(row));
        }
        let excess_at = layout.shape.columns[EXCESS_AT].get(bytes.columns);
        Ok((self.excess(excess_at, rest.len(), scratch)? == rest).then_some(row))
    }

    /// The number of rows below `key`.
    pub fn rank(&self, key: &[u8], scratch: &mut Scratch) -> Fast<usize> {
        let layout = &self.0.layout;
        let Some(suffix) = after(layout.prefix(), key) else {
            return Ok(if key < layout.prefix() { 0 } else { self.rows() });
        };
        let len = layout.rows_at - layout.fences_at;
        let fences = self.0.read(layout.fences_at, len, scratch)?[..len].as_chunks::<8>().0;
        let wanted = lead(suffix);
        let below = fences.partition_point(|fence| u64::from_be_bytes(*fence) < wanted);
        let is_equal = |fence: &[u8; 8]| u64::from_be_bytes(*fence) == wanted;
        let tied = fences.get(below).is_some_and(is_equal);
        let equal = if tied { fences[below..].partition_point(is_equal) } else { 0 };

        let mut low = (below * FENCE_ROWS).saturating_sub(FENCE_ROWS - 1);
        let mut high = self.rows().min((below + equal) * FENCE_ROWS);
        if !tied {
            self.prefetch_rows(low, FENCE_ROWS);
        }
        while low < high {
            let middle = low.midpoint(high);
            match self.compare(middle, suffix, scratch)? {
                Ordering::Less => low = middle + 1,
                _ => high = middle,
            }
        }
        Ok(low)
    }

    /// How a row's key, without the prefix, compares with `suffix`.
    #[inline]
    fn compare(&self, number: usize, suffix: &[u8], scratch: &mut Scratch) -> Fast<Ordering> {
        let bytes = self.row_bytes(number, scratch)?;
        let order = lead(bytes.in_row).cmp(&lead(suffix));
        if order.is_ne() && bytes.in_row.len() >= 8 {
            return Ok(order);
        }
        match suffix.strip_prefix(bytes.in_row) {
            Some(rest) if bytes.excess_len > 0 => {
                let excess_at = self.0.layout.shape.columns[EXCESS_AT].get(bytes.columns);
                let excess_len = bytes.excess_len;
                Ok(self.excess(excess_at, excess_len, scratch)?.cmp(rest))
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
        scratch: &mut [Scratch; 2],
    ) -> Fast<Row> {
        let layout = &self.0.layout;
        let [for_rows, for_excess] = scratch;
        let bytes = self.row_bytes(number, for_rows)?;
        key.truncate(layout.shape.prefix_len);
        key.extend_from_slice(bytes.in_row);
        if bytes.excess_len > 0 {
            let excess_at = layout.shape.columns[EXCESS_AT].get(bytes.columns);
            key.extend_from_slice(self.excess(excess_at, bytes.excess_len, for_excess)?);
        }
        Ok(layout.row(bytes.columns))
    }

    /// Makes `key` ready for [`Table::load`].
    pub(super) fn start_key(&self, key: &mut Vec<u8>) {
        key.clear();
        key.reserve(self.first_key().len());
        key.extend_from_slice(self.0.layout.prefix());
    }

    /// A row's entry by its age: 0 is the newest, and `older_count` the oldest.
    #[inline(always)]
    pub fn entry(&self, row: &Row, age: u64, scratch: &mut Scratch) -> Fast<Entry> {
        let Some(index) = age.checked_sub(1) else { return Ok(row.newest) };
        let layout = &self.0.layout;
        let index = row.older_at.saturating_add(index);
        if index >= layout.shape.history as u64 {
            return Err(self.points_outside());
        }
        let at = layout.history_at + index as usize * layout.entry_width;
        Ok(layout.entry(&array_at(self.0.read(at, layout.entry_width, scratch)?, 0)))
    }

    /// A row's newest entry within `window`.
    #[inline(always)]
    pub fn visible(&self, row: &Row, window: Window, scratch: &mut Scratch) -> Fast<Option<Entry>> {
        if row.newest.file <= window.last {
            return Ok((row.newest.file >= window.first).then_some(row.newest));
        }
        if row.older_count == 0 {
            return Ok(None);
        }
        let age = self.age_at(row, window.last, scratch)?;
        if age > row.older_count {
            return Ok(None);
        }
        Ok(Some(self.entry(row, age, scratch)?).filter(|entry| entry.file >= window.first))
    }

    /// The age of a row's newest entry up to the file `last`, or one more than its oldest's.
    pub fn age_at(&self, row: &Row, last: FileNo, scratch: &mut Scratch) -> Fast<u64> {
        let (mut low, mut high) = (0, row.older_count.saturating_add(1));
        while low < high {
            let middle = low.midpoint(high);
            if self.entry(row, middle, scratch)?.file <= last {
                high = middle;
            } else {
                low = middle + 1;
            }
        }
        Ok(low)
    }

    #[inline(always)]
    fn row_bytes<'a>(&'a self, number: usize, scratch: &'a mut Scratch) -> Fast<RowBytes<'a>> {
        let layout = &self.0.layout;
        let bytes =
            self.0.read(layout.rows_at + number * layout.row_width, layout.row_width, scratch)?;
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
        scratch: &'a mut Scratch,
    ) -> Fast<&'a [u8]> {
        let layout = &self.0.layout;
        if len > MAX_STORED_KEY || at > layout.shape.overflow_len as u64 {
            return Err(self.points_outside());
        }
        Ok(&self.0.read(layout.overflow_at + at as usize, len, scratch)?[..len])
    }

    #[cold]
    fn points_outside(&self) -> Fault {
        self.0.source.corrupt("a row points outside its table").into()
    }
}
