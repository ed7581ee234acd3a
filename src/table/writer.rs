//! Writes one file from front to back, holding one table's rows in memory at a time.

use std::io::Read;

use super::builder::PartitionBuilder;
use super::chunked::{self, CHUNK};
use super::directory::{Directory, FileRole, StoreIdentity};
use super::entry::{Entry, ValueEncoding};
use super::envelope::{self, FEATURE_LZ4, HEADER_LEN, Header};
use super::layout::{Layout, MAX_ROWS};
use super::older::OlderKeys;
use super::row_pages::MAX_SMALL_VALUE;
use super::seq::SeqNo;
use super::value;
use crate::error::{BoxedError, BoxedResult, Error, Result};
use crate::fs::{FileReader, FileWriter, FinishedFile};
use crate::key::{TAG_ROW, abbreviate, after, describe, prefix_of};
use crate::options::Compression;

/// A table ends when it is about this large, however few its rows.
const PARTITION_BYTES: usize = 8 << 20;
/// A keyspace ends its table if that has this many rows. Smaller ones share a table.
const KEYSPACE_ROWS: usize = 128;

#[derive(Debug)]
pub(crate) struct DataFileWriter {
    sink: FileWriter,
    id: u128,
    identity: StoreIdentity,
    partition_rows: usize,
    builder: PartitionBuilder,
    partitions: Vec<Layout>,
    /// The prefix of the last key's keyspace.
    keyspace: Vec<u8>,
    /// The first bytes of the last key. No key is above their value before the first.
    last_abbreviation: u64,
    /// One bit for each form of value that a row has.
    encodings: u8,
    buf: Vec<u8>,
}

impl DataFileWriter {
    pub fn new(
        mut sink: FileWriter,
        id: u128,
        identity: StoreIdentity,
        partition_rows: usize,
    ) -> Result<Self> {
        sink.write(&[0; HEADER_LEN])?;
        Ok(Self::continuing(sink, id, identity, partition_rows))
    }

    /// Writes a file's body, after the room for a header or a frame that `sink` already has.
    pub fn continuing(
        sink: FileWriter,
        id: u128,
        identity: StoreIdentity,
        partition_rows: usize,
    ) -> Self {
        Self {
            sink,
            id,
            identity,
            partition_rows: partition_rows.min(MAX_ROWS),
            builder: PartitionBuilder::default(),
            partitions: Vec::new(),
            keyspace: Vec::new(),
            last_abbreviation: u64::MAX,
            encodings: 0,
            buf: Vec::new(),
        }
    }

    pub fn id(&self) -> u128 {
        self.id
    }

    /// Gives the rows of an index or a base file lifespans. `older` is what lies beneath it.
    pub fn record_lifespans(&mut self, older: OlderKeys) {
        self.builder.record_lifespans(older);
    }

    /// Makes room for about this many rows.
    pub fn expect_rows(&mut self, rows: u64) {
        self.builder.reserve(rows.min(self.partition_rows as u64) as usize);
    }

    /// About how large the file is so far.
    #[inline]
    pub fn size(&self) -> u64 {
        self.sink.position() + self.builder.size() as u64
    }

    pub fn has_rows(&self) -> bool {
        self.builder.len() > 0
    }

    /// Stores a value, and returns the entry that refers to it.
    #[inline(always)]
    pub fn value(&mut self, bytes: &[u8], compression: Compression) -> BoxedResult<Entry> {
        if bytes.len() > CHUNK {
            // Taken apart, so that the entry of a short value need not pass through memory.
            let Entry { offset, size, checksum, .. } = self.large_value(bytes, compression)?;
            return Ok(Entry { offset, size, checksum, ..Entry::default() });
        }
        value::write_short(&mut self.sink, bytes, compression, &mut self.buf)
    }

    #[inline(never)]
    fn large_value(&mut self, bytes: &[u8], compression: Compression) -> BoxedResult<Entry> {
        let mut chunks = chunked::ChunkWriter::new(&self.sink, self.id, compression);
        bytes.chunks(CHUNK).try_for_each(|chunk| chunks.push(&mut self.sink, chunk))?;
        chunks.finish(&mut self.sink)
    }

    /// Stores all that `reader` gives. Its errors go through `failed`.
    pub fn value_from(
        &mut self,
        reader: &mut dyn Read,
        compression: Compression,
        failed: impl Fn(std::io::Error) -> Error,
    ) -> BoxedResult<Entry> {
        // One byte more than a chunk tells whether another chunk follows.
        let mut fill = |buf: &mut Vec<u8>| {
            let wanted = (CHUNK + 1 - buf.len()) as u64;
            reader.take(wanted).read_to_end(buf).map(|_| buf.len() > CHUNK).map_err(&failed)
        };
        let mut buf = Vec::new();
        if !fill(&mut buf)? {
            return self.value(&buf, compression);
        }
        let mut chunks = chunked::ChunkWriter::new(&self.sink, self.id, compression);
        loop {
            chunks.push(&mut self.sink, &buf[..CHUNK])?;
            buf.drain(..CHUNK);
            if !fill(&mut buf)? {
                chunks.push(&mut self.sink, &buf)?;
                return chunks.finish(&mut self.sink);
            }
        }
    }

