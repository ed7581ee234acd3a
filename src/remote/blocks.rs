//! Reading any range of a segment: from memory, from the disk's cache, or from the service.

use std::collections::VecDeque;
use std::ops::Range;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::sync::{Arc, Mutex};

use super::cache::DiskCache;
use super::object::{BLOCK, Object, blocks_of};
use super::service::Service;
use crate::error::Result;
use crate::sync::lock;

/// 16 MiB of blocks stay in memory, where they need no second check.
const MEMORY_BLOCKS: u64 = 1024;
/// A request takes about as long for 256 KiB as for a byte, so a miss fetches its neighbours too.
const MAX_GROUP: u64 = 16;
/// But no more than this share of the store, so that a few reads fetch little of a small one.
const GROUPS_IN_A_STORE: u64 = 2048;
/// It starts at one block and doubles after this many fetches, so that a single get fetches little.
const FETCHES_PER_DOUBLING: u64 = 6;
/// Reading in order fetches ever more at once, up to 4 MiB.
const MAX_FETCH: u64 = 256;
/// How many readers that go in order are told apart.
const STREAMS: usize = 32;

/// A segment's id, and a block's number.
type BlockKey = (u64, u64);
type Slot = Mutex<Option<(BlockKey, Arc<[u8]>)>>;

pub(super) struct BlockReader {
    service: Arc<Service>,
    disk: Option<DiskCache>,
    has_warned: AtomicBool,
    fetches: AtomicU64,
    memory: Box<[Slot]>,
    /// Of each recent fetch, the block after it and its number of blocks.
    streams: Mutex<VecDeque<(BlockKey, u64)>>,
}

impl BlockReader {
    pub fn new(service: Arc<Service>, disk: Option<DiskCache>) -> Self {
        let memory = (0..MEMORY_BLOCKS).map(|_| Slot::default()).collect();
        Self {
            service,
            disk,
            has_warned: false.into(),
            fetches: 0.into(),
            memory,
            streams: Mutex::default(),
        }
    }

    /// Fills `buf` from `offset` in the object's content. Returns `false` if the object is missing.
    pub fn read(
        &self,
        object: Object,
        offset: u64,
        buf: &mut [u8],
        store_bytes: u64,
    ) -> Result<bool> {
        let range = offset..offset + buf.len() as u64;
        let mut copy = |block: u64, stored: &[u8]| {
            let (start, end) = (range.start.max(block * BLOCK), range.end.min((block + 1) * BLOCK));
            if start < end {
                let bytes = &stored[(start % BLOCK) as usize..][..(end - start) as usize];
                buf[(start - offset) as usize..][..bytes.len()].copy_from_slice(bytes);
            }
        };
        let mut wanted = blocks_of(&range);
        while !wanted.is_empty() {
            if let Some(stored) = self.cached(object, wanted.start) {
                copy(wanted.start, &stored);
                wanted.start += 1;
                continue;
            }
            let blocks = self.blocks_to_fetch(object, &wanted, store_bytes);
            let Some(fetched) = object.fetch(&self.service, &blocks)? else { return Ok(false) };
            for (block, stored) in fetched.blocks() {
                self.keep(object, block, stored);
                copy(block, stored);
            }
            wanted.start = blocks.end;
        }
        Ok(true)
    }

    /// A range around the first wanted block, which is not cached.
    fn blocks_to_fetch(&self, object: Object, wanted: &Range<u64>, store_bytes: u64) -> Range<u64> {
        let (id, first) = (object.name.id, wanted.start);
        let doublings = self.fetches.fetch_add(1, Ordering::Relaxed) / FETCHES_PER_DOUBLING;
        let most = 1 << doublings.min(MAX_GROUP.ilog2().into());
        let group = (store_bytes / GROUPS_IN_A_STORE / BLOCK).clamp(1, most);
        let mut streams = lock(&self.streams);
        let stream = streams.iter().position(|(next, _)| *next == (id, first));
        let (mut start, end) = match stream.and_then(|index| streams.remove(index)) {
            Some((_, last_len)) => (first, wanted.end.max(first + 2 * last_len)),
            None => (first / group * group, wanted.end.next_multiple_of(group)),
        };
        let mut end = end.min(first + MAX_FETCH).min(object.blocks());
        while start < first && self.cached(object, start).is_some() {
            start += 1;
        }
        while end > first + 1 && self.cached(object, end - 1).is_some() {
            end -= 1;
        }
        streams.truncate(STREAMS - 1);
        streams.push_front(((id, end), end - start));
        start..end
    }

    fn cached(&self, object: Object, block: u64) -> Option<Arc<[u8]>> {
        let (key, slot) = ((object.name.id, block), self.slot(object, block));
        if let Some((_, stored)) = lock(slot).as_ref().filter(|(held, _)| *held == key) {
            return Some(Arc::clone(stored));
        }
        let stored: Arc<[u8]> = self.disk.as_ref()?.get(object, block)?.into();
        *lock(slot) = Some((key, Arc::clone(&stored)));
        Some(stored)
    }

    fn keep(&self, object: Object, block: u64, stored: &[u8]) {
        *lock(self.slot(object, block)) = Some(((object.name.id, block), stored.into()));
        if let Some(Err(error)) = self.disk.as_ref().map(|disk| disk.put(object, block, stored))
            && !self.has_warned.swap(true, Ordering::Relaxed)
        {
            log::warn!("reads go on, but the cache cannot be written: {error}");
        }
    }

    /// The blocks of one fetch get different slots.
    fn slot(&self, object: Object, block: u64) -> &Slot {
        &self.memory[(object.name.id.wrapping_add(block) % MEMORY_BLOCKS) as usize]
    }
}
