//! A few rows, decoded at once. Their loads then overlap, and a merge's inner loop stays short.

use super::entry::Row;
use super::layout::{EXCESS_AT, KEY_LEN, Layout, SLOP};
use super::memtable::SortedRows;
use super::pages::PageBuffer;
use super::partition::Partition;
use super::wire::array_at;
use crate::error::BoxedResult;
use crate::key::abbreviate;

/// Keys are copied in pieces of this size, which needs no call and no branch on their length.
const PIECE: usize = 16;
/// The room for a key of which the prefix fills at most one piece, and the rest two.
const SHORT_KEY: usize = 3 * PIECE;
/// A block ends once its keys fill this many bytes.
const KEY_BYTES: usize = 8 << 10;

#[derive(Clone, Copy, Debug)]
pub(super) struct DecodedRow {
    /// The first eight bytes of the key.
    pub abbreviation: u64,
    key_start: u32,
    key_end: u32,
    pub row: Row,
}

#[derive(Debug, Default)]
pub(super) struct Block {
    pub rows: Vec<DecodedRow>,
    keys: Vec<u8>,
}

impl Block {
    #[inline]
    pub fn key(&self, decoded: &DecodedRow) -> &[u8] {
        &self.keys[decoded.key_start as usize..decoded.key_end as usize]
    }

    /// A short key is copied with what follows it, which takes no call.
    #[inline(always)]
    pub fn append_key(&self, decoded: &DecodedRow, out: &mut Vec<u8>) {
        let (start, len) =
            (decoded.key_start as usize, (decoded.key_end - decoded.key_start) as usize);
        match self.keys[start..].first_chunk::<SHORT_KEY>().filter(|it| len <= it.len()) {
            Some(padded) => {
                let end = out.len() + len;
                out.extend_from_slice(padded);
                out.truncate(end);
            }
            None => out.extend_from_slice(self.key(decoded)),
        }
    }

    /// Loads up to `count` rows of a memtable: that at `position`, and those after or before it.
    /// Returns the position after them.
    pub fn load_sorted(
        &mut self,
        sorted: &SortedRows,
        mut position: usize,
        count: usize,
        forward: bool,
    ) -> usize {
        self.rows.clear();
        self.keys.clear();
        while self.rows.len() < count && self.keys.len() <= KEY_BYTES {
            let Some((key, row)) = sorted.row_at(position, forward) else { break };
            let key_start = self.keys.len() as u32;
            self.keys.extend_from_slice(key);
            let key_end = self.keys.len() as u32;
            self.rows.push(DecodedRow { abbreviation: abbreviate(key), key_start, key_end, row });
            let (newest, entries) = (row.older_at as usize, row.older_count as usize + 1);
            position = if forward { newest + entries } else { newest.wrapping_sub(1) };
        }
        position
    }

    /// Loads up to `count` rows, and at least one: row `first`, and those after or before it.
    pub fn load(
        &mut self,
        partition: &Partition,
        first: usize,
        count: usize,
        forward: bool,
        page_buffer: &mut [PageBuffer; 2],
    ) -> BoxedResult<()> {
        let layout = partition.layout();
        let (width, key_width, prefix) =
            (layout.row_width, layout.shape.key_width, layout.prefix());
        let count = count.min(KEY_BYTES / (prefix.len() + width + 1) + 1);
        let adjacent = layout.adjacent_rows(first);
        let count =
            count.min(if forward { adjacent.end - first } else { first + 1 - adjacent.start });
        let low = if forward { first } else { first + 1 - count };
        let [for_rows, for_excess] = page_buffer;
        let bytes = partition.pages().read(layout.row_at(low), count * width, for_rows)?;
        let is_short =
            layout.shape.overflow_len == 0 && prefix.len() <= PIECE && key_width <= 2 * PIECE;
        if !(is_short && self.decode_short(layout, bytes, count, forward)) {
            self.decode(partition, bytes, count, forward, for_excess)?;
        }
        partition
            .prefetch_rows(if forward { low + count } else { low.saturating_sub(count) }, count);
        Ok(())
    }

