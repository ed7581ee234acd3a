//! The keys of consecutive small commits, in memory. Their values stay in their packs.
//!
//! Commits are only ever added, and a reader passes over those that it must not see, so reading
//! takes no lock. Adding a commit only hashes its keys. They are sorted when a scan first asks.

use std::sync::atomic::{AtomicU32, AtomicUsize, Ordering};
use std::sync::{Arc, Mutex, OnceLock};

use arc_swap::ArcSwap;

use super::commit::CommitMeta;
use super::entry::{Entry, Row};
use super::layout::{hash_key, home_bucket};
use super::seq::{SeqNo, SeqRange};
use super::small::SmallCommit;
use crate::key::abbreviate;
use crate::sync::lock;

/// A row's address is its commit's index plus one, and then its own index in this many bits.
const ROW_BITS: u32 = 8;
/// In a bucket, the bits above a row's address come from its key's hash.
const ADDRESS_BITS: u32 = 22;
const MAX_COMMITS: usize = (1 << (ADDRESS_BITS - ROW_BITS)) - 1;
/// A memtable of long keys is full once they take this many bytes for each row that it could hold.
const KEY_BYTES_PER_ROW: usize = 128;
/// A get follows this many of a key's older entries, before it searches the sorted rows.
const SHORT_HISTORY: usize = 32;

/// The address of a row. Zero is none.
type RowAddress = u32;
/// A commit, and the number of rows before it.
type CommitSlot = OnceLock<(Arc<SmallCommit>, usize)>;

#[derive(Debug)]
pub(crate) struct Memtable {
    first: SeqNo,
    seed: u64,
    commits: Box<[CommitSlot]>,
    /// How many of `commits` are whole.
    len: AtomicUsize,
    /// The newest row of each key, with linear probing. At least half of them are free.
    buckets: Box<[AtomicU32]>,
    /// For each row, the next older one with its key.
    older: Box<[AtomicU32]>,
    /// The rows and the bytes of keys so far. It is held while a commit is added.
    used: Mutex<(usize, usize)>,
    order: ArcSwap<Order>,
}

/// The rows of the first few commits, by key and then from the newest to the oldest.
#[derive(Debug, Default)]
struct Order {
    commits: usize,
    rows: Vec<RowAddress>,
}

impl Memtable {
    /// A memtable for about `rows` rows, that starts with `commit`.
    pub fn new(seed: u64, rows: usize, commit: &Arc<SmallCommit>) -> Self {
        let rows = rows.max(commit.len());
        let zeros = |count: usize| (0..count).map(|_| AtomicU32::new(0)).collect();
        let memtable = Self {
            first: commit.meta().seq(),
            seed,
            commits: (0..(rows / 4).clamp(2, MAX_COMMITS)).map(|_| OnceLock::new()).collect(),
            len: AtomicUsize::new(0),
            buckets: zeros(2 * rows),
            older: zeros(rows),
            used: Mutex::default(),
            order: ArcSwap::default(),
        };
        let is_added = memtable.add(commit);
        debug_assert!(is_added, "a new memtable takes its first commit");
        memtable
    }

    pub fn first(&self) -> SeqNo {
        self.first
    }

    /// How many rows it can hold.
    pub fn capacity(&self) -> usize {
        self.older.len()
    }

