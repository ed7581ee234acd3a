//! Reading ahead for a walk that touches much of some files, in any order.
//!
//! Large files are mapped for random reads, so that a get reads only its own page. A walk says what
//! it is about to touch. While that is in memory, this only counts. Once the thread has had to wait
//! for the disk, it asks for those pages, for the whole of a chunk that it keeps coming back to,
//! and for ever more chunks in the direction in which it moves.

use super::raw::{READ_AHEAD_BYTES as CHUNK, disk_waits};
use super::reader::FileReader;

const PAGE: u64 = 4096;
/// Whether the walk waits is asked after this many bytes, and then ever less often. A short scan
/// thus makes no system call.
const FIRST_INTERVAL: u64 = 32 << 10;
const LAST_INTERVAL: u64 = 512 << 10;
/// A touch counts as at least this many bytes, since each can be a wait.
const LEAST_TOUCH: u64 = 128;
/// A chunk is read whole once this many of its pages were wanted one by one.
const DENSE: u8 = 4;
/// The most chunks that are read ahead of a walk.
const MOST_AHEAD: u8 = 32;
/// How many chunks a walk remembers.
const SLOTS: usize = 4096;

#[derive(Debug)]
pub(crate) struct ReadAhead {
    until_check: u64,
    interval: u64,
    waits: Option<u64>,
    /// Empty until the walk has waited.
    chunks: Vec<Chunk>,
}

#[derive(Clone, Copy, Debug, Default)]
struct Chunk {
    /// A hash of the file and of the chunk's number.
    key: u64,
    last_page: u8,
    touches: u8,
    /// How many chunks to ask for when the walk gets here. Negative ones lie before this.
    ahead: i8,
}

impl Default for ReadAhead {
    fn default() -> Self {
        let interval = FIRST_INTERVAL;
        Self { until_check: interval, interval, waits: None, chunks: Vec::new() }
    }
}

impl ReadAhead {
    /// Counts `len` bytes that the walk is about to read, and returns whether it must say where
    /// they lie.
    #[inline]
    pub fn is_wanted(&mut self, len: u64) -> bool {
        self.until_check = self.until_check.saturating_sub(len.max(LEAST_TOUCH));
        self.until_check == 0 && self.has_waited()
    }

    /// Both steps in one.
    #[inline]
    pub fn expect(&mut self, source: &FileReader, offset: u64, len: u64) {
        if self.is_wanted(len) {
            self.touch(source, offset, len);
        }
    }

    #[inline(never)]
    fn has_waited(&mut self) -> bool {
        if self.chunks.is_empty() {
            let waits = disk_waits();
            if self.waits.replace(waits).is_none_or(|before| before == waits) {
                self.until_check = self.interval;
                self.interval = (2 * self.interval).min(LAST_INTERVAL);
                return false;
            }
            self.chunks = vec![Chunk::default(); SLOTS];
        }
        true
    }

    /// Says where the bytes lie, after [`ReadAhead::is_wanted`]. Whoever reads more than a chunk
    /// at once asks for the rest itself.
    #[inline(never)]
    pub fn touch(&mut self, source: &FileReader, offset: u64, len: u64) {
        if len == 0 || offset >= source.len() || self.chunks.is_empty() {
            return;
        }
        let start = source.start() + offset;
        let end = start + len.min(CHUNK);
        let split = end.min((start / CHUNK + 1) * CHUNK);
        self.touch_chunk(source, start, split);
        if split < end {
            self.touch_chunk(source, split, end);
        }
    }

    fn touch_chunk(&mut self, source: &FileReader, start: u64, end: u64) {
        let number = start / CHUNK;
        let [first, last] = [start, end - 1].map(|at| (at % CHUNK / PAGE) as u8);
        let chunk = self.chunk(source, number);
        if chunk.touches < DENSE {
            let previous = std::mem::replace(&mut chunk.last_page, last);
            if chunk.touches > 0 && (first, last) == (previous, previous) {
                return;
            }
            chunk.touches += 1;
            if chunk.touches < DENSE && end - start < CHUNK / 2 {
                return source.read_file_ahead(start, end - start);
            }
            // Only a walk that moves from page to page has a direction.
            let is_near = previous.abs_diff(last) <= last - first + 1;
            chunk.ahead = i8::from(is_near) * if last < previous { -1 } else { 1 };
            chunk.touches = DENSE;
            source.read_file_ahead(number * CHUNK, CHUNK);
        }
        let ahead = std::mem::take(&mut chunk.ahead);
        let further = ahead.signum() * (2 * ahead.unsigned_abs()).min(MOST_AHEAD) as i8;
        for step in 1..=i64::from(ahead.abs()) {
            let Some(next) = number.checked_add_signed(step * i64::from(ahead.signum())) else {
                break;
            };
            let chunk = self.chunk(source, next);
            if chunk.touches < DENSE {
                (chunk.touches, chunk.ahead) = (DENSE, further);
                source.read_file_ahead(next * CHUNK, CHUNK);
            }
        }
    }

    fn chunk(&mut self, source: &FileReader, number: u64) -> &mut Chunk {
        // The chunks of one file take consecutive slots, so they do not push each other out.
        let file = (source.file_token() as u64).wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 8;
        let key = file.wrapping_add(number);
        let chunk = &mut self.chunks[key as usize % SLOTS];
        if chunk.key != key {
            *chunk = Chunk { key, ..Chunk::default() };
        }
        chunk
    }
}