    /// Adds a row to a base file with a copy of its value, if that is in one piece and whole, as
    /// most are. Returns whether it did.
    #[inline(always)]
    pub fn add_copy(
        &mut self,
        key: &[u8],
        source: &FileReader,
        entry: &Entry,
    ) -> BoxedResult<bool> {
        if !matches!(entry.encoding(), Some(ValueEncoding::Plain | ValueEncoding::Lz4)) {
            return Ok(false);
        }
        self.make_way_for(key)?;
        let Ok(bytes) = value::stored(source, entry, &mut self.buf) else { return Ok(false) };
        self.last_abbreviation = abbreviate(key);
        self.encodings |= 1 << (entry.size & 7);
        self.builder.push(key, Entry { seq: SeqNo::EMPTY, offset: self.sink.position(), ..*entry });
        if bytes.len() <= MAX_SMALL_VALUE {
            self.builder.push_small_value(bytes);
        } else {
            self.sink.write(bytes)?;
        }
        Ok(true)
    }

    /// Copies a value as it is stored, with its checksum, so that any damage stays visible.
    /// `proceed` is asked between the pieces of a large one.
    #[inline]
    pub fn copy_value(
        &mut self,
        source: &FileReader,
        entry: &Entry,
        proceed: impl Fn() -> Result<()>,
    ) -> Result<Entry> {
        let (offset, mut done) = (self.sink.position(), 0);
        loop {
            let len = (entry.stored_len() - done).min(CHUNK as u64);
            self.sink.write(source.read(entry.offset + done, len as usize, &mut self.buf)?)?;
            done += len;
            if done == entry.stored_len() {
                return Ok(Entry {
                    offset,
                    size: entry.size,
                    checksum: entry.checksum,
                    ..Entry::default()
                });
            }
            proceed()?;
            source.read_ahead(entry.offset + done, 2 * CHUNK);
        }
    }

    /// Adds a row. Keys must ascend.
    #[inline(always)]
    pub fn add(&mut self, key: &[u8], entry: Entry) -> BoxedResult<()> {
        self.make_way_for(key)?;
        self.last_abbreviation = abbreviate(key);
        self.encodings |= 1 << (entry.size & 7);
        self.builder.push(key, entry);
        Ok(())
    }

    #[inline(always)]
    fn make_way_for(&mut self, key: &[u8]) -> BoxedResult<()> {
        let is_routine = abbreviate(key) > self.last_abbreviation
            && after(&self.keyspace, key).is_some()
            && self.builder.len() < self.partition_rows
            && self.builder.size() < PARTITION_BYTES;
        if is_routine { Ok(()) } else { self.prepare_for(key) }
    }

    /// Checks the order, and ends the table if `key` should start a new one.
    #[inline(never)]
    fn prepare_for(&mut self, key: &[u8]) -> BoxedResult<()> {
        if self.builder.last_key().is_some_and(|last| last >= key) {
            let detail = format!("{} is out of order", describe(key));
            return Err(BoxedError::from(Error::corrupt("a file being merged", detail)));
        }
        let mut cut =
            self.builder.len() >= self.partition_rows || self.builder.size() >= PARTITION_BYTES;
        if self.keyspace.is_empty() || after(&self.keyspace, key).is_none() {
            self.keyspace = prefix_of(key).to_vec();
            // The store's own rows never share a table, so that they can be found by position.
            cut |= self.builder.len() >= KEYSPACE_ROWS || key.first() >= Some(&TAG_ROW);
        }
        if cut {
            self.end_partition()?;
        }
        Ok(())
    }

    /// Adds the next older entry of the last row's key.
    #[inline]
    pub fn add_older(&mut self, entry: Entry) {
        self.encodings |= 1 << (entry.size & 7);
        self.builder.push_older(entry);
    }

    /// Every row so far, if they are all still in memory.
    pub fn unwritten_rows(&self) -> Option<impl Iterator<Item = (&[u8], Entry)>> {
        self.partitions.is_empty().then(|| self.builder.rows())
    }

    /// The length of the keys that are still in memory.
    pub fn unwritten_key_bytes(&self) -> usize {
        self.builder.key_bytes()
    }

    /// Ends a file that has an envelope of its own.
    pub fn finish(self, role: FileRole) -> Result<FinishedFile> {
        let (id, kind) = (self.id, role.kind());
        let Body { mut sink, directory, required } = self.into_body(role)?;
        let directory = directory.encode();
        let header = Header::new(kind, id, required, sink.position(), &directory).encode();
        sink.write(&envelope::ending(&header, &directory))?;
        sink.finish(&header)
    }

    /// Ends the rows, and leaves the envelope to the caller.
    pub fn into_body(mut self, role: FileRole) -> Result<Body> {
        self.end_partition()?;
        let compressed = 1 << ValueEncoding::Lz4 as u8 | 1 << ValueEncoding::ChunkedLz4 as u8;
        Ok(Body {
            sink: self.sink,
            directory: Directory::new(self.identity, role, self.partitions),
            required: if self.encodings & compressed == 0 { 0 } else { FEATURE_LZ4 },
        })
    }

    /// Writes the rows that are in memory, as one partition.
    #[inline(never)]
    pub fn end_partition(&mut self) -> Result<()> {
        self.write_partition(Some(self.identity.seed))
    }

    /// The same with no hash index, for rows that are looked up in a memtable.
    pub fn end_unhashed_partition(&mut self) -> Result<()> {
        self.write_partition(None)
    }

    fn write_partition(&mut self, seed: Option<u64>) -> Result<()> {
        self.partitions.extend(self.builder.write(&mut self.sink, seed, self.id)?);
        Ok(())
    }
}

/// A file's values and partitions, which `sink` holds, and what its envelope must say.
#[derive(Debug)]
pub(crate) struct Body {
    pub sink: FileWriter,
    pub directory: Directory,
    /// The features that a reader must know.
    pub required: u32,
}
