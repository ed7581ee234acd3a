//! The ledger workload: each version has 700 inserts, 100 overwrites and 200 deletes, of random
//! 32-byte keys with random 100-byte values.

use std::path::Path;

use varvemap::{Batch, Durability, Options, Retention, Store};

use super::{Result, random_bytes};

/// At full size, which ends with 2 million keys.
pub const VERSIONS: u64 = 4_000;
pub const KEPT_VERSIONS: u64 = 200;
pub const CHANGES_PER_VERSION: u64 = 1_000;

pub type Key = [u8; 32];
/// A delete has no value.
pub type Change = (Key, Option<[u8; 100]>);

/// The changes of one version after another, the same in every run.
pub struct Ledger {
    random: fastrand::Rng,
    live: Vec<Key>,
}

impl Ledger {
    pub fn new() -> Self {
        Self { random: fastrand::Rng::with_seed(1), live: Vec::new() }
    }

    /// The next versions, all in memory, so that making them is no part of a measurement.
    pub fn versions(&mut self, count: u64) -> Vec<Vec<Change>> {
        (0..count).map(|_| self.version()).collect()
    }

    pub fn version(&mut self) -> Vec<Change> {
        (0..CHANGES_PER_VERSION).map(|position| self.change(position)).collect()
    }

    /// Keys that have a value after the versions so far, drawn at random.
    pub fn live_keys(&self, count: u64) -> Vec<Key> {
        let mut random = fastrand::Rng::with_seed(2);
        (0..count).map(|_| self.live[random.usize(..self.live.len())]).collect()
    }

    fn change(&mut self, position: u64) -> Change {
        let random = &mut self.random;
        match position {
            0..700 => {
                let key = random_bytes(random);
                self.live.push(key);
                (key, Some(random_bytes(random)))
            }
            700..800 => (self.live[random.usize(..self.live.len())], Some(random_bytes(random))),
            _ => (self.live.swap_remove(random.usize(..self.live.len())), None),
        }
    }
}

/// Makes `batch` hold just these changes.
pub fn fill<'a>(batch: &'a mut Batch, changes: &[Change]) -> &'a mut Batch {
    batch.clear();
    for (key, value) in changes {
        match value {
            Some(value) => batch.put(key, value),
            None => batch.delete(key),
        };
    }
    batch
}

/// Commits the versions to a new store that keeps the last [`KEPT_VERSIONS`].
pub fn commit_all(dir: &Path, versions: &[Vec<Change>], durability: Durability) -> Result<Store> {
    let options = Options::new().retention(Retention::Versions(KEPT_VERSIONS));
    let store = options.durability(durability).open(dir)?;
    let mut batch = Batch::new();
    for changes in versions {
        store.commit(fill(&mut batch, changes))?;
    }
    Ok(store)
}
