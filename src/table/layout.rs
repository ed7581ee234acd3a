//! Where the parts of one table lie, and the hash that places a key in it.

use std::ops::Range;

use twox_hash::XxHash3_64;

use super::entry::{Entry, Row};
use super::lifespan::{BLOCK_ROWS, Lifespan, NODE, tree_len};
use super::seq::SeqNo;
use super::wire::{Decoder, Encode, array_at};
use crate::key::MAX_STORED_KEY;

/// A bucket is sixteen tags, then sixteen row numbers, each of two bytes.
pub(super) const BUCKET: usize = 64;
pub(super) const SLOTS: usize = 16;
/// Row numbers have two bytes.
pub(super) const MAX_ROWS: usize = u16::MAX as usize;
/// There is a fence for every this many rows.
pub(super) const FENCE_ROWS: usize = 16;
/// One checksum covers this many bytes of a table.
pub(super) const PAGE: usize = 4096;
pub(super) const PAGE_CHECKSUM: usize = 4;
/// A column is read as eight bytes and masked, so this much must be readable where columns start.
pub(super) const SLOP: usize = 72;

/// The columns in their order. A history entry has the first four.
pub(super) const SEQ: usize = 0;
pub(super) const OFFSET: usize = 1;
pub(super) const SIZE: usize = 2;
pub(super) const CHECKSUM: usize = 3;
pub(super) const KEY_LEN: usize = 4;
pub(super) const EXCESS_AT: usize = 5;
pub(super) const OLDER_AT: usize = 6;
pub(super) const OLDER_COUNT: usize = 7;
pub(super) const COLUMNS: usize = 8;

#[inline]
pub(crate) fn hash_key(seed: u64, key: &[u8]) -> u64 {
    XxHash3_64::oneshot_with_seed(seed, key)
}

/// The tag of a hash. Zero marks a free slot.
#[inline]
pub(super) fn tag(hash: u64) -> u16 {
    (hash as u16).max(1)
}

/// The first bucket that a hash is looked for in.
#[inline]
pub(super) fn home_bucket(hash: u64, buckets: usize) -> usize {
    (((hash >> 32) * buckets as u64) >> 32) as usize
}

/// A number in each row, stored as its distance from `base` in as few bytes as the table needs.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Column {
    pub base: u64,
    mask: u64,
    pub width: u8,
    pub at: u8,
}

impl Column {
    /// The narrowest column for numbers from `low` to `high`. If `low` is higher there are none.
    pub fn spanning(low: u64, high: u64) -> Self {
        let bits = u64::BITS - high.saturating_sub(low).leading_zeros();
        Self::new(low.min(high), bits.div_ceil(8) as u8)
    }

    fn new(base: u64, width: u8) -> Self {
        let mask = u64::MAX.checked_shr(64 - 8 * u32::from(width)).unwrap_or(0);
        Self { base, mask, width, at: 0 }
    }

    #[inline]
    pub fn get(&self, columns: &[u8; SLOP]) -> u64 {
        let word = u64::from_le_bytes(array_at(columns, usize::from(self.at & 63)));
        self.base.wrapping_add(word & self.mask)
    }

    /// Also zeroes the bytes after the column, so a table is written from front to back.
    #[inline]
    pub fn set(&self, columns: &mut [u8; SLOP], number: u64) {
        let word = number.wrapping_sub(self.base) & self.mask;
        columns[usize::from(self.at & 63)..][..8].copy_from_slice(&word.to_le_bytes());
    }
}

/// What a file's directory says about a table.
#[derive(Clone, Debug, Default)]
pub(super) struct PartitionShape {
    /// Where the table starts in its file.
    pub offset: u64,
    pub rows: usize,
    pub buckets: usize,
    pub history: usize,
    pub overflow_len: usize,
    pub first_key: Vec<u8>,
    /// Every key starts with this many bytes of the first, which rows leave out.
    pub prefix_len: usize,
    /// How many bytes of a key lie in its row. The rest lie in the overflow section.
    pub key_width: usize,
    pub columns: [Column; COLUMNS],
    /// How many rows share a page with their small values. With 0, all rows lie back to back.
    pub page_rows: usize,
    /// That of all rows, if the table has a tree of lifespans.
    pub lifespan: Option<Lifespan>,
}

