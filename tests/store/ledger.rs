//! An endless history that any process can work out from its seed, and in which each version
//! carries the checksum of its own rows.

use std::collections::BTreeMap;
use std::sync::Arc;

use fastrand::Rng;
use varvemap::{Batch, Snapshot, Store, Version};

use crate::support::{Rows, ids, noise, rows};

const CHECKSUM: &[u8] = b"checksum";
const ACCOUNTS: u32 = 150;

pub enum Step {
    Commit { changes: Vec<(Vec<u8>, Option<Vec<u8>>)>, bulk: bool },
    Rollback(Version),
    Cleanup(Version),
    Compact,
}

impl Step {
    pub fn apply(&self, store: &Store) {
        match self {
            Self::Commit { changes, bulk: false } => {
                let mut batch = Batch::new();
                for (key, value) in changes {
                    match value {
                        Some(value) => batch.put(key, value),
                        None => batch.delete(key),
                    };
                }
                store.commit(&batch).unwrap();
            }
            Self::Commit { changes, bulk: true } => {
                let mut bulk = store.bulk().unwrap();
                for (key, value) in changes {
                    match value {
                        Some(value) => bulk.put(key, value).unwrap(),
                        None => bulk.delete(key).unwrap(),
                    }
                }
                bulk.commit().unwrap();
            }
            Self::Rollback(version) => store.rollback(*version).unwrap(),
            Self::Cleanup(version) => store.cleanup(*version).unwrap(),
            Self::Compact => store.compact().unwrap(),
        }
    }
}

/// Yields the steps, and keeps the versions that they lead to.
#[derive(Clone)]
pub struct Ledger {
    rng: Rng,
    versions: BTreeMap<Version, Arc<Rows>>,
}

impl Ledger {
    pub fn new(seed: u64) -> Self {
        Self { rng: Rng::with_seed(seed), versions: [(0, Arc::default())].into() }
    }

    pub fn head(&self) -> &Rows {
        self.versions.values().next_back().unwrap()
    }

    /// Whether the store holds just these versions, with just these rows.
    pub fn is_in(&self, store: &Store) -> bool {
        ids(store).iter().eq(self.versions.keys().filter(|&&version| version > 0))
            && self.versions.iter().all(|(&version, expected)| {
                store.snapshot_at(version).is_ok_and(|at| rows(&at) == **expected)
            })
    }

    fn commit(&mut self, version: Version) -> Step {
        let (mut rows, mut changes) = (self.head().clone(), Vec::new());
        for _ in 0..self.rng.usize(1..25) {
            let key = format!("account/{}", self.rng.u32(..ACCOUNTS)).into_bytes();
            let len = if self.rng.u8(..) == 0 { 20_000 } else { self.rng.usize(..100) };
            let value = (self.rng.u8(..4) > 0).then(|| noise(self.rng.u64(..), len));
            match &value {
                Some(value) => rows.insert(key.clone(), value.clone()),
                None => rows.remove(&key),
            };
            changes.push((key, value));
        }
        let checksum = checksum(version, &rows);
        rows.insert(CHECKSUM.into(), checksum.clone());
        changes.push((CHECKSUM.into(), Some(checksum)));
        self.versions.insert(version, Arc::new(rows));
        Step::Commit { changes, bulk: self.rng.u8(..20) == 0 }
    }
}

impl Iterator for Ledger {
    type Item = Step;

    fn next(&mut self) -> Option<Step> {
        let (oldest, head) = (*self.versions.keys().next()?, *self.versions.keys().next_back()?);
        Some(match self.rng.u8(..100) {
            0..6 => {
                let version = head.saturating_sub(self.rng.u64(1..8)).max(oldest);
                self.versions.retain(|&kept, _| kept <= version);
                Step::Rollback(version)
            }
            6..9 => {
                let version = head.saturating_sub(self.rng.u64(..40)).max(oldest);
                self.versions.retain(|&kept, _| kept >= version);
                Step::Cleanup(version)
            }
            9..11 => Step::Compact,
            _ => self.commit(head + 1),
        })
    }
}

pub fn checksum(version: Version, rows: &Rows) -> Vec<u8> {
    let mut hasher = crc32fast::Hasher::new();
    for (key, value) in rows.iter().filter(|(key, _)| *key != CHECKSUM) {
        for part in [key, value] {
            hasher.update(&part.len().to_le_bytes());
            hasher.update(part);
        }
    }
    format!("{version}:{}", hasher.finalize()).into()
}

/// Reads all of a snapshot, and asserts that it is one whole version of some ledger.
#[track_caller]
pub fn assert_whole(snapshot: &Snapshot) -> Rows {
    let (version, rows) = (snapshot.version(), rows(snapshot));
    if version == 0 {
        assert!(rows.is_empty());
    } else {
        assert_eq!(rows.get(CHECKSUM), Some(&checksum(version, &rows)), "version {version}");
    }
    for (key, value) in rows.iter().step_by(7) {
        assert_eq!(snapshot.get(key).unwrap().unwrap(), *value);
    }
    rows
}
