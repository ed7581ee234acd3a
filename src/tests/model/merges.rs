//! Known faults that show only when the compactor stops at the right point.

use std::path::PathBuf;

use super::disk::TestDisk;
use crate::compact::{Lane, Pace};
use crate::fs::sim::SimDisk;
use crate::tests::reference::noise;
use crate::tuning::Tuning;
use crate::{Batch, Options, Store, Version};

fn open(disk: &TestDisk) -> (Store, PathBuf) {
    let path = disk.new_path();
    (disk.options().open(&path).unwrap(), path)
}

fn commit(store: &Store, batch: &Batch) -> Version {
    store.commit(batch).unwrap()
}

/// Commits versions that each overwrite one key and add another, until the head is `head`.
fn grow(store: &Store, branch: &str, head: Version) {
    for version in store.head() + 1..=head {
        commit(store, Batch::new().put("tip", branch).put(format!("{branch}/{version:03}"), ""));
    }
}

/// Asserts that the kept versions up to `fork` were grown as "old", and those after it as "new".
#[track_caller]
fn assert_grown(store: &Store, fork: Version) {
    let branch = |version| if version <= fork { "old" } else { "new" };
    for version in (store.oldest().max(1)..=store.head()).rev().step_by(3) {
        let keys = (1..=version).map(|version| format!("{}/{version:03}", branch(version)));
        let mut expected: Vec<_> = keys.chain(["tip".into()]).map(String::into_bytes).collect();
        expected.sort();
        let snapshot = store.snapshot_at(version).unwrap();
        assert_eq!(snapshot.iter().keys().map(Result::unwrap).collect::<Vec<_>>(), expected);
        assert_eq!(snapshot.get("tip").unwrap().unwrap(), branch(version).as_bytes());
        assert_eq!(snapshot.get(format!("old/{:03}", fork + 1)).unwrap(), None);
    }
}

/// Does all the background work, and calls `check` before and after each piece of it.
fn check_each_step(store: &Store, mut check: impl FnMut()) {
    check();
    for pace in [Pace::Busy, Pace::Rest] {
        let mut step = |lane| store.step(lane, pace).unwrap().then(&mut check).is_some();
        while Lane::ALL.map(&mut step).contains(&true) {}
    }
}

#[test]
fn a_rolled_back_branch_shows_at_no_step_of_the_compactor() {
    let disk = TestDisk::simulated(1);
    let (store, path) = open(&disk);
    grow(&store, "old", 100);
    store.compact().unwrap();
    assert_eq!(store.shape().index_versions, [100]);
    assert_grown(&store, 100);

    store.rollback(50).unwrap();
    for head in [50, 51, 60, 100] {
        grow(&store, "new", head);
        check_each_step(&store, || assert_grown(&store, 50));
    }
    store.compact().unwrap();
    store.close().unwrap();
    assert_grown(&disk.options().open(path).unwrap(), 50);
}

#[test]
fn a_delete_holds_while_only_some_of_the_base_files_are_merged() {
    // The value shares a file with so much else that the small files above merge without it.
    let tuning = Tuning { shard_bytes: 1 << 20, ..Tuning::tiny() };
    let store = Options::new().on(SimDisk::new(2).shared(), tuning).open("/store").unwrap();
    let absorb = |version| {
        store.cleanup(version).unwrap();
        while store.step(Lane::Large, Pace::Rest).unwrap() {}
    };
    absorb(commit(&store, Batch::new().put("k", "first").put("ballast", noise(1, 200_000))));
    absorb(commit(&store, Batch::new().set_version(200).delete("k")));

    let mut heights = store.shape().shards;
    for n in 0..12 {
        assert_eq!(store.get("k").unwrap(), None, "with stacks of {heights:?}");
        assert_eq!(store.snapshot().prefix("k").count(), 0);
        absorb(commit(&store, Batch::new().put([n], "")));
        heights.push(store.shape().shards[0]);
    }
    // Each round adds a file, so a stack that did not grow was merged.
    let merged_above_the_value = |pair: &[usize]| 1 < pair[1] && pair[1] <= pair[0];
    assert!(heights.windows(2).any(merged_above_the_value), "{heights:?}");
}

#[test]
fn a_merge_that_a_rollback_overtakes_installs_nothing_stale() {
    // The merge is of 1 to 6 or of 1 to 40, so these are all of its inputs, some, and one.
    for (lane, head) in [(Lane::Small, 6), (Lane::Large, 40)] {
        for (fork, regrown) in
            [(0, head), (head / 2, head), (head - 1, head), (2, 2), (2, head + 5)]
        {
            let disk = TestDisk::simulated(3);
            let (store, path) = open(&disk);
            grow(&store, "old", head);
            let merged = TestDisk::during_step(&store, lane, Pace::Rest, || {
                store.rollback(fork).unwrap();
                grow(&store, "new", regrown);
                while store.step(Lane::Files, Pace::Rest).unwrap() {}
            });
            assert!(merged);
            assert_eq!(store.head(), regrown);
            check_each_step(&store, || assert_grown(&store, fork));
            disk.assert_no_dead_files(&path, &store);
            store.close().unwrap();
            assert_grown(&disk.options().open(path).unwrap(), fork);
        }
    }
}

