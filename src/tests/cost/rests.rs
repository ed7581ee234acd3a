//! A writer that rests after each small change. Its cost is the bytes that it reads and writes.

use crate::compact::{Lane, Pace};
use crate::fs::sim::SimDisk;
use crate::tests::reference::noise;
use crate::tuning::Tuning;
use crate::{Batch, Io, Options, Retention, Store};

/// Few, since each lookup reads some whole pages, which must not drown a pass over the store.
const KEYS: u64 = 20;
const SIZES: [u64; 2] = [300, 3000];
/// Enough to take in the passes over the base of the larger store.
const ROUNDS: u64 = 300;

struct Node {
    disk: SimDisk,
    options: Options,
    store: Store,
    /// The keys are drawn from this many, so the state grows with the history.
    keys: u64,
    rng: fastrand::Rng,
}

impl Node {
    /// Has `versions` versions, and as much again in its base.
    fn new(versions: u64, retention: Retention) -> Self {
        let disk = SimDisk::new(1);
        // Nothing is read from memory, where it would not be counted, and no store counts as tiny.
        let tuning = Tuning {
            threads: false,
            memory_index_versions: 0,
            small_commit_rows: 0,
            cheap_bytes: 16 << 10,
            shard_bytes: 512 << 10,
            ..Tuning::default()
        };
        let options = Options::new().on(disk.shared(), tuning).io(Io::Pread).retention(retention);
        let store = options.open("/store").unwrap();
        let rng = fastrand::Rng::with_seed(1);
        let mut node = Self { disk, options, store, keys: versions * KEYS, rng };
        let mut batch = Batch::new();
        (0..node.keys).for_each(|key| _ = batch.put(key.to_be_bytes(), noise(key, 40)));
        node.store.cleanup(node.store.commit(&batch).unwrap()).unwrap();
        for _ in 0..versions {
            node.commit(KEYS);
            while node.store.step(Lane::Small, Pace::Busy).unwrap() {}
        }
        node.store.compact().unwrap();
        node
    }

    fn commit(&mut self, keys: u64) {
        let mut batch = Batch::new();
        for key in (0..keys).map(|_| self.rng.u64(..self.keys)) {
            batch.put(key.to_be_bytes(), noise(key, 40));
        }
        self.store.commit(&batch).unwrap();
    }

    fn cost_of_rounds(mut self, round: fn(&mut Self)) -> u64 {
        let before = self.disk.traffic();
        for _ in 0..ROUNDS {
            round(&mut self);
            self.store.settle().unwrap();
        }
        (self.disk.traffic() - before) / ROUNDS
    }
}

#[track_caller]
fn assert_follows_the_change(retention: fn(u64) -> Retention, round: fn(&mut Node)) {
    let [small, large] = SIZES.map(|size| Node::new(size, retention(size)).cost_of_rounds(round));
    println!("{small} bytes a round, and {large} at ten times the size");
    // Ten times the size may add a run or two, and three pages to each of a few binary searches.
    assert!(
        small > 0 && large <= 2 * small + (48 << 10),
        "{small} bytes, and {large} for the larger"
    );
}

#[test]
fn a_commit_and_a_rest_cost_the_same_however_many_versions_are_kept() {
    assert_follows_the_change(Retention::Versions, |node| node.commit(KEYS));
}

#[test]
fn a_commit_of_one_key_and_a_rest_cost_the_same_however_deep_the_history() {
    assert_follows_the_change(|_| Retention::All, |node| node.commit(1));
}

#[test]
fn a_short_rollback_and_a_rest_cost_the_same_however_deep_the_history() {
    assert_follows_the_change(
        |_| Retention::All,
        |node| {
            // The first one hides rows of the index that holds all versions.
            node.store.rollback(node.store.head() - 1).unwrap();
            node.commit(KEYS);
        },
    );
}

#[test]
fn a_short_cleanup_and_a_rest_cost_the_same_however_large_the_base() {
    assert_follows_the_change(
        |_| Retention::All,
        |node| {
            node.commit(KEYS);
            node.store.cleanup(node.store.oldest() + 1).unwrap();
        },
    );
}

#[test]
fn a_handle_that_lives_for_one_commit_costs_the_same_however_large_the_store() {
    assert_follows_the_change(Retention::Versions, |node| {
        node.commit(KEYS);
        node.store.close().unwrap();
        node.store = node.options.open("/store").unwrap();
    });
}
