//! Sorts any number of rows by keyspace and key, in bounded memory.
//!
//! Rows gather in a buffer, which is sorted and written to a scratch file as a *run* whenever it
//! is full. One pass then merges all runs. A row is the same in the buffer and in a run: its
//! [`Head`], its key and its value.

use std::cell::RefCell;
use std::cmp::Ordering;
use std::collections::BinaryHeap;
use std::collections::binary_heap::PeekMut;
use std::io::{self, BufRead, BufReader, BufWriter, Read, Seek, SeekFrom, Write};
use std::ops::Range;
use std::path::Path;
use std::rc::Rc;

use tempfile::SpooledTempFile;

/// The rows of one run, with their index, take about this much memory.
const RUN_BYTES: usize = 32 << 20;
/// The scratch file stays in memory up to this size.
const SPOOL_BYTES: usize = 4 << 20;
/// The merge shares this much among the read buffers of the runs.
const MERGE_BYTES: usize = 16 << 20;
const MIN_BUFFER: usize = 4 << 10;
const MAX_BUFFER: usize = 256 << 10;

/// All of a row but its key and value.
#[derive(Clone, Copy, Default)]
pub struct Head {
    /// Where the row stood in the input. Rows with the same key come back in this order.
    pub line: u64,
    keyspace: u32,
    key_len: u32,
    /// `DELETE` for a row with no value.
    value_len: u32,
}

impl Head {
    const LEN: usize = 20;
    const DELETE: u32 = u32::MAX;

    pub fn is_delete(&self) -> bool {
        self.value_len == Self::DELETE
    }

    fn value_len(&self) -> usize {
        if self.is_delete() { 0 } else { self.value_len as usize }
    }

    fn write(&self, out: &mut Vec<u8>) {
        let words = [self.line as u32, (self.line >> 32) as u32];
        let words = words.into_iter().chain([self.keyspace, self.key_len, self.value_len]);
        words.for_each(|word| out.extend_from_slice(&word.to_le_bytes()));
    }

    fn read(bytes: &[u8]) -> Self {
        let words = bytes[..Self::LEN].as_chunks().0;
        let [low, high, keyspace, key_len, value_len] =
            std::array::from_fn(|at| u32::from_le_bytes(words[at]));
        Self { line: u64::from(high) << 32 | u64::from(low), keyspace, key_len, value_len }
    }
}

/// A row in the buffer. Most comparisons need no more than this.
struct IndexEntry {
    /// The key's first bytes, as numbers that sort as they do.
    lead: [u64; 2],
    keyspace: u32,
    offset: u32,
}

pub struct Sorter {
    buffer: Vec<u8>,
    index: Vec<IndexEntry>,
    /// It has no name, so no way of stopping leaves it behind.
    scratch: BufWriter<SpooledTempFile>,
    runs: Vec<Range<u64>>,
}

impl Sorter {
    /// The scratch file, if one is needed, is made in `dir`.
    pub fn new(dir: &Path) -> Self {
        let scratch = tempfile::spooled_tempfile_in(SPOOL_BYTES, dir);
        let scratch = BufWriter::with_capacity(MAX_BUFFER, scratch);
        Self { buffer: Vec::new(), index: Vec::new(), scratch, runs: Vec::new() }
    }

    pub fn push(
        &mut self,
        line: u64,
        keyspace: u32,
        key: &[u8],
        value: Option<&[u8]>,
    ) -> io::Result<()> {
        let bytes = value.unwrap_or_default();
        let length = Head::LEN + key.len() + bytes.len();
        if self.buffer.len() + size_of_val(self.index.as_slice()) + length > RUN_BYTES {
            self.write_run()?;
        }
        assert!(self.buffer.len() + length < Head::DELETE as usize, "rows have a limit");
        let mut lead = [0; 16];
        let shared = key.len().min(lead.len());
        lead[..shared].copy_from_slice(&key[..shared]);
        let lead = u128::from_be_bytes(lead);
        let (lead, offset) = ([(lead >> 64) as u64, lead as u64], self.buffer.len() as u32);
        self.index.push(IndexEntry { lead, keyspace, offset });

        let value_len = value.map_or(Head::DELETE, |value| value.len() as u32);
        Head { line, keyspace, key_len: key.len() as u32, value_len }.write(&mut self.buffer);
        self.buffer.extend_from_slice(key);
        self.buffer.extend_from_slice(bytes);
        Ok(())
    }

