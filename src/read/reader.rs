//! Reading a value in pieces.

use std::fmt;
use std::io::{self, Read, Seek, SeekFrom};

use super::view::{ValueRef, View};
use crate::error::Result;
use crate::fs::FileReader;
use crate::slice::Slice;
use crate::table::{CHUNK, Chunks};

/// One value, as [`Read`] and [`Seek`]. It holds at most 64 KiB of the value at a time.
///
/// Each piece is checked before any of it is returned. Damage is an [`io::Error`] of the kind
/// `InvalidData`, around an [`Error::Corrupt`](crate::Error::Corrupt).
pub struct ValueReader {
    /// Keeps the value's file from being deleted.
    view: Option<View>,
    /// The whole value, if a transaction holds it.
    pending: Option<Slice>,
    /// Where the chunks of a large value are.
    chunks: Option<(FileReader, Chunks)>,
    len: u64,
    position: u64,
    /// The index of the chunk in `buf`. A short value is its own chunk 0.
    held: Option<u64>,
    buf: Vec<u8>,
}

impl ValueReader {
    pub(super) fn new(view: &View, stored: &ValueRef) -> Result<Self> {
        let chunks = Chunks::open(&stored.source, &stored.entry)?;
        let buf = if chunks.is_none() { stored.read()?.into() } else { Vec::new() };
        Ok(Self {
            view: Some(view.clone()),
            pending: None,
            len: chunks.map_or(buf.len() as u64, |chunks| chunks.len()),
            held: chunks.is_none().then_some(0),
            chunks: chunks.map(|chunks| (FileReader::clone(&stored.source), chunks)),
            position: 0,
            buf,
        })
    }

    pub(super) fn in_memory(value: Slice) -> Self {
        let (len, pending) = (value.len() as u64, Some(value));
        Self { view: None, pending, chunks: None, len, position: 0, held: None, buf: Vec::new() }
    }

    /// The length of the whole value.
    pub fn len(&self) -> u64 {
        self.len
    }

    /// Whether the value has no bytes.
    pub fn is_empty(&self) -> bool {
        self.len == 0
    }

    /// Whether the two hold the same bytes.
    pub(super) fn equals(mut self, mut other: Self) -> Result<bool> {
        while self.len == other.len && self.position < self.len {
            if self.rest_of_chunk()? != other.rest_of_chunk()? {
                return Ok(false);
            }
            self.position += CHUNK as u64;
            other.position = self.position;
        }
        Ok(self.len == other.len)
    }

    fn rest_of_chunk(&mut self) -> Result<&[u8]> {
        if self.position >= self.len {
            return Ok(&[]);
        }
        let index = self.position / CHUNK as u64;
        if let Some(value) = &self.pending {
            let end = self.len.min((index + 1) * CHUNK as u64);
            return Ok(&value[self.position as usize..end as usize]);
        }
        if let Some((source, chunks)) = self.chunks.as_ref().filter(|_| self.held != Some(index)) {
            self.held = None;
            self.buf.clear();
            chunks.append(source, index, &mut self.buf)?;
            self.held = Some(index);
        }
        Ok(&self.buf[(self.position % CHUNK as u64) as usize..])
    }
}

impl Read for ValueReader {
    fn read(&mut self, buf: &mut [u8]) -> io::Result<usize> {
        let count = self.rest_of_chunk()?.read(buf)?;
        self.position += count as u64;
        Ok(count)
    }
}

impl Seek for ValueReader {
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        let position = match to {
            SeekFrom::Start(position) => Some(position),
            SeekFrom::End(offset) => self.len.checked_add_signed(offset),
            SeekFrom::Current(offset) => self.position.checked_add_signed(offset),
        };
        let outside = || {
            io::Error::new(io::ErrorKind::InvalidInput, "seek to a position below 0 or past 2^64")
        };
        self.position = position.ok_or_else(outside)?;
        Ok(self.position)
    }
}

impl fmt::Debug for ValueReader {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { view, len, position, .. } = self;
        f.debug_struct("ValueReader")
            .field("of", view)
            .field("len", len)
            .field("position", position)
            .finish()
    }
}