    /// Decodes rows with short keys, as most are, in the same steps for each. Returns whether
    /// all of them lie whole in their rows.
    #[inline]
    fn decode_short(&mut self, layout: &Layout, bytes: &[u8], count: usize, forward: bool) -> bool {
        let (prefix, key_width, mut longest) = (layout.prefix(), layout.shape.key_width, 0);
        self.rows.clear();
        let (mut short_prefix, first_bytes) = ([0; PIECE], abbreviate(prefix));
        short_prefix[..prefix.len()].copy_from_slice(prefix);
        if self.keys.len() < count * SHORT_KEY {
            self.keys.resize(count.next_multiple_of(16) * SHORT_KEY, 0);
        }
        let keys = self.keys.as_chunks_mut::<SHORT_KEY>().0;
        self.rows.extend(keys[..count].iter_mut().enumerate().map(|(index, key)| {
            let at = if forward { index } else { count - 1 - index } * layout.row_width;
            let (field, columns) = (array_at::<{ 2 * PIECE }>(bytes, at), &bytes[at + key_width..]);
            let columns = columns.first_chunk().unwrap_or(&[0; SLOP]);
            key[..PIECE].copy_from_slice(&short_prefix);
            key[prefix.len()..][..field.len()].copy_from_slice(&field);
            longest = longest.max(layout.shape.columns[KEY_LEN].get(columns));
            let suffix_len = (layout.shape.columns[KEY_LEN].get(columns) as usize).min(key_width);
            let beyond = u64::MAX.unbounded_shr(8 * suffix_len as u32);
            let suffix = (abbreviate(&field) & !beyond).unbounded_shr(8 * prefix.len() as u32);
            DecodedRow {
                abbreviation: first_bytes | suffix,
                key_start: (index * SHORT_KEY) as u32,
                key_end: (index * SHORT_KEY + prefix.len() + suffix_len) as u32,
                row: layout.row(columns),
            }
        }));
        longest <= key_width as u64
    }

    fn decode(
        &mut self,
        partition: &Partition,
        bytes: &[u8],
        count: usize,
        forward: bool,
        page_buffer: &mut PageBuffer,
    ) -> BoxedResult<()> {
        let layout = partition.layout();
        let (width, key_width, prefix) =
            (layout.row_width, layout.shape.key_width, layout.prefix());
        let mut short_prefix = [0; PIECE];
        short_prefix[..prefix.len().min(PIECE)].copy_from_slice(&prefix[..prefix.len().min(PIECE)]);

        self.rows.clear();
        let mut at = 0;
        for index in 0..count {
            let row = &bytes[if forward { index } else { count - 1 - index } * width..];
            let Some(columns) = row[key_width..].first_chunk() else { break };
            let suffix_len = layout.shape.columns[KEY_LEN].get(columns) as usize;
            let mut excess: &[u8] = &[];
            if suffix_len > key_width {
                excess = partition.excess(
                    layout.shape.columns[EXCESS_AT].get(columns),
                    suffix_len - key_width,
                    page_buffer,
                )?;
            }
            let room = at + prefix.len() + key_width + excess.len() + PIECE;
            if self.keys.len() < room {
                self.keys.resize(room.max(1024).next_power_of_two(), 0);
            }
            let key = &mut self.keys[at..room];
            key[..PIECE].copy_from_slice(&short_prefix);
            if prefix.len() > PIECE {
                key[..prefix.len()].copy_from_slice(prefix);
            }
            for start in (0..key_width).step_by(PIECE) {
                key[prefix.len() + start..][..PIECE].copy_from_slice(&row[start..][..PIECE]);
            }
            if !excess.is_empty() {
                key[prefix.len() + key_width..][..excess.len()].copy_from_slice(excess);
            }
            let end = at + prefix.len() + suffix_len;
            self.rows.push(DecodedRow {
                abbreviation: 0,
                key_start: at as u32,
                key_end: end as u32,
                row: layout.row(columns),
            });
            at = end;
            if at > KEY_BYTES {
                break;
            }
        }
        for decoded in &mut self.rows {
            decoded.abbreviation =
                abbreviate(&self.keys[decoded.key_start as usize..decoded.key_end as usize]);
        }
        Ok(())
    }
}
