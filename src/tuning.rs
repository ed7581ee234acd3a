//! The sizes that the store picks for itself. Tests shrink them to reach every path with little data.

use std::time::Duration;

const MIB: u64 = 1 << 20;

/// Bounds on files, buffers and merges. None of them is part of the format.
#[derive(Clone, Debug)]
pub(crate) struct Tuning {
    /// Whether threads do the background work. Without them it happens only in `Store::step`.
    pub threads: bool,
    /// Most rows in one table.
    pub partition_rows: usize,
    /// A file up to this size is built in memory; a larger one goes through a temporary file.
    pub buffer_bytes: usize,
    /// An update file up to this size is read from memory while it is in the tail.
    pub cached_update_bytes: usize,
    /// A `Bulk` sorts and spills its keys when they fill this much memory.
    pub spill_bytes: usize,
    /// How many update files make the first index.
    pub tail_files: usize,
    /// An index of fewer versions than this may stay in memory.
    pub memory_index_versions: u64,
    /// A merge of more rows than this is a large one.
    pub small_merge_rows: u64,
    /// The size at which the base is cut into shards.
    pub shard_bytes: u64,
    /// While commits keep coming, cleaned-up versions wait until they fill this many bytes.
    pub absorb_bytes: u64,
    /// While commits keep coming, retention waits until this many versions are due.
    pub retention_slack: u64,
    /// Most empty files that are made at once.
    pub stock_files: u64,
    /// How many file numbers one manifest write opens for commits.
    pub number_step: u64,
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
            cached_update_bytes: 512 << 10,
            spill_bytes: 32 << 20,
            tail_files: 8,
            memory_index_versions: 32,
            small_merge_rows: 1 << 18,
            shard_bytes: 64 * MIB,
            absorb_bytes: 32 * MIB,
            retention_slack: 64,
            stock_files: 64,
            number_step: 512,
            reserve_bytes: MIB,
            rest: Duration::from_millis(300),
        }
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
            cached_update_bytes: 1200,
            spill_bytes: 512,
            tail_files: 2,
            memory_index_versions: 4,
            small_merge_rows: 60,
            shard_bytes: 4096,
            absorb_bytes: 16 << 10,
            retention_slack: 2,
            stock_files: 4,
            number_step: 8,
            reserve_bytes: 32 << 10,
            rest: Duration::from_millis(20),
        }
    }
}
