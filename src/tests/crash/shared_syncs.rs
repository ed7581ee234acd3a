//! Several threads that commit at once, and share their syncs.

use std::sync::atomic::{AtomicU64, Ordering::SeqCst};
use std::sync::{Arc, Barrier, Mutex};
use std::time::Duration;

use super::fixture::{HOME, open, options};
use super::setting;
use crate::fs::sim::{Crash, Fault, Kind, SimDisk};
use crate::sync::lock;
use crate::tuning::Tuning;
use crate::{Batch, Durability, Error, Options, Store, Version};

const THREADS: u8 = 8;

/// Each thread counts in a key of its own. Some commits are too large to share a pack.
fn batch(thread: u8, count: u8) -> Batch {
    let mut batch = Batch::new();
    batch
        .put([thread], vec![count; if (thread + count).is_multiple_of(7) { 1600 } else { 30 }])
        .set_tag([thread, count]);
    batch
}

/// Checks that the versions are whole and in each thread's order, and returns their tags.
fn history(store: &Store) -> Vec<(Version, [u8; 2])> {
    let mut counts = [0; THREADS as usize];
    let versions = store.versions(..).map(Result::unwrap).zip(1..).map(|(info, expected)| {
        let tag: [u8; 2] = info.tag.unwrap()[..].try_into().unwrap();
        counts[usize::from(tag[0])] += 1;
        assert_eq!((info.version, tag[1]), (expected, counts[usize::from(tag[0])]));
        assert_eq!(
            store.snapshot_at(info.version).unwrap().get([tag[0]]).unwrap().unwrap()[0],
            tag[1]
        );
        (info.version, tag)
    });
    versions.collect()
}

#[test]
fn every_acknowledged_commit_of_several_threads_survives_a_crash_at_every_call() {
    let (mut points, mut syncs, mut commits) = (0, 0, 0);
    for seed in setting("VARVEMAP_CRASH_SEED", 0).. {
        let disk = SimDisk::new(seed);
        let store = Options::new()
            .on(disk.shared(), Tuning { threads: true, reserve_bytes: 1024, ..Tuning::tiny() })
            .open(HOME)
            .unwrap();
        // The disk just before each call, and how many commits had been acknowledged by then.
        let (acknowledged, moments) =
            (Arc::new(Mutex::new(Vec::new())), Arc::new(Mutex::new(Vec::new())));
        let (seen, noted, watched) =
            (Arc::clone(&acknowledged), Arc::clone(&moments), disk.clone());
        disk.fail(move |call| {
            if call.kind.changes_disk() {
                let count = lock(&seen).len();
                lock(&noted).push((
                    call.kind == Kind::SyncFile && call.name.starts_with("updates"),
                    count,
                    watched.image(),
                ));
            }
            None
        });
        disk.slow_syncs(Duration::from_micros(300));
        std::thread::scope(|scope| {
            for thread in 0..THREADS {
                let (store, acknowledged) = (&store, &acknowledged);
                scope.spawn(move || {
                    for count in 1..=4 {
                        let version = store.commit(&batch(thread, count)).unwrap();
                        assert!(store.head() >= version, "a commit returned before it was visible");
                        lock(acknowledged).push((version, [thread, count]));
                    }
                });
            }
        });
        store.close().unwrap();
        disk.heal();
        let acknowledged = lock(&acknowledged);
        commits += acknowledged.len();
        for (is_commit_sync, count, image) in lock(&moments).iter() {
            syncs += usize::from(*is_commit_sync);
            for crash in [Crash::LoseSome, Crash::LoseAll] {
                points += 1;
                let found = history(&open(&image.after(crash, points)));
                assert!(
                    acknowledged[..*count].iter().all(|commit| found.contains(commit)),
                    "seed {seed}"
                );
            }
        }
        if points >= setting("VARVEMAP_CRASH_POINTS", 1500) {
            break;
        }
    }
    println!("{points} crash points; {commits} commits took {syncs} syncs of packs");
}

/// Has each thread commit once while a first sync is held up, so that they all wait for the next.
/// That one ends with `fault`. Returns their results, and how many syncs there were.
fn commit_behind_a_sync(
    disk: &SimDisk,
    store: &Store,
    fault: Option<Fault>,
) -> (Vec<crate::Result<Version>>, u64) {
    let (syncs, has_begun, may_end) =
        (Arc::new(AtomicU64::new(0)), Arc::new(Barrier::new(2)), Arc::new(Barrier::new(2)));
    let (counter, begun, end) = (Arc::clone(&syncs), Arc::clone(&has_begun), Arc::clone(&may_end));
    disk.before_syncs(move || {
        if counter.fetch_add(1, SeqCst) == 0 {
            begun.wait();
            end.wait();
        }
    });
    let mut count = 0;
    disk.fail(move |call| {
        count += u64::from(call.kind == Kind::SyncFile);
        fault.filter(|_| call.kind == Kind::SyncFile && count == 2)
    });
    let head = store.head();
    let results = std::thread::scope(|scope| {
        let first = scope.spawn(|| store.commit(Batch::new().put("first", "")));
        has_begun.wait();
        let threads = Vec::from_iter(
            (0..THREADS)
                .map(|thread| scope.spawn(move || store.commit(Batch::new().put([thread], "")))),
        );
        let assigned = || store.writer().unwrap().catalog_writer().log().assigned().0.version();
        while assigned() < head + 1 + u64::from(THREADS) {
            std::thread::yield_now();
        }
        assert_eq!(store.head(), head, "a commit was visible before its sync had returned");
        may_end.wait();
        first.join().unwrap().unwrap();
        Vec::from_iter(threads.into_iter().map(|thread| thread.join().unwrap()))
    });
    (results, syncs.load(SeqCst))
}