/// A shape, and the offsets within the table that follow from it. The buckets come first.
#[derive(Clone, Debug)]
pub(super) struct Layout {
    pub shape: PartitionShape,
    pub row_width: usize,
    pub entry_width: usize,
    pub fences_at: usize,
    pub rows_at: usize,
    pub history_at: usize,
    pub overflow_at: usize,
    pub lifespans_at: usize,
    /// 2^32 over the rows of a page, rounded up, which spares each read a division.
    page_fraction: u64,
    /// The bytes between the rows of two pages.
    page_gap: usize,
    /// The table's length, without the page checksums that follow it.
    pub len: usize,
}

impl Layout {
    pub fn new(mut shape: PartitionShape) -> Option<Self> {
        let mut width = 0;
        for column in &mut shape.columns {
            column.at = width;
            width += column.width;
        }
        let row_width = shape.key_width + usize::from(width);
        let entry_width = usize::from(shape.columns[KEY_LEN].at);
        let fences_at = shape.buckets * BUCKET;
        let mut rows_at = fences_at + shape.rows.div_ceil(FENCE_ROWS) * 8;
        let (mut rows_len, mut page_fraction, mut page_gap) =
            (shape.rows.checked_mul(row_width)?, 0, 0);
        if shape.page_rows > 0 {
            rows_at = rows_at.next_multiple_of(PAGE);
            rows_len = shape.rows.div_ceil(shape.page_rows) * PAGE;
            page_fraction = (1_u64 << 32).div_ceil(shape.page_rows as u64);
            page_gap = PAGE
                .checked_sub(shape.page_rows.checked_mul(row_width)?)
                .filter(|gap| *gap >= PAGE_CHECKSUM)?;
        }
        let history_at = rows_at.checked_add(rows_len)?;
        let overflow_at = history_at.checked_add(shape.history.checked_mul(entry_width)?)?;
        let lifespans_at = overflow_at.checked_add(shape.overflow_len)?;
        let nodes = shape.lifespan.map_or(0, |_| tree_len(shape.rows.div_ceil(BLOCK_ROWS)) - 1);
        let len = lifespans_at.checked_add(nodes * NODE)?;
        // Older entries differ at least in their file, so they cannot be without width.
        let possible = shape.history == 0 || entry_width > 0;
        possible.then_some(Self {
            shape,
            row_width,
            entry_width,
            fences_at,
            rows_at,
            history_at,
            overflow_at,
            lifespans_at,
            page_fraction,
            page_gap,
            len,
        })
    }

    #[inline]
    pub fn prefix(&self) -> &[u8] {
        &self.shape.first_key[..self.shape.prefix_len]
    }

    /// Which of the pages of rows has this row. If rows lie back to back, that is 0.
    #[inline]
    pub fn row_page(&self, number: usize) -> usize {
        ((number as u64 * self.page_fraction) >> 32) as usize
    }

    #[inline]
    pub fn row_at(&self, number: usize) -> usize {
        self.rows_at + number * self.row_width + self.row_page(number) * self.page_gap
    }

    /// The rows that lie back to back with this one.
    #[inline]
    pub fn adjacent_rows(&self, number: usize) -> Range<usize> {
        let PartitionShape { rows, page_rows, .. } = self.shape;
        let first = self.row_page(number) * page_rows;
        first..if page_rows == 0 { rows } else { rows.min(first + page_rows) }
    }

    /// The length of each value, if all rows have short ones of one length.
    pub fn even_values(&self) -> Option<u16> {
        let size = self.shape.columns[SIZE];
        let len = Entry { size: size.base, ..Entry::default() }.stored_len();
        u16::try_from(len).ok().filter(|_| size.width == 0)
    }

    /// Where a row's value most likely lies in the file, if values are in order and `len` long.
    #[inline]
    pub fn likely_value_at(&self, number: usize, len: u16) -> u64 {
        let (page_rows, page) = (self.shape.page_rows, self.row_page(number));
        let first = match page_rows {
            0 => self.shape.columns[OFFSET].base,
            _ => {
                self.shape.offset
                    + (self.rows_at + (page + 1) * PAGE - self.page_gap + PAGE_CHECKSUM) as u64
            }
        };
        first.wrapping_add((number - page * page_rows) as u64 * u64::from(len))
    }

