//! Turns sorted rows into the bytes of one table.

use super::entry::Entry;
use super::layout::{
    BUCKET, CHECKSUM, COLUMNS, Column, EXCESS_AT, FENCE_ROWS, KEY_LEN, Layout, OFFSET, OLDER_AT,
    OLDER_COUNT, PAGE, PartitionShape, SEQ, SIZE, SLOP, SLOTS, hash_key, home_bucket, tag,
};
use super::lifespan::{self, BLOCK_ROWS, Lifespan, NODE};
use super::older::OlderKeys;
use super::row_pages::SmallValues;
use super::wire::salted_crc;
use crate::error::BoxedResult;
use crate::fs::FileWriter;
use crate::key::{TAG_ROW, abbreviate, shared_len};

/// With ten keys to sixteen slots, one bucket in twenty is full and sends a search on to the next.
const KEYS_PER_BUCKET: usize = 10;
/// A table of more bytes than this starts on a page of its own, so that a checked page is one read.
const ALIGN_FROM: usize = 64 * PAGE;

#[derive(Clone, Copy, Debug)]
struct PendingRow {
    entry: Entry,
    key_len: u32,
    older_count: u32,
}

/// The rows of the table that is being written.
#[derive(Debug, Default)]
pub(super) struct PartitionBuilder {
    keys: Vec<u8>,
    rows: Vec<PendingRow>,
    history: Vec<Entry>,
    small_values: SmallValues,
    /// What lies beneath a file that gets lifespans, and the last key of the table before this.
    beneath: Option<Box<(OlderKeys, Option<Vec<u8>>)>>,
    bytes: Vec<u8>,
}

/// The lowest and highest number of a column.
#[derive(Clone, Copy)]
struct Extent(u64, u64);

impl Extent {
    const NONE: Self = Self(u64::MAX, 0);

    #[inline]
    fn take(&mut self, number: u64) {
        *self = Self(self.0.min(number), self.1.max(number));
    }
}

impl PartitionBuilder {
    pub fn reserve(&mut self, rows: usize) {
        self.rows.reserve(rows);
    }

    #[inline]
    pub fn len(&self) -> usize {
        self.rows.len()
    }

    /// About how many bytes the table will have.
    #[inline]
    pub fn size(&self) -> usize {
        self.keys.len() + self.small_values.size() + 16 * (self.rows.len() + self.history.len())
    }

    #[inline]
    pub fn last_key(&self) -> Option<&[u8]> {
        self.rows.last().map(|row| &self.keys[self.keys.len() - row.key_len as usize..])
    }

    #[inline(always)]
    pub fn push(&mut self, key: &[u8], entry: Entry) {
        self.keys.extend_from_slice(key);
        self.rows.push(PendingRow { entry, key_len: key.len() as u32, older_count: 0 });
    }

    /// Holds the last row's value, whose place is chosen with the layout.
    #[inline]
    pub fn push_small_value(&mut self, bytes: &[u8]) {
        self.small_values.push(self.rows.len() - 1, bytes);
    }

    pub fn record_lifespans(&mut self, older: OlderKeys) {
        self.beneath = Some(Box::new((older, None)));
    }

    /// Adds an older entry to the last row.
    #[inline]
    pub fn push_older(&mut self, entry: Entry) {
        if let Some(row) = self.rows.last_mut() {
            let newer = self.history.last().filter(|_| row.older_count > 0).unwrap_or(&row.entry);
            debug_assert!(
                entry.seq < newer.seq,
                "broken invariant: a key's entries go from the newest to the oldest"
            );
            row.older_count += 1;
            self.history.push(entry);
        }
    }

    pub fn key_bytes(&self) -> usize {
        self.keys.len()
    }

    /// Each row's key and newest entry.
    pub fn rows(&self) -> impl Iterator<Item = (&[u8], Entry)> {
        let mut keys = &self.keys[..];
        self.rows
            .iter()
            .map(move |row| (keys.split_off(..row.key_len as usize).unwrap_or_default(), row.entry))
    }

