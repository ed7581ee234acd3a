//! Fetched blocks on the local disk, within a bound.
//!
//! One file is a ring of blocks, in which the oldest is overwritten. Another is a hash table that
//! says where a block may be. Neither is trusted, synced or locked: a block counts only if it passes
//! the checksum that ties it to its object. So damage, a crash or another process costs only a fetch.

use std::io::ErrorKind;
use std::sync::Mutex;

use super::object::{Object, STORED_BLOCK};
use crate::error::Result;
use crate::fs::{Dir, Handle, Mode};
use crate::sync::lock;
use crate::table::wire::array_at;

const RING: &str = "varvemap-cache.blocks";
/// The count of the blocks ever written, and then sets of entries.
const TABLE: &str = "varvemap-cache.table";
const COUNT_BYTES: u64 = 8;
/// An entry is a `u32` tag of a block, and the `u32` count at which that was written.
const ENTRY_BYTES: u64 = 8;
/// The table is at most half full, and a set of this many then hardly ever overflows.
const WAYS: u64 = 32;
const SET_BYTES: u64 = WAYS * ENTRY_BYTES;
/// A cache stops at 1 TiB, so that a count's 32 bits tell an entry's age.
const MAX_SLOTS: u64 = 1 << 26;

#[derive(Debug)]
pub(super) struct DiskCache {
    ring: Handle,
    table: Handle,
    slots: u64,
    sets: u64,
    writing: Mutex<()>,
}

impl DiskCache {
    /// `None` if `bytes` has no room for a block.
    pub fn open(dir: &Dir, bytes: u64) -> Result<Option<Self>> {
        let room = bytes.saturating_sub(COUNT_BYTES + SET_BYTES);
        let slots = (room / (STORED_BLOCK + 2 * ENTRY_BYTES)).min(MAX_SLOTS);
        let sets = (2 * slots).div_ceil(WAYS);
        if slots == 0 {
            return [RING, TABLE].iter().try_for_each(|name| dir.remove(name)).map(|()| None);
        }
        let ring = open_within(dir, RING, slots * STORED_BLOCK)?;
        let table = open_within(dir, TABLE, COUNT_BYTES + sets * SET_BYTES)?;
        if table.len()? < COUNT_BYTES + sets * SET_BYTES {
            table.write_at(&[0], COUNT_BYTES + sets * SET_BYTES - 1)?;
        }
        Ok(Some(Self { ring, table, slots, sets, writing: Mutex::default() }))
    }

    /// A block with its checksum, which it has passed.
    pub fn get(&self, object: Object, block: u64) -> Option<Vec<u8>> {
        let (set, tag) = self.place_of(object, block);
        let (_, count) = self.entries(set).ok()?.find(|(found, _)| *found == tag)?;
        let range = object.stored_range(&(block..block + 1));
        let mut stored = vec![0; (range.end - range.start) as usize];
        self.ring.read_at(&mut stored, self.offset_of(count)).ok()?;
        object.is_intact(block, &stored).then_some(stored)
    }

    pub fn put(&self, object: Object, block: u64, stored: &[u8]) -> Result<()> {
        let _writing = lock(&self.writing);
        let mut count = [0; 4];
        self.table.read_at(&mut count, 0)?;
        let (count, (set, tag)) = (u32::from_le_bytes(count), self.place_of(object, block));
        self.table.write_at(&count.wrapping_add(1).to_le_bytes(), 0)?;
        self.ring.write_at(stored, self.offset_of(count))?;
        // The block's own entry goes first, then an empty one, and then the oldest.
        let rank = |(_, (found, at)): &(u64, (u32, u32))| {
            (*found == tag, *found == 0, count.wrapping_sub(*at))
        };
        let way = (0..).zip(self.entries(set)?).max_by_key(rank).map_or(0, |(way, _)| way);
        let entry = u64::from(count) << 32 | u64::from(tag);
        self.table.write_at(&entry.to_le_bytes(), set + way * ENTRY_BYTES)
    }

    /// The offset of a block's set in the table, and its tag, which is never 0.
    fn place_of(&self, object: Object, block: u64) -> (u64, u32) {
        let hash = twox_hash::XxHash3_64::oneshot_with_seed(object.name.id, &block.to_le_bytes());
        (COUNT_BYTES + (hash >> 32) % self.sets * SET_BYTES, (hash as u32).max(1))
    }

    fn offset_of(&self, count: u32) -> u64 {
        u64::from(count) % self.slots * STORED_BLOCK
    }

    fn entries(&self, set: u64) -> Result<impl Iterator<Item = (u32, u32)> + use<>> {
        let mut bytes = [0; SET_BYTES as usize];
        self.table.read_at(&mut bytes, set)?;
        let field = move |at| u32::from_le_bytes(array_at(&bytes, at));
        let starts = (0..bytes.len()).step_by(ENTRY_BYTES as usize);
        Ok(starts.map(move |at| (field(at), field(at + 4))))
    }
}

/// Opens or makes a file. One that a larger cache has left is replaced.
fn open_within(dir: &Dir, name: &str, most: u64) -> Result<Handle> {
    match dir.find(name, Mode::Write)? {
        Some(handle) if handle.len()? <= most => Ok(handle),
        _ => match dir.create(name) {
            // Another process is making it too.
            Err(error) if error.is_io(ErrorKind::AlreadyExists) => dir.file(name, Mode::Write),
            created => created,
        },
    }
}