    pub fn has_tombstones(&self) -> bool {
        self.shape.columns[SIZE].base == 0
    }

    pub fn pages(&self) -> usize {
        self.len.div_ceil(PAGE)
    }

    /// The pages that hold rows, their own checksum and values.
    pub fn row_pages(&self) -> Range<usize> {
        if self.shape.page_rows == 0 { 0..0 } else { self.rows_at / PAGE..self.history_at / PAGE }
    }

    /// How many bytes at the front of a page its checksum covers.
    pub fn checked_len(&self, page: usize) -> usize {
        let row_pages = self.row_pages();
        if !row_pages.contains(&page) {
            return PAGE.min(self.len - page * PAGE);
        }
        self.adjacent_rows((page - row_pages.start) * self.shape.page_rows).len() * self.row_width
    }

    /// Where the checksums of the pages from this one on start, but for those of pages of rows.
    pub fn checksums_at(&self, page: usize) -> usize {
        let Range { start, end } = self.row_pages();
        self.len + PAGE_CHECKSUM * (page - (page.clamp(start, end) - start))
    }

    /// Where the page checksums end in the file.
    pub fn end(&self) -> u64 {
        self.shape.offset + self.checksums_at(self.pages()) as u64
    }

    /// Ties a page's checksum to its file and its place.
    pub fn page_salt(&self, file_id: u128, page: usize) -> u32 {
        (file_id as u32).wrapping_add((self.shape.offset + (page * PAGE) as u64) as u32)
    }

    #[inline]
    pub fn entry(&self, bytes: &[u8; SLOP]) -> Entry {
        let columns = &self.shape.columns;
        Entry {
            seq: SeqNo(columns[SEQ].get(bytes)),
            offset: columns[OFFSET].get(bytes),
            size: columns[SIZE].get(bytes),
            checksum: columns[CHECKSUM].get(bytes) as u32,
        }
    }

    #[inline]
    pub fn row(&self, bytes: &[u8; SLOP]) -> Row {
        Row {
            newest: self.entry(bytes),
            older_at: self.shape.columns[OLDER_AT].get(bytes),
            older_count: self.shape.columns[OLDER_COUNT].get(bytes),
        }
    }

    /// Only an index or a base file, and only since format 2, `is_extended`.
    pub fn encode(&self, is_extended: bool, out: &mut Vec<u8>) {
        let shape = &self.shape;
        out.number(shape.offset);
        for count in [shape.rows, shape.buckets, shape.history, shape.overflow_len] {
            out.number(count as u64);
        }
        out.blob(&shape.first_key).number(shape.prefix_len as u64).number(shape.key_width as u64);
        for column in &shape.columns {
            out.number(column.base).number(column.width.into());
        }
        debug_assert!(is_extended || shape.page_rows == 0 && shape.lifespan.is_none());
        if is_extended {
            out.number(shape.page_rows as u64).number(shape.lifespan.is_some().into());
            out.extend(shape.lifespan.into_iter().flat_map(Lifespan::encode));
        }
    }

    pub fn decode(is_extended: bool, input: &mut Decoder) -> Option<Self> {
        let count = |input: &mut Decoder, limit: usize| Some(input.at_most(limit as u64)? as usize);
        let offset = input.amount()?;
        let rows = count(input, MAX_ROWS).filter(|rows| *rows > 0)?;
        let buckets = count(input, MAX_ROWS)?;
        let (history, overflow_len) =
            (count(input, usize::MAX >> 10)?, count(input, usize::MAX >> 2)?);
        let first_key = input.blob()?.to_vec();
        let (prefix_len, key_width) =
            (count(input, first_key.len())?, count(input, MAX_STORED_KEY)?);
        let mut columns = [Column::default(); COLUMNS];
        for column in &mut columns {
            *column = Column::new(input.number()?, input.at_most(8)? as u8);
        }
        let (mut page_rows, mut lifespan) = (0, None);
        if is_extended {
            page_rows = count(input, PAGE)?;
            if input.flag()? {
                lifespan = Some(Lifespan::decode(&input.array::<NODE>()?));
            }
        }
        Self::new(PartitionShape {
            offset,
            rows,
            buckets,
            history,
            overflow_len,
            first_key,
            prefix_len,
            key_width,
            columns,
            page_rows,
            lifespan,
        })
    }
}
