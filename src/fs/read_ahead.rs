//! Reading ahead for a walk that touches much of some files, in any order.
//!
//! Large files are mapped for random reads, so that a get reads only its own page. A walk says what
//! it is about to touch. While that is in memory, this only counts. Once the thread has had to wait
//! for the disk, it asks for those pages, for the whole of a chunk that it keeps coming back to,
//! and for ever more chunks in the direction in which it moves. When those requests no longer reach
//! the disk, it goes back to counting.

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
/// After this many requests that read nothing, a walk stops asking. They cost about as much as a wait.
const IDLE_REQUESTS: u32 = 256;
/// How many chunks a walk remembers.
const SLOTS: usize = 4096;

#[derive(Debug)]
pub(crate) struct ReadAhead {
    until_check: u64,
    interval: u64,
    waits: Option<u64>,
    /// Zero while the walk only counts.
    requests_until_check: u32,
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
        Self {
            until_check: interval,
            interval,
            waits: None,
            requests_until_check: 0,
            chunks: Vec::new(),
        }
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
        if self.requests_until_check == 0 {
            let waits = disk_waits();
            if self.waits.replace(waits).is_none_or(|before| before == waits) {
                self.until_check = self.interval;
                self.interval = (2 * self.interval).min(LAST_INTERVAL);
                return false;
            }
            (self.requests_until_check, self.interval) = (IDLE_REQUESTS, FIRST_INTERVAL);
            self.chunks.resize(SLOTS, Chunk::default());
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
                return self.request(source, start, end - start);
            }
            // Only a walk that moves from page to page has a direction.
            let is_near = previous.abs_diff(last) <= last - first + 1;
            chunk.ahead = i8::from(is_near) * if last < previous { -1 } else { 1 };
            chunk.touches = DENSE;
            self.request(source, number * CHUNK, CHUNK);
        }
        let ahead = std::mem::take(&mut self.chunk(source, number).ahead);
        let further = ahead.signum() * (2 * ahead.unsigned_abs()).min(MOST_AHEAD) as i8;
        for step in 1..=i64::from(ahead.abs()) {
            let Some(next) = number.checked_add_signed(step * i64::from(ahead.signum())) else {
                break;
            };
            let chunk = self.chunk(source, next);
            if chunk.touches < DENSE {
                (chunk.touches, chunk.ahead) = (DENSE, further);
                self.request(source, next * CHUNK, CHUNK);
            }
        }
    }

    fn request(&mut self, source: &FileReader, start: u64, len: u64) {
        self.requests_until_check = self.requests_until_check.saturating_sub(1);
        source.read_file_ahead(start, len);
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

// Elsewhere the waits of other threads count too.
#[cfg(test)]
#[cfg(target_os = "linux")]
mod tests {
    use super::*;
    use crate::fs::Dir;
    use crate::fs::sim::SimDisk;

    const VALUES: usize = 100_000;

    /// For how many values, scattered over a terabyte, a walk asks if it waits before these.
    fn requests(waits_before: impl Fn(usize) -> bool) -> usize {
        let dir = Dir::open(&SimDisk::new(0).shared(), "/store".as_ref(), true).unwrap();
        let source = FileReader::unopened(&dir, "file".to_owned(), 1 << 40);
        let (mut walk, mut random) = (ReadAhead::default(), fastrand::Rng::with_seed(0));
        let mut asks = |value| {
            if waits_before(value) {
                walk.waits = Some(u64::MAX);
            }
            walk.is_wanted(100).then(|| walk.touch(&source, random.u64(..source.len()), 100))
        };
        (0..VALUES).filter_map(&mut asks).count()
    }

    #[test]
    fn a_walk_asks_while_it_keeps_waiting_and_stops_soon_after() {
        assert!(requests(|_| true) > VALUES * 99 / 100);
        let after_one_wait = requests(|value| value == 0);
        assert!((1..VALUES / 20).contains(&after_one_wait), "{after_one_wait}");
        assert!(requests(|value| value == 0 || value >= VALUES / 2) > VALUES * 4 / 10);
    }
}
