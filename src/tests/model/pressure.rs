//! The real background threads, on a disk that makes their merges slow.

use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::sync::{Arc, mpsc};
use std::thread;
use std::time::{Duration, Instant};

use super::disk::{HookedDisk, TestDisk};
use crate::compact::{Lane, Pace};
use crate::fs::sim::SimDisk;
use crate::tests::reference::noise;
use crate::tuning::Tuning;
use crate::{Batch, Durability, Options, Store};

/// Opens a store whose merges pause at each file that they start, and counts those pauses.
fn with_slow_merges(disk: &SimDisk, tuning: Tuning) -> (Store, Arc<AtomicUsize>) {
    let pauses = Arc::new(AtomicUsize::new(0));
    let counter = Arc::clone(&pauses);
    let pause = move || {
        if matches!(thread::current().name(), Some("varvemap-small" | "varvemap-large")) {
            counter.fetch_add(1, SeqCst);
            thread::sleep(Duration::from_millis(20));
        }
    };
    let disk = Arc::new(HookedDisk(disk.shared(), pause));
    let options = Options::new().on(disk, Tuning { threads: true, ..tuning });
    (options.durability(Durability::Deferred).open("/store").unwrap(), pauses)
}

#[test]
fn a_writer_that_outruns_the_compactor_slows_down_and_reads_stay_cheap() {
    // Each commit is a run of its own, and each merge writes a file.
    let tuning = Tuning { small_commit_rows: 0, memory_index_versions: 0, ..Tuning::default() };
    let (store, _) = with_slow_merges(&SimDisk::new(1), tuning);
    let mut most_runs = 0;
    for version in 1..=1500u64 {
        assert_eq!(store.commit(Batch::new().put(version.to_be_bytes(), "")).unwrap(), version);
        let shape = store.shape();
        most_runs = most_runs.max(shape.tail + shape.index_versions.len());
    }
    // A read visits each run, so they must stay few.
    assert!(most_runs > 40, "the writer never got ahead");
    assert!(most_runs < 250, "a read had to visit {most_runs} files");
    assert_eq!(store.snapshot().iter().count(), 1500);
}

#[test]
fn close_gives_up_a_long_merge() {
    let disk = SimDisk::new(2);
    let (store, pauses) = with_slow_merges(&disk, Tuning::tiny());
    let mut batch = Batch::new();
    for key in 0..1000u64 {
        batch.put(key.to_be_bytes(), noise(key, 2000));
    }
    store.cleanup(store.commit(&batch).unwrap()).unwrap();
    let start = Instant::now();
    while pauses.load(SeqCst) < 5 {
        assert!(start.elapsed() < Duration::from_secs(120), "no merge starts");
        thread::sleep(Duration::from_millis(1));
    }
    store.close().unwrap();
    assert!(!disk.files("/store").iter().any(|name| name.ends_with(".tmp")));

    let store = Options::new().on(disk.shared(), Tuning::tiny()).open("/store").unwrap();
    assert_eq!(store.stats().base_files, 0, "close waited for the merge");
    store.settle().unwrap();
    assert!(store.stats().base_files > 200, "the merge was not a long one");
    assert_eq!(store.snapshot().iter().map(Result::unwrap).count(), 1000);
}

#[test]
fn small_merges_go_on_beside_a_long_compact() {
    for cleans_up in [true, false] {
        let disk = TestDisk::simulated(1);
        let store = disk.options().open(disk.new_path()).unwrap();
        let mut batch = Batch::new();
        (0..=Tuning::tiny().small_commit_rows).for_each(|key| _ = batch.put(key.to_be_bytes(), ""));
        let commit = |count| (0..count).for_each(|_| _ = store.commit(&batch).unwrap());
        commit(3);
        store.cleanup(if cleans_up { 3 } else { 0 }).unwrap();
        let (stepped, has_stepped) = mpsc::channel();
        thread::scope(|scope| {
            let step = || {
                commit(4);
                scope.spawn(|| stepped.send(store.step(Lane::Small, Pace::Busy).unwrap()));
                assert_eq!(has_stepped.recv_timeout(Duration::from_secs(30)), Ok(true));
            };
            assert!(TestDisk::during(|| store.compact().unwrap(), step));
        });
    }
}