    /// Writes the rows at the first fitting position in `sink`, and starts a new partition.
    /// Without a `seed` it gets no hash index. Returns `None` if there is no row.
    pub fn write(
        &mut self,
        sink: &mut FileWriter,
        seed: Option<u64>,
        file_id: u128,
    ) -> BoxedResult<Option<Layout>> {
        let Some(mut shape) = self.shape() else { return Ok(None) };
        let mut lifespans = self.lifespans();
        shape.lifespan = lifespans.pop();
        shape.buckets = seed.map_or(0, |_| self.rows.len() / KEYS_PER_BUCKET + 1);
        let Some(mut layout) = self.lay_out(shape, sink)? else { return Ok(None) };
        let alignment = match seed {
            None => 1,
            Some(_) if layout.len > ALIGN_FROM || layout.shape.page_rows > 0 => PAGE,
            Some(_) => BUCKET,
        };
        let offset = (sink.origin() + sink.position()).next_multiple_of(alignment as u64);
        layout.shape.offset = offset - sink.origin();
        for (row, offset) in self.small_values.inside(&layout) {
            self.rows[row].entry.offset = offset;
        }

        // In `bytes` the rows lie back to back, so all that follows them comes this much earlier.
        let rows_end = layout.rows_at + self.rows.len() * layout.row_width;
        let shift = layout.history_at - rows_end;
        self.bytes.clear();
        self.bytes.resize(layout.len - shift + SLOP, 0);
        if let Some(seed) = seed {
            self.write_buckets(&layout, seed);
        }
        self.write_rows(&layout);
        self.write_overflow(&layout, layout.overflow_at - shift);
        self.bytes.truncate(layout.lifespans_at - shift);
        self.bytes.reserve(lifespans.len() * NODE);
        self.bytes.extend(lifespans.into_iter().flat_map(Lifespan::encode));
        let row_pages = layout.row_pages();
        for page in (0..row_pages.start).chain(row_pages.end..layout.pages()) {
            let at = page * PAGE - if page < row_pages.start { 0 } else { shift };
            let bytes = &self.bytes[at..][..layout.checked_len(page)];
            let crc = salted_crc(layout.page_salt(file_id, page), bytes);
            self.bytes.extend_from_slice(&crc.to_le_bytes());
        }

        sink.pad_to(layout.shape.offset)?;
        if row_pages.is_empty() {
            sink.write(&self.bytes)?;
        } else {
            sink.write(&self.bytes[..layout.rows_at])?;
            let rows = &self.bytes[layout.rows_at..rows_end];
            self.small_values.write_pages(&layout, rows, file_id, sink)?;
            sink.write(&self.bytes[rows_end..])?;
        }
        self.keys.clear();
        self.rows.clear();
        self.history.clear();
        self.small_values.clear();
        Ok(Some(layout))
    }

    /// Chooses the layout, and writes the small values that get no place in it.
    fn lay_out(
        &mut self,
        mut shape: PartitionShape,
        sink: &mut FileWriter,
    ) -> BoxedResult<Option<Layout>> {
        if self.small_values.is_empty() {
            return Ok(Layout::new(shape));
        }
        let lowest = shape.columns[OFFSET].base;
        let planned = self.small_values.plan(&shape, lowest, sink.position());
        self.small_values
            .write_outside(sink, |row, offset| self.rows[row].entry.offset = offset)?;
        shape.columns[OFFSET] = Column::spanning(lowest, sink.position());
        Ok(planned.or_else(|| Layout::new(shape)))
    }

    /// The tree of lifespans, unless it would let no scan pass a block.
    fn lifespans(&mut self) -> Vec<Lifespan> {
        let is_users = self.keys.first().is_some_and(|first| *first < TAG_ROW);
        let Some((older, previous)) = self.beneath.as_deref_mut().filter(|_| is_users) else {
            return Vec::new();
        };
        let (mut keys, mut history) = (&self.keys[..], self.history.iter());
        let (mut leaves, mut block_keys) = (Vec::new(), Vec::with_capacity(BLOCK_ROWS));
        let mut before = previous.as_deref();
        for block in self.rows.chunks(BLOCK_ROWS) {
            let mut leaf = Lifespan::NONE;
            block_keys.clear();
            for row in block {
                block_keys.push(keys.split_off(..row.key_len as usize).unwrap_or_default());
                leaf.take(row.entry.seq, row.entry.is_put(), true);
                for entry in history.by_ref().take(row.older_count as usize) {
                    leaf.take(entry.seq, entry.is_put(), false);
                }
            }
            leaf.covers_older = leaf.ends() && older.are_among(before, &block_keys) == Some(true);
            leaves.push(leaf);
            before = block_keys.last().copied();
        }
        *previous = before.map(<[u8]>::to_vec);
        if leaves.iter().all(|leaf| *leaf == Lifespan::ALWAYS) {
            return Vec::new();
        }
        lifespan::tree(leaves)
    }

    fn shape(&self) -> Option<PartitionShape> {
        let first_key = &self.keys[..self.rows.first()?.key_len as usize];
        let prefix_len = shared_len(first_key, self.last_key()?);
        let mut extents = [Extent::NONE; COLUMNS];
        for row in &self.rows {
            extents[KEY_LEN].take(u64::from(row.key_len) - prefix_len as u64);
            extents[OLDER_COUNT].take(row.older_count.into());
        }
        let mut take = |entry: &Entry| {
            extents[SEQ].take(entry.seq.0);
            extents[SIZE].take(entry.size);
            // A tombstone's offset and checksum mean nothing, and must not widen their columns.
            if entry.is_put() {
                extents[OFFSET].take(entry.offset);
                extents[CHECKSUM].take(entry.checksum.into());
            }
        };
        self.rows.iter().for_each(|row| take(&row.entry));
        self.history.iter().for_each(take);

        let (key_width, overflow_len) = self.key_width(prefix_len, extents[KEY_LEN].1 as usize);
        extents[EXCESS_AT] = Extent(0, overflow_len as u64);
        extents[OLDER_AT] = Extent(0, self.history.len() as u64);
        Some(PartitionShape {
            offset: 0,
            rows: self.rows.len(),
            buckets: 0,
            history: self.history.len(),
            overflow_len,
            first_key: first_key.to_vec(),
            prefix_len,
            key_width,
            columns: extents.map(|Extent(low, high)| Column::spanning(low, high)),
            page_rows: 0,
            lifespan: None,
        })
    }

