//! Large values: chunks with a checksum each, a list of them, and a trailer.
//!
//! The row's checksum covers the trailer, whose salt goes into each chunk's checksum. So a seek
//! reads one chunk, and still knows it to belong to this value.

use std::io::ErrorKind;

use super::entry::{Entry, ValueEncoding, damaged};
use super::lz4::{compress, decompress};
use super::wire::{Encode, array_at, salted_crc};
use crate::error::{BoxedError, BoxedResult, Error};
use crate::fs::{FileReader, FileWriter};
use crate::options::Compression;

/// Every chunk but the last holds this many bytes of the value.
pub(crate) const CHUNK: usize = 64 << 10;
/// An item of the list is the end of a chunk and its checksum.
const ITEM: u64 = 12;
/// The trailer is the value's length and the salt.
const TRAILER: u64 = 12;
/// No LZ4 block grows by more than this factor.
const MAX_RATIO: u64 = 256;

pub(super) struct ChunkWriter {
    start: u64,
    len: u64,
    salt: u32,
    compression: Compression,
    encoding: ValueEncoding,
    list: Vec<u8>,
    buf: Vec<u8>,
}

impl ChunkWriter {
    pub fn new(sink: &FileWriter, file_id: u128, compression: Compression) -> Self {
        let start = sink.position();
        let salt = salted_crc(file_id as u32, &start.to_le_bytes());
        Self {
            start,
            len: 0,
            salt,
            compression,
            encoding: ValueEncoding::Chunked,
            list: Vec::new(),
            buf: Vec::new(),
        }
    }

    pub fn push(&mut self, sink: &mut FileWriter, chunk: &[u8]) -> BoxedResult<()> {
        let mut stored = chunk;
        self.buf.clear();
        if self.compression == Compression::Lz4 && compress(chunk, &mut self.buf) {
            (self.encoding, stored) = (ValueEncoding::ChunkedLz4, &self.buf);
        }
        sink.write(stored)?;
        let crc = salted_crc(self.salt.wrapping_add((self.len / CHUNK as u64) as u32), stored);
        self.list.raw(&(sink.position() - self.start).to_le_bytes()).raw(&crc.to_le_bytes());
        self.len += chunk.len() as u64;
        Ok(())
    }

    pub fn finish(self, sink: &mut FileWriter) -> BoxedResult<Entry> {
        let trailer = [&self.len.to_le_bytes()[..], &self.salt.to_le_bytes()].concat();
        sink.write(&self.list)?;
        sink.write(&trailer)?;
        let stored_len = sink.position() - self.start;
        Ok(Entry::new(self.encoding, self.start, stored_len, crc32fast::hash(&trailer)))
    }
}

/// A large value whose trailer has been checked.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Chunks {
    entry: Entry,
    len: u64,
    salt: u32,
    /// Where the list starts, from the start of the value.
    list_at: u64,
}

impl Chunks {
    /// Returns `None` if the value is stored in one piece.
    #[inline]
    pub fn open(source: &FileReader, entry: &Entry) -> BoxedResult<Option<Self>> {
        match entry.encoding() {
            Some(ValueEncoding::Chunked | ValueEncoding::ChunkedLz4) => {
                Self::read_trailer(source, entry).map(Some)
            }
            _ => Ok(None),
        }
    }

    fn read_trailer(source: &FileReader, entry: &Entry) -> BoxedResult<Self> {
        source.check_range(entry.offset, entry.stored_len())?;
        let trailer_at = entry.stored_len().checked_sub(TRAILER);
        let trailer_at = trailer_at.ok_or_else(|| damaged(source, entry))?;
        let mut buf = Vec::new();
        let trailer = source.read(entry.offset + trailer_at, TRAILER as usize, &mut buf)?;
        let len = u64::from_le_bytes(array_at(trailer, 0));
        let salt = u32::from_le_bytes(array_at(trailer, 8));
        match trailer_at.checked_sub(len.div_ceil(CHUNK as u64) * ITEM) {
            Some(list_at)
                if crc32fast::hash(trailer) == entry.checksum && len / MAX_RATIO <= list_at =>
            {
                Ok(Self { entry: *entry, len, salt, list_at })
            }
            _ => Err(damaged(source, entry)),
        }
    }

    /// The length of the value itself.
    pub fn len(&self) -> u64 {
        self.len
    }

    pub fn count(&self) -> u64 {
        self.len.div_ceil(CHUNK as u64)
    }

    /// Appends one chunk of the value to `out`.
    pub fn append(&self, source: &FileReader, index: u64, out: &mut Vec<u8>) -> BoxedResult<()> {
        let mut buf = Vec::new();
        let mut item = |index: u64| {
            let at = self.entry.offset + self.list_at + index * ITEM;
            let item = source.read(at, ITEM as usize, &mut buf)?;
            Ok::<_, BoxedError>((
                u64::from_le_bytes(array_at(item, 0)),
                u32::from_le_bytes(array_at(item, 8)),
            ))
        };
        let start = if index == 0 { 0 } else { item(index - 1)?.0 };
        let (end, crc) = item(index)?;
        let len = (self.len - index * CHUNK as u64).min(CHUNK as u64);
        if start > end || end > self.list_at || end - start > len {
            return Err(damaged(source, &self.entry));
        }
        source.read_ahead(self.entry.offset + start, 2 * CHUNK);
        let stored = source.read(self.entry.offset + start, (end - start) as usize, &mut buf)?;
        if salted_crc(self.salt.wrapping_add(index as u32), stored) != crc {
            return Err(damaged(source, &self.entry));
        }
        if stored.len() as u64 == len {
            out.extend_from_slice(stored);
            return Ok(());
        }
        decompress(stored, len as usize, out).ok_or_else(|| damaged(source, &self.entry))
    }

    /// Appends the whole value to `out`.
    pub fn append_all(&self, source: &FileReader, out: &mut Vec<u8>) -> BoxedResult<()> {
        if !usize::try_from(self.len).is_ok_and(|len| out.try_reserve_exact(len).is_ok()) {
            let cause = format!("no memory for a value of {} bytes; use `reader`", self.len);
            return Err(Error::io(
                source.path(),
                std::io::Error::new(ErrorKind::OutOfMemory, cause),
            )
            .into());
        }
        (0..self.count()).try_for_each(|index| self.append(source, index, out))
    }
}
