//! The sizes that the store picks for itself. Tests shrink them to reach every path with little data.

use std::time::Duration;

const MIB: u64 = 1 << 20;

/// Bounds on files, buffers and merges. None of them is part of the format.
#[derive(Clone, Debug)]
pub(crate) struct Tuning {
    /// Whether threads do the background work. Without them it happens only in `Store::step`.
    pub threads: bool,
    /// Most rows in one partition.
    pub partition_rows: usize,
    /// A file up to this size is built in memory; a larger one goes through a temporary file.
    pub buffer_bytes: usize,
    /// An update file of this size is a pack of its own, until the history is long.
    pub own_pack_bytes: u64,
    /// A shared pack is full at this size, once the history is of some length.
    pub pack_bytes: u64,
    /// A pack of more members than this gets a member table.
    pub untabled_members: u64,
    /// This many small packs in a row are worth repacking.
    pub repack_files: usize,
    /// A commit of up to this many keys goes into a memtable, unless it is a pack of its own.
    pub small_commit_rows: u64,
    /// Most rows in one memtable.
    pub memtable_rows: usize,
    /// A job that reads and writes no more than this is always worth doing at rest.
    pub cheap_bytes: u64,
    /// A `Bulk` sorts and spills its keys when they fill this much memory.
    pub spill_bytes: usize,
    /// How many runs merge into one index while commits keep coming. Closing also writes an index
    /// once this many versions have no index file.
    pub merge_fan_in: usize,
    /// An index of fewer versions than this may stay in memory.
    pub memory_index_versions: u64,
    /// A merge of more rows than this is a large one.
    pub small_merge_rows: u64,
    /// The size at which the base is cut into shards.
    pub shard_bytes: u64,
    /// While commits keep coming, cleaned-up versions wait until they fill this many bytes.
    pub absorb_bytes: u64,
    /// While commits keep coming, retention waits until this many versions are due, with
    /// at least `retention_bytes`.
    pub retention_slack: u64,
    pub retention_bytes: u64,
    /// Most empty files that are made at once.
    pub stock_files: u64,
    /// How many sequence numbers, and how many pack numbers, one manifest opens for commits.
    pub seq_step: u64,
    pub pack_step: u64,
    /// The space that is kept back for a full disk.
    pub reserve_bytes: u64,
    /// How long without a write counts as rest.
    pub rest: Duration,
}

impl Default for Tuning {
    fn default() -> Self {
        Self {
            threads: true,
            partition_rows: 60_000,
            buffer_bytes: 4 << 20,
            own_pack_bytes: 64 << 10,
            pack_bytes: 4 * MIB,
            untabled_members: 8,
            repack_files: 16,
            small_commit_rows: 128,
            memtable_rows: 1 << 15,
            cheap_bytes: 256 << 10,
            spill_bytes: 32 << 20,
            merge_fan_in: 8,
            memory_index_versions: 32,
            small_merge_rows: 1 << 18,
            shard_bytes: 64 * MIB,
            absorb_bytes: 32 * MIB,
            retention_slack: 64,
            retention_bytes: MIB,
            stock_files: 64,
            seq_step: 1 << 16,
            pack_step: 512,
            reserve_bytes: MIB,
            rest: Duration::from_millis(300),
        }
    }
}

impl Tuning {
    /// The least size of an update file that is a pack of its own, after this much history. So a
    /// store keeps at most two thousand such files of one size.
    pub fn own_pack_len(&self, history_bytes: u64) -> u64 {
        self.own_pack_bytes.max(history_bytes / 2000)
    }

    /// The size at which a shared pack is full. It starts small, so that a small store frees space
    /// in small steps. A thousandth of a long history makes the number of packs its logarithm.
    pub fn full_pack_len(&self, history_bytes: u64) -> u64 {
        let early = (history_bytes / 16).clamp(self.pack_bytes / 16, self.pack_bytes);
        early.max(history_bytes / 1000).min(1024 * MIB)
    }
}

#[cfg(test)]
impl Tuning {
    /// No threads, and sizes at which a few dozen short keys reach every kind of file and merge.
    pub fn tiny() -> Self {
        Self {
            threads: false,
            partition_rows: 20,
            buffer_bytes: 4096,
            own_pack_bytes: 1500,
            pack_bytes: 32 << 10,
            untabled_members: 2,
            repack_files: 3,
            small_commit_rows: 3,
            memtable_rows: 16,
            cheap_bytes: 256 << 10,
            spill_bytes: 512,
            merge_fan_in: 2,
            memory_index_versions: 4,
            small_merge_rows: 60,
            shard_bytes: 4096,
            absorb_bytes: 16 << 10,
            retention_slack: 2,
            retention_bytes: 0,
            stock_files: 4,
            seq_step: 16,
            pack_step: 8,
            reserve_bytes: 32 << 10,
            rest: Duration::from_millis(20),
        }
    }
}