    /// The width of the key field, and the length of the overflow section that goes with it.
    /// Keys sit whole in their rows if that wastes little, and otherwise half of them do.
    fn key_width(&self, prefix_len: usize, longest: usize) -> (usize, usize) {
        let count = self.rows.len();
        let total = self.keys.len() - count * prefix_len;
        if count * longest <= total + total / 4 + 4 * count {
            return (longest, 0);
        }
        let mut lens: Vec<usize> =
            self.rows.iter().map(|row| row.key_len as usize - prefix_len).collect();
        let median = *lens.select_nth_unstable((count - 1) / 2).1;
        (median, lens.iter().map(|len| len.saturating_sub(median)).sum())
    }

    fn write_buckets(&mut self, layout: &Layout, seed: u64) {
        let buckets = self.bytes[..layout.fences_at].as_chunks_mut::<BUCKET>().0;
        let (mut filled, mut keys) = (vec![0_u8; buckets.len()], &self.keys[..]);
        for (number, row) in self.rows.iter().enumerate() {
            let hash = hash_key(seed, keys.split_off(..row.key_len as usize).unwrap_or_default());
            let mut bucket = home_bucket(hash, buckets.len());
            while usize::from(filled[bucket]) == SLOTS {
                bucket = (bucket + 1) % buckets.len();
            }
            let slot = 2 * (usize::from(filled[bucket]) % SLOTS);
            buckets[bucket][slot..][..2].copy_from_slice(&tag(hash).to_le_bytes());
            buckets[bucket][2 * SLOTS + slot..][..2]
                .copy_from_slice(&(number as u16).to_le_bytes());
            filled[bucket] += 1;
        }
    }

    fn write_rows(&mut self, layout: &Layout) {
        let PartitionShape { columns, key_width, prefix_len, .. } = layout.shape;
        let (index, rows) = self.bytes.split_at_mut(layout.rows_at);
        let fences = &mut index[layout.fences_at..];
        let set_entry = |bytes: &mut [u8; SLOP], entry: &Entry| {
            columns[SEQ].set(bytes, entry.seq.0);
            columns[OFFSET].set(bytes, entry.offset);
            columns[SIZE].set(bytes, entry.size);
            columns[CHECKSUM].set(bytes, entry.checksum.into());
        };

        let (mut key_at, mut at, mut excess_at, mut older_at) = (0, 0, 0, 0);
        for (number, row) in self.rows.iter().enumerate() {
            let key = &self.keys[key_at..][..row.key_len as usize];
            let suffix = &key[prefix_len..];
            let in_row = suffix.len().min(key_width);
            rows[at..at + in_row].copy_from_slice(&suffix[..in_row]);
            if let Some(bytes) = rows[at + key_width..].first_chunk_mut() {
                set_entry(bytes, &row.entry);
                columns[KEY_LEN].set(bytes, suffix.len() as u64);
                columns[EXCESS_AT].set(bytes, excess_at as u64);
                columns[OLDER_AT].set(bytes, older_at);
                columns[OLDER_COUNT].set(bytes, row.older_count.into());
            }
            if number % FENCE_ROWS == 0 {
                fences[number / FENCE_ROWS * 8..][..8]
                    .copy_from_slice(&abbreviate(suffix).to_be_bytes());
            }

            key_at += key.len();
            at += layout.row_width;
            excess_at += suffix.len() - in_row;
            older_at += u64::from(row.older_count);
        }
        for entry in &self.history {
            if let Some(bytes) = rows[at..].first_chunk_mut() {
                set_entry(bytes, entry);
            }
            at += layout.entry_width;
        }
    }

    fn write_overflow(&mut self, layout: &Layout, mut at: usize) {
        if layout.shape.overflow_len == 0 {
            return;
        }
        let in_row = layout.shape.prefix_len + layout.shape.key_width;
        let mut key_at = 0;
        for row in &self.rows {
            let key = &self.keys[key_at..][..row.key_len as usize];
            let excess = key.get(in_row..).unwrap_or_default();
            self.bytes[at..at + excess.len()].copy_from_slice(excess);
            key_at += key.len();
            at += excess.len();
        }
    }
}
