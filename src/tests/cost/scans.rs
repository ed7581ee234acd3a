//! A scan costs the rows that it returns and a logarithm. Its cost is counted in read calls, of
//! which `Io::Pread` makes some for each page.
#![expect(clippy::single_range_in_vec_init, reason = "these are lists of stretches of keys")]

use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use crate::compact::{Lane, Pace};
use crate::fs::sim::{Kind, SimDisk};
use crate::tuning::Tuning;
use crate::{Batch, Io, Options, Store, Version};

struct Counted {
    store: Store,
    reads: Arc<AtomicU64>,
}

/// Long, so that a page holds few rows.
fn key(number: u64) -> Vec<u8> {
    [&number.to_be_bytes()[..], &[7; 56]].concat()
}

fn puts(numbers: impl Iterator<Item = u64>) -> Batch {
    let mut batch = Batch::new();
    numbers.for_each(|number| _ = batch.put(key(number), "value"));
    batch
}

fn deletes(numbers: impl Iterator<Item = u64>) -> Batch {
    let mut batch = Batch::new();
    numbers.for_each(|number| _ = batch.delete(key(number)));
    batch
}

impl Counted {
    fn new() -> Self {
        let (disk, reads) = (SimDisk::new(1), Arc::new(AtomicU64::new(0)));
        let counter = Arc::clone(&reads);
        disk.fail(move |call| {
            counter.fetch_add((call.kind == Kind::Read).into(), Ordering::Relaxed);
            None
        });
        // No key is read from memory, where it would not be counted.
        let tuning = Tuning {
            threads: false,
            small_commit_rows: 0,
            memory_index_versions: 0,
            partition_rows: 5000,
            shard_bytes: 256 << 10,
            absorb_bytes: 0,
            ..Tuning::default()
        };
        let options = Options::new().on(disk.shared(), tuning).io(Io::Pread);
        Self { store: options.open("/store").unwrap(), reads }
    }

    /// Commits, and does the merges of a store that is never at rest.
    fn commit(&self, batch: &Batch) -> Version {
        let version = self.store.commit(batch).unwrap();
        let step = |lane| self.store.step(lane, Pace::Busy).unwrap();
        while step(Lane::Small) || step(Lane::Large) {}
        version
    }

    fn move_to_base(&self) {
        self.store.cleanup(self.store.snapshot().version()).unwrap();
        while self.store.step(Lane::Large, Pace::Busy).unwrap() {}
    }

    /// A scan seeks in each run, and their number goes up and down within a logarithm.
    fn runs(&self) -> u64 {
        let shape = self.store.shape();
        (shape.index_versions.len() + shape.tail) as u64
    }

    fn cost_of(&self, work: impl FnOnce()) -> u64 {
        let before = self.reads.load(Ordering::Relaxed);
        work();
        self.reads.load(Ordering::Relaxed) - before
    }

    /// The cost of the dearer direction, in which the version must have exactly these keys.
    fn scan_cost(&self, version: Version, expected: &[Range<u64>]) -> u64 {
        let snapshot = self.store.snapshot_at(version).unwrap();
        let expected = Vec::from_iter(expected.iter().cloned().flatten().map(key));
        let keys = || snapshot.iter().keys().map(Result::unwrap);
        let forward = self.cost_of(|| assert!(keys().eq(expected.iter().cloned())));
        let backward = self.cost_of(|| assert!(keys().rev().eq(expected.iter().rev().cloned())));
        let report = self.store.verify().unwrap();
        assert!(report.is_ok(), "{report:?}");
        forward.max(backward)
    }
}

/// Ten times the size may add a run or two, and a step to each search.
#[track_caller]
fn assert_logarithmic(size: u64, cost: impl Fn(u64) -> u64) {
    let (small, large) = (cost(size), cost(10 * size));
    assert!(
        small > 0 && 2 * large <= 5 * small,
        "{small} reads, and {large} at ten times the size"
    );
}

#[test]
fn a_scan_passes_over_keys_that_were_born_later() {
    assert_logarithmic(16, |versions| {
        let (counted, middle) = (Counted::new(), 1 << 20);
        counted.commit(&puts(middle..middle + 101));
        for at in (0..versions).map(|version| 200 * version) {
            counted.commit(&puts((at..at + 200).flat_map(|at| [at, 2 * middle + at])));
        }
        counted.store.compact().unwrap();
        counted.scan_cost(1, &[middle..middle + 101])
    });
}

