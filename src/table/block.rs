//! A few rows, decoded at once. Their loads then overlap, and a merge's inner loop stays short.

use super::entry::Row;
use super::layout::{EXCESS_AT, KEY_LEN};
use super::memtable::SortedRows;
use super::pages::PageBuffer;
use super::partition::Partition;
use crate::error::BoxedResult;
use crate::key::abbreviate;

/// Keys are copied in pieces of this size, which needs no call and no branch on their length.
const PIECE: usize = 16;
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
        let count = count.min(if forward { partition.rows() - first } else { first + 1 });
        let low = if forward { first } else { first + 1 - count };
        let [for_rows, for_excess] = page_buffer;
        let bytes =
            partition.pages().read(layout.rows_at + low * width, count * width, for_rows)?;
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
                    for_excess,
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
        partition
            .prefetch_rows(if forward { low + count } else { low.saturating_sub(count) }, count);
        Ok(())
    }
}
