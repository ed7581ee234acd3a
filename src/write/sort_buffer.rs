//! Keys with their entries in memory, in the order in which they came.

use super::order;
use crate::batch::OpIndex;
use crate::error::BoxedResult;
use crate::fs::Prefetches;
use crate::table::wire::array_at;
use crate::table::{Entry, SeqNo};

/// Records are fetched this many at a time, so that their cache misses overlap.
const AHEAD: usize = 32;
/// A record is its value's offset, size and checksum, and then from here on its key.
const KEY_AT: usize = 20;

/// Takes a key, with the index and the entry of the last operation on it.
pub(super) type Visit<'a> = &'a mut dyn FnMut(&[u8], OpIndex, Entry) -> BoxedResult<()>;

/// It holds less than 4 GiB.
#[derive(Debug, Default)]
pub(super) struct SortBuffer {
    /// End to end, so that fetching one in key order misses the cache only once.
    records: Vec<u8>,
    ends: Vec<u32>,
    /// The index of the first of these.
    first_op: OpIndex,
}

impl SortBuffer {
    /// The index of the next operation.
    pub fn next_op(&self) -> OpIndex {
        OpIndex(self.first_op.0 + self.ends.len() as u64)
    }

    #[inline]
    pub fn bytes(&self) -> usize {
        self.records.len() + size_of_val(&self.ends[..])
    }

    #[inline(always)]
    pub fn push(&mut self, prefix: &[u8], key: &[u8], entry: Entry) {
        self.records.extend_from_slice(&entry.offset.to_le_bytes());
        self.records.extend_from_slice(&entry.size.to_le_bytes());
        self.records.extend_from_slice(&entry.checksum.to_le_bytes());
        self.records.extend_from_slice(prefix);
        self.records.extend_from_slice(key);
        self.ends.push(self.records.len() as u32);
    }

    /// Forgets the keys and keeps their memory, for those from this operation on.
    pub fn restart_at(&mut self, op: OpIndex) {
        self.records.clear();
        self.ends.clear();
        self.first_op = op;
    }

    /// Visits the last entry of each key, in key order.
    pub fn visit_sorted(&self, visit: Visit) -> BoxedResult<()> {
        let record = |index: usize| {
            let start = self.ends.get(index.wrapping_sub(1)).map_or(0, |end| *end as usize);
            &self.records[start..self.ends[index] as usize]
        };
        let mut order = order::last_of_each(self.ends.len(), |index| &record(index)[KEY_AT..]);
        let (mut rows, mut prefetches) = (Vec::with_capacity(AHEAD), Prefetches::new());
        loop {
            rows.extend(order.by_ref().take(AHEAD).map(|index| (index, record(index))));
            if rows.is_empty() {
                return Ok(());
            }
            rows.iter().for_each(|(_, record)| prefetches.push(record));
            prefetches.issue();
            for (index, record) in rows.drain(..) {
                let entry = Entry {
                    seq: SeqNo::EMPTY,
                    offset: u64::from_le_bytes(array_at(record, 0)),
                    size: u64::from_le_bytes(array_at(record, 8)),
                    checksum: u32::from_le_bytes(array_at(record, 16)),
                };
                visit(&record[KEY_AT..], OpIndex(self.first_op.0 + index as u64), entry)?;
            }
        }
    }
}