    /// Adds the next commit, unless it is there already. Returns whether it is there now: it may
    /// not fit, or not follow the last one.
    pub fn add(&self, commit: &Arc<SmallCommit>) -> bool {
        let index = commit.meta().seq().0.wrapping_sub(self.first.0);
        let Some(slot) = usize::try_from(index).ok().and_then(|index| self.commits.get(index))
        else {
            return false;
        };
        let mut used = lock(&self.used);
        if let Some((held, _)) = slot.get() {
            return held.meta().id == commit.meta().id;
        }
        let (rows, key_bytes) = *used;
        if index != self.len() as u64
            || rows + commit.len() > self.capacity()
            || key_bytes > KEY_BYTES_PER_ROW * self.capacity()
        {
            return false;
        }
        slot.get_or_init(|| (Arc::clone(commit), rows));
        // Nobody looks the version row up by its hash.
        for row in 0..commit.len() - 1 {
            let key = commit.row(row).0;
            let hash = hash_key(self.seed, key);
            let (bucket, newest) = self.probe(key, hash);
            self.older[rows + row].store(newest, Ordering::Relaxed);
            let address = (index as u32 + 1) << ROW_BITS | row as u32;
            self.buckets[bucket].store(hash_bits(hash) | address, Ordering::Release);
        }
        *used = (rows + commit.len(), key_bytes + commit.key_bytes());
        self.len.store(index as usize + 1, Ordering::Release);
        true
    }

    /// The number of rows, and about how many bytes they take in an index.
    pub(super) fn size(&self) -> (u64, u64) {
        let (rows, key_bytes) = *lock(&self.used);
        (rows as u64, (key_bytes + 16 * rows) as u64)
    }

    /// The newest entry of `key` within `seq_range`.
    #[inline]
    pub fn get(self: &Arc<Self>, key: &[u8], hash: u64, seq_range: SeqRange) -> Option<Entry> {
        let mut address = self.probe(key, hash).1;
        for _ in 0..SHORT_HISTORY {
            let (_, entry) = self.row(address)?;
            if entry.seq <= seq_range.last {
                return (entry.seq >= seq_range.first).then_some(entry);
            }
            address = self.older(address);
        }
        let sorted = self.sorted();
        let (found, row) = sorted.row_at(sorted.rank(key), true)?;
        sorted.visible(&row, seq_range).filter(|_| found == key)
    }

    /// Whether a get of `key` could find anything.
    #[inline]
    pub fn may_hold(&self, key: &[u8], hash: u64) -> bool {
        self.probe(key, hash).1 != 0
    }

    /// The last version for which `holds`, given that it holds for all up to some point.
    pub(super) fn last_commit_where(
        &self,
        holds: impl Fn(&CommitMeta) -> bool,
    ) -> Option<CommitMeta> {
        let commits = &self.commits[..self.len()];
        let count =
            commits.partition_point(|slot| slot.get().is_some_and(|(it, _)| holds(it.meta())));
        Some(commits[..count].last()?.get()?.0.meta().clone())
    }

    /// All rows so far, in key order.
    pub(super) fn sorted(self: &Arc<Self>) -> SortedRows {
        let (mut order, commits) = (self.order.load_full(), self.len());
        if order.commits < commits {
            order = Arc::new(self.sort(&order, commits));
            self.order.store(Arc::clone(&order));
        }
        SortedRows { memtable: Arc::clone(self), order }
    }

    /// Merges the rows of the commits that `earlier` lacks into it.
    fn sort(&self, earlier: &Order, commits: usize) -> Order {
        let (mut fresh, mut version_rows) = (Vec::new(), Vec::new());
        for (index, slot) in self.commits.iter().enumerate().take(commits).skip(earlier.commits) {
            let Some((commit, _)) = slot.get() else { break };
            let (first, last) = ((index as u32 + 1) << ROW_BITS, commit.len() - 1);
            fresh.extend((0..last).map(|row| (abbreviate(commit.row(row).0), first | row as u32)));
            version_rows.push(first | last as u32);
        }
        fresh.sort_unstable_by(|a, b| {
            a.0.cmp(&b.0).then_with(|| self.key(a.1).cmp(self.key(b.1)).then(b.1.cmp(&a.1)))
        });
        let mut rows = Vec::with_capacity(earlier.rows.len() + fresh.len() + version_rows.len());
        let mut rest = &earlier.rows[..];
        for (_, address) in fresh {
            let below = rest.partition_point(|other| self.key(*other) < self.key(address));
            rows.extend_from_slice(rest.split_off(..below).unwrap_or_default());
            rows.push(address);
        }
        // Version rows sort last, and in the order of their commits.
        rows.extend(rest.iter().chain(&version_rows));
        Order { commits, rows }
    }

