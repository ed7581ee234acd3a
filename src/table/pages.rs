//! A table's bytes, handed out only from pages whose checksums have passed.
//!
//! A mapped page is checked when it is first touched. A page that comes from a read call is
//! checked each time.

use std::ops::Range;
use std::sync::atomic::{AtomicU64, Ordering};

use super::layout::{Layout, PAGE, SLOP};
use super::wire::{array_at, salted_crc};
use crate::error::BoxedResult;
use crate::fs::FileReader;

/// The pages that a reader last got from a read call. With a mapping it stays empty.
#[derive(Debug, Default)]
pub(crate) struct PageBuffer(Option<Box<Pages>>);

#[derive(Debug, Default)]
struct Pages {
    /// The file's id and the table's offset in it.
    partition: (u128, u64),
    held: Range<usize>,
    bytes: Vec<u8>,
}

#[derive(Debug)]
pub(super) struct CheckedPages {
    pub layout: Layout,
    pub source: FileReader,
    /// The length of each value, if they lie in order and are short.
    pub even_values: Option<u16>,
    file_id: u128,
    /// One bit for each page.
    checked: Box<[AtomicU64]>,
}

impl CheckedPages {
    /// `trusted` bytes were built in this process and have not left its memory.
    pub fn new(layout: Layout, source: FileReader, file_id: u128, trusted: bool) -> Self {
        // A salvaged file can be shorter than its directory says.
        let pages = layout.pages().min(source.len() as usize / PAGE + 1);
        let bits = if trusted { u64::MAX } else { 0 };
        let checked = (0..=pages / 64).map(|_| AtomicU64::new(bits)).collect();
        Self { layout, source, even_values: None, file_id, checked }
    }

    /// The `len` bytes at `at`, followed by at least [`SLOP`] bytes that mean nothing.
    #[inline(always)]
    pub fn read<'a>(
        &'a self,
        at: usize,
        len: usize,
        page_buffer: &'a mut PageBuffer,
    ) -> BoxedResult<&'a [u8]> {
        match self.checked(at, len) {
            Some(bytes) => Ok(bytes),
            None => self.read_slowly(at, len, page_buffer),
        }
    }

    /// The same, if they are mapped and have been checked before.
    #[inline(always)]
    pub fn checked(&self, at: usize, len: usize) -> Option<&[u8]> {
        let (first, last) = (at / PAGE, (at + len.saturating_sub(1)) / PAGE);
        let start = self.layout.shape.offset as usize + at;
        let is_checked = self.is_checked(first)
            && (first == last || (first + 1..last + 1).all(|page| self.is_checked(page)));
        self.source.region().filter(|_| is_checked)?.get(start..start + len + SLOP)
    }

    #[inline]
    pub fn unchecked(&self, at: usize, len: usize) -> &[u8] {
        self.source.unchecked(self.layout.shape.offset + at as u64, len as u64)
    }

    #[inline(always)]
    fn is_checked(&self, page: usize) -> bool {
        self.checked
            .get(page / 64)
            .is_some_and(|bits| bits.load(Ordering::Relaxed) >> (page % 64) & 1 == 1)
    }

    #[inline(never)]
    fn read_slowly<'a>(
        &'a self,
        at: usize,
        len: usize,
        page_buffer: &'a mut PageBuffer,
    ) -> BoxedResult<&'a [u8]> {
        let (layout, offset) = (&self.layout, self.layout.shape.offset);
        if at + len > layout.len {
            return Err(self.source.corrupt("a row points outside its table").into());
        }
        self.source.check_range(offset, layout.end() - offset + SLOP as u64)?;
        let pages = at / PAGE..(at + len).div_ceil(PAGE);
        if let Some(all) = self.source.region() {
            let partition = &all[offset as usize..];
            for page in pages.filter(|page| !self.is_checked(*page)) {
                self.check_page(
                    page,
                    &partition[page * PAGE..],
                    &partition[layout.checksums_at(page)..],
                )?;
                self.checked[page / 64].fetch_or(1 << (page % 64), Ordering::Relaxed);
            }
            return Ok(&partition[at..at + len + SLOP]);
        }

        let held = page_buffer.0.get_or_insert_default();
        let partition = (self.file_id, offset);
        if held.partition != partition
            || at < held.held.start
            || at + len > held.held.end
            || held.held.is_empty()
        {
            held.held = 0..0;
            let range = pages.start * PAGE..layout.len.min(pages.end * PAGE);
            self.source.read(offset + range.start as u64, range.len() + SLOP, &mut held.bytes)?;
            let mut buf = Vec::new();
            let [first, end] = [pages.start, pages.end].map(|page| layout.checksums_at(page));
            let mut crcs: &[u8] = &[];
            if first < end {
                crcs = self.source.read(offset + first as u64, end - first, &mut buf)?;
            }
            for (index, page) in pages.enumerate() {
                let crc = &crcs[layout.checksums_at(page) - first..];
                self.check_page(page, &held.bytes[index * PAGE..], crc)?;
            }
            (held.partition, held.held) = (partition, range);
        }
        Ok(&held.bytes[at - held.held.start..][..len + SLOP])
    }

    /// Checks the page at the front of `bytes` against the checksum at the front of `crc`. A page
    /// of rows and values has its own.
    fn check_page(&self, page: usize, bytes: &[u8], crc: &[u8]) -> BoxedResult<()> {
        let (bytes, rest) = bytes.split_at(self.layout.checked_len(page));
        let crc = if self.layout.row_pages().contains(&page) { rest } else { crc };
        let salt = self.layout.page_salt(self.file_id, page);
        if salted_crc(salt, bytes) != u32::from_le_bytes(array_at(crc, 0)) {
            let offset = self.layout.shape.offset + (page * PAGE) as u64;
            return Err(self
                .source
                .corrupt(format!("the page at offset {offset} fails its checksum"))
                .into());
        }
        Ok(())
    }
}