#[test]
fn a_merge_of_discarded_versions_is_not_installed_in_a_run_that_spans_their_numbers() {
    let disk = TestDisk::simulated(3);
    let (store, _) = open(&disk);
    grow(&store, "old", 100);
    store.compact().unwrap();
    let mut large = Batch::new();
    (0..10).for_each(|key| _ = large.put([key], "discarded"));
    (0..2).for_each(|_| _ = commit(&store, &large));
    let merged = TestDisk::during_step(&store, Lane::Small, Pace::Busy, || {
        store.rollback(100).unwrap();
        grow(&store, "new", 110);
        while store.step(Lane::Large, Pace::Full).unwrap() {}
        assert_eq!(store.shape().index_versions, [110]);
    });
    assert!(merged);
    check_each_step(&store, || assert_grown(&store, 100));
}

#[test]
fn an_index_merge_that_the_base_overtakes_brings_back_no_row() {
    for oldest in [2, 5, 7] {
        let disk = TestDisk::simulated(4);
        let (store, path) = open(&disk);
        commit(&store, Batch::new().put("k", "first"));
        commit(&store, Batch::new().delete("k"));
        (0..4).for_each(|n| _ = commit(&store, Batch::new().put([n], "")));
        let merged = TestDisk::during_step(&store, Lane::Small, Pace::Rest, || {
            commit(&store, Batch::new().delete([0]));
            store.cleanup(oldest).unwrap();
            while store.step(Lane::Large, Pace::Rest).unwrap() {}
            while store.step(Lane::Files, Pace::Rest).unwrap() {}
        });
        assert!(merged);
        check_each_step(&store, || {
            let keys: Vec<_> = store.snapshot().iter().keys().map(Result::unwrap).collect();
            assert_eq!(keys, [[1], [2], [3]]);
            assert_eq!(store.versions(..).count() as u64, 8 - oldest);
        });
        disk.assert_no_dead_files(&path, &store);
    }
}

#[test]
fn a_base_merge_goes_on_through_a_rollback_and_another_cleanup() {
    let disk = TestDisk::simulated(5);
    let (store, path) = open(&disk);
    grow(&store, "old", 60);
    store.compact().unwrap();
    store.cleanup(30).unwrap();
    let merged = TestDisk::during_step(&store, Lane::Large, Pace::Rest, || {
        store.rollback(30).unwrap();
        grow(&store, "new", 60);
        store.cleanup(45).unwrap();
        while store.step(Lane::Files, Pace::Rest).unwrap() {}
    });
    assert!(merged && store.stats().base_files > 0);
    assert_eq!((store.oldest(), store.head()), (45, 60));
    check_each_step(&store, || assert_grown(&store, 30));
    disk.assert_no_dead_files(&path, &store);
}

#[test]
fn at_rest_at_most_a_quarter_of_the_base_is_dead() {
    // Each value starts with this, so that those on the disk can be counted.
    const MARKER: &[u8] = b"<a value>";
    const VALUE: usize = 400;
    let disk = SimDisk::new(6);
    let open = || Options::new().on(disk.shared(), Tuning::tiny()).open("/store").unwrap();
    let (mut store, mut rng, mut most_dead) = (open(), fastrand::Rng::with_seed(6), 0);
    for round in 0..40 {
        let mut batch = Batch::new();
        for _ in 0..if round == 0 { 300 } else { 15 } {
            match [rng.u8(..150)] {
                key if round > 0 && rng.bool() => batch.delete(key),
                key => batch.put(key, [MARKER, &noise(rng.u64(..), VALUE - MARKER.len())].concat()),
            };
        }
        store.cleanup(commit(&store, &batch)).unwrap();
        if round % 3 == 0 {
            store.close().unwrap();
            store = open();
        }
        store.settle().unwrap();

        let data = disk.files("/store").into_iter().filter(|name| name != "RESERVE");
        let bytes: Vec<u8> = data.flat_map(|name| disk.read(format!("/store/{name}"))).collect();
        let stored = bytes.windows(MARKER.len()).filter(|window| *window == MARKER).count();
        let dead = (stored - store.snapshot().iter().count()) * VALUE;
        let base = store.stats().disk_bytes as usize;
        assert!(4 * dead <= base, "round {round}: {dead} of {base} bytes are dead");
        most_dead = most_dead.max(dead);
    }
    assert!(most_dead > 0, "every round wrote the whole base again");
}

#[test]
fn a_shard_that_nothing_writes_to_keeps_a_short_stack() {
    let tuning = Tuning { shard_bytes: 256 << 10, ..Tuning::tiny() };
    let store = Options::new().on(SimDisk::new(1).shared(), tuning).open("/store").unwrap();
    let mut cold = Batch::new();
    for key in 1..=250 {
        cold.put([key], noise(key.into(), 2000));
    }
    commit(&store, &cold);
    for _ in 0..20 {
        store.cleanup(commit(&store, Batch::new().put([0], "hot"))).unwrap();
        store.settle().unwrap();
        let shards = store.shape().shards;
        assert!(shards.len() > 1 && shards.iter().all(|files| *files <= 4), "{shards:?}");
    }
}