    fn len(&self) -> usize {
        self.len.load(Ordering::Acquire)
    }

    /// The bucket of `key` and its newest row, or else a free bucket and no row.
    #[inline]
    fn probe(&self, key: &[u8], hash: u64) -> (usize, RowAddress) {
        let mut bucket = home_bucket(hash, self.buckets.len());
        loop {
            let held = self.buckets[bucket].load(Ordering::Acquire);
            let address = held & ((1 << ADDRESS_BITS) - 1);
            if held == 0 || held - address == hash_bits(hash) && self.key(address) == key {
                return (bucket, address);
            }
            bucket = if bucket + 1 == self.buckets.len() { 0 } else { bucket + 1 };
        }
    }

    #[inline]
    fn locate(&self, address: RowAddress) -> Option<(&(Arc<SmallCommit>, usize), usize)> {
        let slot = self.commits.get(((address >> ROW_BITS) as usize).wrapping_sub(1))?.get()?;
        Some((slot, address as usize & ((1 << ROW_BITS) - 1)))
    }

    #[inline]
    fn row(&self, address: RowAddress) -> Option<(&[u8], Entry)> {
        self.locate(address).map(|((commit, _), row)| commit.row(row))
    }

    #[inline]
    fn key(&self, address: RowAddress) -> &[u8] {
        self.row(address).map_or(&[], |(key, _)| key)
    }

    fn older(&self, address: RowAddress) -> RowAddress {
        self.locate(address)
            .map_or(0, |((_, before), row)| self.older[before + row].load(Ordering::Relaxed))
    }
}

#[inline]
fn hash_bits(hash: u64) -> u32 {
    (hash as u32) << ADDRESS_BITS
}

/// A memtable's entries at one moment, by position. Those of one key are adjacent, newest first.
#[derive(Debug)]
pub(super) struct SortedRows {
    memtable: Arc<Memtable>,
    order: Arc<Order>,
}

impl SortedRows {
    /// The number of entries below `key`.
    pub fn rank(&self, key: &[u8]) -> usize {
        self.order.rows.partition_point(|address| self.memtable.key(*address) < key)
    }

    /// The key whose entries start at `position`, or for a walk backward end there. Its row's
    /// `older_at` is the position of its newest entry.
    pub fn row_at(&self, position: usize, forward: bool) -> Option<(&[u8], Row)> {
        let (memtable, rows) = (&self.memtable, &self.order.rows);
        let key = memtable.key(*rows.get(position)?);
        let has_key = |address: &RowAddress| memtable.key(*address) == key;
        let (mut start, mut end) = (position, position + 1);
        if forward && memtable.older(rows[position]) != 0 {
            end += rows[end..].partition_point(has_key);
        } else if !forward && rows[..start].last().is_some_and(has_key) {
            start = rows[..start].partition_point(|address| !has_key(address));
        }
        let newest = memtable.row(rows[start])?.1;
        Some((key, Row { newest, older_at: start as u64, older_count: (end - start - 1) as u64 }))
    }

    /// A row's entry by its age: 0 is the newest.
    pub fn entry(&self, row: &Row, age: u64) -> Entry {
        let address = self.order.rows[(row.older_at + age) as usize];
        self.memtable.row(address).map_or(Entry::TOMBSTONE, |(_, entry)| entry)
    }

    /// A row's newest entry within `seq_range`.
    pub fn visible(&self, row: &Row, seq_range: SeqRange) -> Option<Entry> {
        let entries = &self.order.rows[row.older_at as usize..][..=row.older_count as usize];
        let entry = |address: &RowAddress| self.memtable.row(*address).map(|(_, entry)| entry);
        let later =
            entries.partition_point(|it| entry(it).is_some_and(|it| it.seq > seq_range.last));
        entry(entries.get(later)?).filter(|entry| entry.seq >= seq_range.first)
    }
}
