//! Values: how they are stored, checked and read back.

use super::chunked::{CHUNK, Chunks};
use super::entry::{Entry, ValueEncoding, damaged};
use super::lz4::{compress, decompress};
use super::wire::{Decoder, Encode};
use crate::error::{BoxedResult, Result};
use crate::fs::{FileReader, FileWriter};
use crate::options::Compression;
use crate::slice::Slice;

/// Stands for a value whose bytes are gone: no empty value has this checksum, so it reads as damaged.
pub(crate) fn lost() -> Entry {
    Entry::new(ValueEncoding::Plain, 0, 0, !checksum(&[]))
}

#[inline]
fn checksum(stored: &[u8]) -> u32 {
    twox_hash::XxHash3_64::oneshot(stored) as u32
}

/// Stores a value of at most one chunk.
#[inline(always)]
pub(super) fn write_short(
    sink: &mut FileWriter,
    bytes: &[u8],
    compression: Compression,
    buf: &mut Vec<u8>,
) -> BoxedResult<Entry> {
    let (mut encoding, mut stored) = (ValueEncoding::Plain, bytes);
    if compression == Compression::Lz4 {
        buf.clear();
        if compress(bytes, buf.number(bytes.len() as u64)) {
            (encoding, stored) = (ValueEncoding::Lz4, buf);
        }
    }
    let entry = Entry::new(encoding, sink.position(), stored.len() as u64, checksum(stored));
    sink.write(stored)?;
    Ok(entry)
}

/// The checked bytes of a value that is stored in one piece.
#[inline(always)]
pub(super) fn stored<'a>(
    source: &'a FileReader,
    entry: &Entry,
    buf: &'a mut Vec<u8>,
) -> BoxedResult<&'a [u8]> {
    if entry.stored_len() > CHUNK as u64 {
        return Err(damaged(source, entry));
    }
    let bytes = source.read(entry.offset, entry.stored_len() as usize, buf)?;
    if checksum(bytes) != entry.checksum {
        return Err(damaged(source, entry));
    }
    Ok(bytes)
}

/// Reads a value, straight from the mapping if it can, and otherwise into `buf`.
#[inline]
pub(crate) fn lend<'a>(
    source: &'a FileReader,
    entry: &Entry,
    buf: &'a mut Vec<u8>,
) -> BoxedResult<&'a [u8]> {
    if entry.encoding() == Some(ValueEncoding::Plain) {
        return stored(source, entry, buf);
    }
    buf.clear();
    unpack(source, entry, buf)?;
    Ok(buf)
}

/// Reads a value.
#[inline]
pub(crate) fn read(source: &FileReader, entry: &Entry) -> Result<Slice> {
    let mut buf = Vec::new();
    if entry.encoding() == Some(ValueEncoding::Plain) {
        return Ok(stored(source, entry, &mut buf)?.into());
    }
    unpack(source, entry, &mut buf)?;
    Ok(buf.into())
}

/// Checks that a value can be read, in bounded memory. `proceed` is asked between its chunks.
#[inline]
pub(crate) fn check(
    source: &FileReader,
    entry: &Entry,
    buf: &mut Vec<u8>,
    proceed: impl Fn() -> Result<()>,
) -> Result<()> {
    let Some(chunks) = Chunks::open(source, entry)? else {
        return Ok(lend(source, entry, buf).map(drop)?);
    };
    (0..chunks.count()).try_for_each(|index| {
        buf.clear();
        proceed()?;
        Ok(chunks.append(source, index, buf)?)
    })
}

#[inline(never)]
fn unpack(source: &FileReader, entry: &Entry, out: &mut Vec<u8>) -> BoxedResult<()> {
    if let Some(chunks) = Chunks::open(source, entry)? {
        return chunks.append_all(source, out);
    }
    let mut buf = Vec::new();
    let mut input = Decoder(stored(source, entry, &mut buf)?);
    let len = input.at_most(CHUNK as u64).filter(|_| entry.encoding() == Some(ValueEncoding::Lz4));
    len.and_then(|len| decompress(input.0, len as usize, out)).ok_or_else(|| damaged(source, entry))
}