fn warmed_up() -> (SimDisk, Store) {
    let disk = SimDisk::new(1);
    let store = Options::new()
        .on(disk.shared(), Tuning { pack_bytes: 1 << 20, ..Tuning::tiny() })
        .open(HOME)
        .unwrap();
    store.commit(&Batch::new()).unwrap();
    (disk, store)
}

#[test]
fn commits_that_wait_behind_a_sync_share_the_next_one_and_vouch_for_each_other() {
    let (disk, store) = warmed_up();
    let (results, syncs) = commit_behind_a_sync(&disk, &store, None);
    let mut versions = Vec::from_iter(results.into_iter().map(Result::unwrap));
    versions.sort_unstable();
    assert_eq!((versions, syncs), (Vec::from_iter(3..=10), 2));

    // Each of them says only that the first commit was durable.
    let (disk, pack) = (disk.after(Crash::Kill, 1), format!("{HOME}/updates/000/000001.pack"));
    disk.damage(&pack, |bytes| {
        let used = bytes.iter().rposition(|byte| *byte != 0).unwrap();
        bytes[used / 2..][..400].fill(0);
    });
    assert!(options(&disk, Durability::Sync).open(HOME).unwrap_err().is_corrupt());
}

#[test]
fn when_a_shared_sync_fails_each_commit_is_halted_and_none_was_visible() {
    let (disk, store) = warmed_up();
    let (results, _) = commit_behind_a_sync(&disk, &store, Some(Fault::Io));
    assert!(
        results.iter().all(|result| matches!(result, Err(Error::Halted { .. }))),
        "{results:?}"
    );
    assert_eq!((store.head(), store.snapshot().iter().count()), (2, 1));
}

#[test]
fn a_checkpoint_follows_a_commit_whose_sync_took_longer_than_a_rest() {
    let (disk, tuning) = (SimDisk::new(1), Tuning { threads: true, ..Tuning::tiny() });
    let store = Options::new().on(disk.shared(), tuning.clone()).open(HOME).unwrap();
    let is_recorded = |_| {
        std::thread::sleep(tuning.rest);
        store.published().load().unrecorded() == 0
    };
    store.commit(&Batch::new()).unwrap();
    assert!((0..3000).any(is_recorded));
    disk.slow_syncs(10 * tuning.rest);
    store.commit(&Batch::new()).unwrap();
    assert!((0..3000).any(is_recorded), "the background sleeps on");
}

#[test]
fn transactions_that_share_syncs_lose_no_update() {
    let (disk, store) = warmed_up();
    disk.slow_syncs(Duration::from_millis(2));
    disk.record(true);
    // Two threads count in each key, so some conflict, and the others wait for a sync together.
    let increment = |key: u8| loop {
        let mut transaction = store.begin();
        let count = transaction.get([0xcc, key]).unwrap().map_or(0, |count| count[0]);
        transaction.put([0xcc, key], [count + 1]);
        match transaction.commit() {
            Err(Error::Conflict { .. }) => {}
            committed => return committed.unwrap(),
        }
    };
    std::thread::scope(|scope| {
        for thread in 0..THREADS {
            scope.spawn(move || (0..10).for_each(|_| _ = increment(thread / 2)));
        }
    });
    (0..THREADS / 2).for_each(|key| assert_eq!(store.get([0xcc, key]).unwrap().unwrap(), [20]));
    let syncs = disk.take_moments().iter().filter(|moment| moment.kind == Kind::SyncFile).count();
    assert!(syncs < 10 * usize::from(THREADS), "{syncs} syncs, so none was shared");
}

#[test]
fn a_conflict_returns_only_once_the_head_that_caused_it_is_visible() {
    let (disk, store) = warmed_up();
    disk.slow_syncs(Duration::from_millis(1));
    let increment = || loop {
        let seen = store.snapshot();
        let count = seen.get("count").unwrap().map_or(0, |count| count[0]);
        match store.commit(Batch::new().based_on(&seen).put("count", [count + 1])) {
            Err(Error::Conflict { head, .. }) => assert!(store.head() >= head),
            committed => return committed.unwrap(),
        }
    };
    std::thread::scope(|scope| {
        (0..THREADS).for_each(|_| _ = scope.spawn(|| (0..5).for_each(|_| _ = increment())))
    });
    assert_eq!(store.get("count").unwrap().unwrap(), [5 * THREADS]);
}