#[test]
fn a_scan_of_a_queue_costs_the_same_at_any_version() {
    assert_logarithmic(32, |versions| {
        let counted = Counted::new();
        for at in (0..versions).map(|version| 200 * version) {
            counted.commit(puts(at..at + 200).delete_range(..key(at)));
        }
        let cost = |version| counted.scan_cost(version, &[200 * (version - 1)..200 * version]);
        cost(versions / 2).max(cost(versions)) / counted.runs()
    });
}

#[test]
fn a_range_delete_costs_the_keys_that_are_alive_in_it() {
    assert_logarithmic(32, |versions| {
        let counted = Counted::new();
        let trim = |version: u64| {
            let mut batch = puts(200 * version..200 * (version + 1));
            batch.delete_range(..key(200 * version));
            batch
        };
        (0..versions).for_each(|version| _ = counted.commit(&trim(version)));
        counted.cost_of(|| _ = counted.store.commit(&trim(versions)).unwrap()) / counted.runs()
    });
}

#[test]
fn a_scan_passes_over_keys_that_died_in_a_later_run() {
    for is_in_base in [false, true] {
        assert_logarithmic(5000, |keys| {
            let counted = Counted::new();
            counted.commit(&puts(0..keys + 30));
            if is_in_base {
                counted.move_to_base();
            }
            let survivors = keys / 2..keys / 2 + 3;
            let dead = (10..keys + 20).filter(|number| !survivors.contains(number));
            let version = counted.commit(&deletes(dead));
            counted.scan_cost(version, &[0..10, survivors, keys + 20..keys + 30])
        });
    }
}

#[test]
fn a_scan_passes_over_keys_that_died_in_turns() {
    assert_logarithmic(5000, |keys| {
        let counted = Counted::new();
        counted.commit(&puts(0..keys + 10));
        counted.commit(&deletes((0..keys).step_by(2)));
        let version = counted.commit(&deletes((1..keys).step_by(2)));
        counted.scan_cost(version, &[keys..keys + 10])
    });
}

#[test]
fn a_scan_passes_over_keys_that_died_in_a_higher_base_file() {
    assert_logarithmic(150, |dead| {
        let counted = Counted::new();
        let mut batch = puts(0..dead);
        // A large value keeps the dead share of the shard small, so that it is not written again.
        counted.commit(batch.put(key(dead), vec![1; 250 * dead as usize]));
        counted.move_to_base();
        let version = counted.commit(&deletes(0..dead));
        counted.move_to_base();
        assert_eq!(counted.store.shape().shards, [2]);
        counted.scan_cost(version, &[dead..dead + 1])
    });
}

/// Stretches of every length are written, deleted and rolled back, in runs and in the base.
#[test]
fn no_scan_passes_over_a_live_key() {
    for seed in 0..6 {
        let (counted, mut rng) = (Counted::new(), fastrand::Rng::with_seed(seed));
        let (store, mut states) = (&counted.store, vec![(0, vec![false; 3000])]);
        for _ in 0..50 {
            let mut alive = states.last().unwrap().1.clone();
            let (start, step, is_put) =
                (rng.usize(..2900), rng.usize(1..12) / 10 + 1, rng.u8(..3) == 0);
            let stretch = (start..3000).take(1 << rng.u8(..12)).step_by(step);
            let stretch = Vec::from_iter(stretch.filter(|_| rng.u16(..400) > 0));
            stretch.iter().for_each(|at| alive[*at] = is_put);
            let numbers = stretch.iter().map(|at| *at as u64);
            let version = counted.commit(&if is_put { puts(numbers) } else { deletes(numbers) });
            states.push((version, alive));
            let at = rng.usize(1..states.len());
            match rng.u8(..12) {
                0 => store.rollback(states[at].0).map(|()| states.truncate(at + 1)).unwrap(),
                1 => store.cleanup(states[at].0).map(|()| _ = states.drain(1..at)).unwrap(),
                2..6 => _ = store.step(Lane::Small, Pace::Rest).unwrap(),
                _ => {}
            }
            let (version, alive) = &states[rng.usize(1..states.len())];
            let live = (0..3000).filter(|at| alive[*at as usize]);
            counted.scan_cost(*version, &Vec::from_iter(live.map(|at| at..at + 1)));
        }
    }
}
