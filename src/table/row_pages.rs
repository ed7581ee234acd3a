//! Partitions that keep small values in the pages of their rows, so that a get reads one page.
//!
//! Each page has the same number of rows, their checksum, and then as many of their values as fit.
//! The others lie before the partition, as large values do.

use super::layout::{Column, Layout, OFFSET, PAGE, PAGE_CHECKSUM, PartitionShape};
use super::wire::salted_crc;
use crate::error::BoxedResult;
use crate::fs::FileWriter;

/// The longest value that shares a page with its row. Longer ones would leave much of it unused.
pub(super) const MAX_SMALL_VALUE: usize = 512;
/// At most one byte in this many is padding, or else the rows lie back to back.
const BYTES_PER_PADDING: usize = 8;

/// The small values of the partition that is being written.
#[derive(Debug, Default)]
pub(super) struct SmallValues {
    bytes: Vec<u8>,
    /// In the order of their rows, as their bytes are.
    values: Vec<SmallValue>,
}

#[derive(Clone, Copy, Debug)]
struct SmallValue {
    row: u16,
    len: u16,
    /// Where it starts in its row's page, or 0 if it lies elsewhere.
    in_page: u16,
}

impl SmallValues {
    /// The bytes of all of them.
    #[inline]
    pub fn size(&self) -> usize {
        self.bytes.len()
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.values.is_empty()
    }

    #[inline]
    pub fn push(&mut self, row: usize, bytes: &[u8]) {
        debug_assert!(bytes.len() <= MAX_SMALL_VALUE, "a large value is written at once");
        self.bytes.extend_from_slice(bytes);
        self.values.push(SmallValue { row: row as u16, len: bytes.len() as u16, in_page: 0 });
    }

    pub fn clear(&mut self) {
        self.bytes.clear();
        self.values.clear();
    }

    /// The layout with the most room for values that wastes little, if there is one. The offsets
    /// of the partition's values start at `lowest`, and the file has `position` bytes so far.
    pub fn plan(&mut self, shape: &PartitionShape, lowest: u64, position: u64) -> Option<Layout> {
        // The width of the offsets depends on the length of the partition, and that on the width.
        let mut highest = position + self.size() as u64;
        let planned = loop {
            let mut shape = shape.clone();
            shape.columns[OFFSET] = Column::spanning(lowest, highest);
            let Some(layout) = Layout::new(shape).and_then(|flat| self.fill_pages(&flat)) else {
                break None;
            };
            let end = position + (self.outside_size() + PAGE + layout.len) as u64;
            if Column::spanning(lowest, end).width <= layout.shape.columns[OFFSET].width {
                break Some(layout);
            }
            highest = end;
        };
        if planned.is_none() {
            self.values.iter_mut().for_each(|value| value.in_page = 0);
        }
        planned
    }

    fn fill_pages(&mut self, flat: &Layout) -> Option<Layout> {
        let (rows, room) = (flat.shape.rows, PAGE - PAGE_CHECKSUM);
        let mut page_rows = (room * rows / (rows * flat.row_width + self.size()).max(1)).min(rows);
        let unpadded = flat.len + self.size();
        // More rows to a page leave less of it empty, and more values outside.
        while let Some(layout) = Layout::new(PartitionShape { page_rows, ..flat.shape.clone() }) {
            self.place(&layout);
            let outside = self.outside_size();
            if !(1..=rows).contains(&page_rows) || 2 * outside >= self.size() {
                break;
            }
            if PAGE + layout.len + outside <= unpadded + unpadded / BYTES_PER_PADDING {
                return Some(layout);
            }
            page_rows += page_rows / 8 + 1;
        }
        None
    }

    fn place(&mut self, layout: &Layout) {
        let (mut page, mut used) = (usize::MAX, 0);
        for value in &mut self.values {
            if layout.row_page(value.row.into()) != page {
                page = layout.row_page(value.row.into());
                used = layout.checked_len(layout.rows_at / PAGE + page) + PAGE_CHECKSUM;
            }
            let fits = used + usize::from(value.len) <= PAGE;
            value.in_page = if fits { used as u16 } else { 0 };
            used += if fits { value.len.into() } else { 0 };
        }
    }

    fn outside_size(&self) -> usize {
        self.values.iter().filter(|it| it.in_page == 0).map(|it| usize::from(it.len)).sum()
    }

    /// Writes the values that are in no page of rows, and tells `placed` each one's row and offset.
    pub fn write_outside(
        &self,
        sink: &mut FileWriter,
        mut placed: impl FnMut(usize, u64),
    ) -> BoxedResult<()> {
        self.iter().filter(|(value, _)| value.in_page == 0).try_for_each(|(value, bytes)| {
            placed(value.row.into(), sink.position());
            sink.write(bytes)
        })
    }

    /// The row and the offset of each of the others.
    pub fn inside(&self, layout: &Layout) -> impl Iterator<Item = (usize, u64)> {
        self.values.iter().filter(|value| value.in_page > 0).map(|value| {
            let page_at = layout.rows_at + layout.row_page(value.row.into()) * PAGE;
            (value.row.into(), layout.shape.offset + (page_at + usize::from(value.in_page)) as u64)
        })
    }

    /// Writes the pages of `rows`, which are given back to back.
    pub fn write_pages(
        &self,
        layout: &Layout,
        rows: &[u8],
        file_id: u128,
        sink: &mut FileWriter,
    ) -> BoxedResult<()> {
        let mut values = self.iter().filter(|(value, _)| value.in_page > 0).peekable();
        let mut rows = rows;
        for (index, page) in layout.row_pages().enumerate() {
            let end = sink.position() + PAGE as u64;
            let bytes = rows.split_off(..layout.checked_len(page)).unwrap_or_default();
            sink.write(bytes)?;
            sink.write(&salted_crc(layout.page_salt(file_id, page), bytes).to_le_bytes())?;
            while let Some((_, bytes)) =
                values.next_if(|(value, _)| layout.row_page(value.row.into()) == index)
            {
                sink.write(bytes)?;
            }
            sink.pad_to(end)?;
        }
        Ok(())
    }

    fn iter(&self) -> impl Iterator<Item = (SmallValue, &[u8])> {
        let mut bytes = &self.bytes[..];
        let with_bytes = move |value: &SmallValue| {
            (*value, bytes.split_off(..usize::from(value.len)).unwrap_or_default())
        };
        self.values.iter().map(with_bytes)
    }
}
