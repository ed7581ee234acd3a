//! Bytes that will soon be read, prefetched together.
//!
//! A prefetch that misses the TLB holds up the instructions far behind it, as a load does. So
//! prefetches overlap only when little else lies between them.

use super::raw::prefetch;

const CAPACITY: usize = 32;
const LINE: usize = 64;
/// The processor follows on from this many bytes by itself.
const MOST_BYTES: usize = 1024;

pub(crate) struct Prefetches<'a> {
    wanted: [&'a [u8]; CAPACITY],
    len: usize,
}

impl<'a> Prefetches<'a> {
    #[inline]
    pub fn new() -> Self {
        Self { wanted: [&[]; CAPACITY], len: 0 }
    }

    #[inline]
    pub fn push(&mut self, bytes: &'a [u8]) {
        self.wanted[self.len % CAPACITY] = bytes;
        self.len += 1;
        if self.len == CAPACITY {
            self.issue();
        }
    }

    #[inline]
    pub fn issue(&mut self) {
        let wanted = &self.wanted[..std::mem::take(&mut self.len)];
        wanted.iter().filter_map(|bytes| bytes.first()).for_each(prefetch);
        wanted.iter().filter(|bytes| bytes.len() > 1).for_each(|bytes| Self::now(bytes));
    }

    /// Prefetches one stretch at once.
    #[inline]
    pub fn now(bytes: &[u8]) {
        let bytes = &bytes[..bytes.len().min(MOST_BYTES)];
        let mut at = 0;
        while let Some(byte) = bytes.get(at) {
            prefetch(byte);
            at += LINE;
        }
        bytes.last().into_iter().for_each(prefetch);
    }
}
