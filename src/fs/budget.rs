//! The shares of a process's mappings, address space and descriptors that all stores may hold.

use std::sync::atomic::{AtomicUsize, Ordering};

use super::limits;

/// Linux allows a process 65,530 mappings by default.
const MOST_MAPPINGS: usize = 24_000;
/// macOS allows a process 256 descriptors by default.
const MOST_DESCRIPTORS: u64 = 96;
/// Under a lower limit, files take at most one in this many of the descriptors.
const DESCRIPTOR_SHARE: u64 = 3;
/// Under a limit on the address space, mappings take one part in this many of what the rest of the
/// process leaves. The heap can then still grow by twice as much as they hold.
const LIMITED_ADDRESS_SHARE: u64 = 3;
/// The least that a mapping takes of the address space.
const PAGE: u64 = 4096;

static MAPPINGS: Budget = Budget::new();
static MAPPED_BYTES: Budget = Budget::new();
static DESCRIPTORS: Budget = Budget::new();

/// How much of a budget a file may use up, in eighths. The many files that hold only old values
/// leave room for the few that every read visits.
#[derive(Clone, Copy, Debug)]
pub(crate) enum MappingPriority {
    OldValues = 5,
    RecentValues = 6,
    Keys = 8,
}

/// The right to hold one mapping or one descriptor, which is given back when this is dropped.
#[derive(Debug)]
pub(super) struct BudgetShare {
    _count: Taken,
    _bytes: Option<Taken>,
}

impl BudgetShare {
    pub fn descriptor(rank: MappingPriority) -> Option<Self> {
        let limit = MOST_DESCRIPTORS.min(limits::descriptor_limit() / DESCRIPTOR_SHARE);
        Some(Self { _count: DESCRIPTORS.take(1, limit as usize, rank)?, _bytes: None })
    }

    /// For a mapping of `len` bytes.
    pub fn mapping(len: u64, rank: MappingPriority) -> Option<Self> {
        let count = MAPPINGS.take(1, MOST_MAPPINGS, rank)?;
        let len = usize::try_from(len.checked_next_multiple_of(PAGE)?).ok()?;
        let take = |limit| MAPPED_BYTES.take(len, usize::try_from(limit).ok()?, rank);
        let half = limits::address_space() / 2;
        let bytes = match limits::address_space_limit() {
            None => take(half)?,
            Some(limit) => {
                // Most refusals are plain without asking the system what the process holds.
                drop(take(half.min(limit / LIMITED_ADDRESS_SHARE))?);
                let mapped = MAPPED_BYTES.used.load(Ordering::Relaxed) as u64;
                let others = limits::address_space_used()
                    .map_or(limit / 2, |all| all.saturating_sub(mapped));
                take(half.min(limit.saturating_sub(others) / LIMITED_ADDRESS_SHARE))?
            }
        };
        Some(Self { _count: count, _bytes: Some(bytes) })
    }
}

#[derive(Debug)]
struct Budget {
    used: AtomicUsize,
}

#[derive(Debug)]
struct Taken(&'static Budget, usize);

impl Budget {
    const fn new() -> Self {
        Self { used: AtomicUsize::new(0) }
    }

    fn take(&'static self, amount: usize, limit: usize, rank: MappingPriority) -> Option<Taken> {
        let limit = limit / 8 * rank as usize;
        let take = |used: usize| used.checked_add(amount).filter(|used| *used <= limit);
        self.used.fetch_update(Ordering::Relaxed, Ordering::Relaxed, take).ok()?;
        Some(Taken(self, amount))
    }
}

impl Drop for Taken {
    fn drop(&mut self) {
        self.0.used.fetch_sub(self.1, Ordering::Relaxed);
    }
}