    pub fn finish(mut self) -> io::Result<Sorted> {
        self.write_run()?;
        drop((self.buffer, self.index));
        let scratch = self.scratch.into_inner().map_err(io::IntoInnerError::into_error)?;
        let scratch = Rc::new(RefCell::new(scratch));
        let capacity = (MERGE_BYTES / self.runs.len().max(1)).clamp(MIN_BUFFER, MAX_BUFFER);
        let mut cursors = BinaryHeap::with_capacity(self.runs.len());
        for left in self.runs {
            let run = BufReader::with_capacity(capacity, Run { scratch: scratch.clone(), left });
            let mut cursor = Box::new(Cursor { head: Head::default(), key: Vec::new(), run });
            if cursor.advance()? {
                cursors.push(cursor);
            }
        }
        Ok(Sorted(cursors))
    }

    fn write_run(&mut self) -> io::Result<()> {
        let row = |entry: &IndexEntry| {
            let bytes = &self.buffer[entry.offset as usize..];
            let head = Head::read(bytes);
            let key_end = Head::LEN + head.key_len as usize;
            (&bytes[Head::LEN..key_end], &bytes[..key_end + head.value_len()])
        };
        self.index.sort_unstable_by(|a, b| {
            let by_key = || row(a).0.cmp(row(b).0).then(a.offset.cmp(&b.offset));
            (a.keyspace, a.lead).cmp(&(b.keyspace, b.lead)).then_with(by_key)
        });
        self.index.iter().try_for_each(|entry| self.scratch.write_all(row(entry).1))?;
        let start = self.runs.last().map_or(0, |run| run.end);
        self.runs.push(start..start + self.buffer.len() as u64);
        self.buffer.clear();
        self.index.clear();
        Ok(())
    }
}

/// The rows in order. Only the value of the row that is taken is ever in memory.
pub struct Sorted(BinaryHeap<Box<Cursor>>);

impl Sorted {
    /// The next row's line and key, if it is of this keyspace.
    pub fn peek_in(&self, keyspace: u32) -> Option<(u64, &[u8])> {
        let cursor = self.0.peek().filter(|cursor| cursor.head.keyspace == keyspace)?;
        Some((cursor.head.line, &cursor.key))
    }

    /// Overwrites `key` and `value` with those of the next row.
    pub fn take(&mut self, key: &mut Vec<u8>, value: &mut Vec<u8>) -> io::Result<Option<Head>> {
        let Some(mut cursor) = self.0.peek_mut() else { return Ok(None) };
        let head = cursor.head;
        std::mem::swap(key, &mut cursor.key);
        value.resize(head.value_len(), 0);
        cursor.run.read_exact(value)?;
        if !cursor.advance()? {
            PeekMut::pop(cursor);
        }
        Ok(Some(head))
    }
}

/// The part of a run that has not been read.
struct Run {
    scratch: Rc<RefCell<SpooledTempFile>>,
    left: Range<u64>,
}

impl Read for Run {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let mut scratch = self.scratch.borrow_mut();
        scratch.seek(SeekFrom::Start(self.left.start))?;
        let length = (&mut *scratch).take(self.left.end - self.left.start).read(buffer)?;
        self.left.start += length as u64;
        Ok(length)
    }
}

/// Stands in a run between a row's key and its value.
struct Cursor {
    head: Head,
    key: Vec<u8>,
    run: BufReader<Run>,
}

impl Cursor {
    fn advance(&mut self) -> io::Result<bool> {
        if self.run.fill_buf()?.is_empty() {
            return Ok(false);
        }
        let mut head = [0; Head::LEN];
        self.run.read_exact(&mut head)?;
        self.head = Head::read(&head);
        self.key.resize(self.head.key_len as usize, 0);
        self.run.read_exact(&mut self.key)?;
        Ok(true)
    }

    fn rank(&self) -> (u32, &[u8], u64) {
        (self.head.keyspace, &self.key, self.head.line)
    }
}

/// Reversed, since the heap gives its greatest item first.
impl Ord for Cursor {
    fn cmp(&self, other: &Self) -> Ordering {
        other.rank().cmp(&self.rank())
    }
}

impl PartialOrd for Cursor {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for Cursor {
    fn eq(&self, other: &Self) -> bool {
        self.rank() == other.rank()
    }
}

impl Eq for Cursor {}
