//! Hosts that run out of inodes, misreport their free space, fail late, or have a wrong clock.

use std::io::ErrorKind::StorageFull;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::sync::{Arc, Barrier};
use std::time::{Duration, SystemTime};

use super::fixture::{HOME, assert_whole, batch, filled, listen, open, options, update_file};
use crate::compact::{Lane, Pace};
use crate::fs::sim::{Crash, SimDisk};
use crate::persist::Urgency;
use crate::tuning::Tuning;
use crate::{Batch, Durability, Error, Retention, Store};

/// Free space as btrfs, compression and a quota report it, and as it is.
const FIGURES: [fn(u64) -> u64; 4] = [|_| 0, |free| free / 10, |_| 1 << 40, |free| free];

/// Does what the threads would: a lane that fails holds up no other.
fn rest(store: &Store) {
    while Lane::ALL.into_iter().any(|lane| store.step(lane, Pace::Rest).unwrap_or(false)) {}
}

fn commit_until_full(store: &Store) {
    let error = (0..).find_map(|_| store.commit(&batch(store.head() + 1)).err()).unwrap();
    assert!(error.is_io(StorageFull), "{error}");
}

#[track_caller]
fn assert_cleanup_makes_room(store: &Store) {
    let head = store.head();
    store.cleanup(head).unwrap();
    rest(store);
    assert_eq!(store.stats().update_files, 0, "{:?}", store.stats());
    store.commit(&batch(head + 1)).unwrap();
    assert_whole(store, head + 1);
}

/// Puts keys that stay into a base of many shards.
fn fill_base(store: &Store, keys: u8) {
    let mut batch = Batch::new();
    (0..keys).for_each(|key| _ = batch.put([key], [key; 1000]));
    store.cleanup(store.commit(batch.put("key", "")).unwrap()).unwrap();
    store.compact().unwrap();
    store.cleanup(store.commit(&super::fixture::batch(store.head() + 1)).unwrap()).unwrap();
    rest(store);
}

#[test]
fn a_cleanup_makes_room_on_a_full_disk_whatever_it_reports() {
    for figure in FIGURES {
        let (disk, store) = filled(Durability::Sync, 0);
        disk.misreport_free_bytes(figure);
        disk.set_room(Some(200_000));
        for _ in 0..3 {
            commit_until_full(&store);
            assert_cleanup_makes_room(&store);
        }
    }
}

#[test]
fn a_merge_that_fits_is_not_stopped_by_a_figure_that_is_too_low() {
    for figure in &FIGURES[..2] {
        let (disk, store) = filled(Durability::Sync, 0);
        disk.misreport_free_bytes(*figure);
        disk.set_room(Some(1_000_000));
        let large = vec![7; 200_000];
        store.cleanup(store.commit(Batch::new().put("large", &large)).unwrap()).unwrap();
        (2..=40).for_each(|version| _ = store.commit(&batch(version)).unwrap());
        store.compact().unwrap();
        assert_eq!((store.stats().update_files, store.shape().index_versions), (39, vec![39]));
        assert_eq!(store.get("large").unwrap().unwrap(), large);
    }
}

#[test]
fn a_merge_that_cannot_fit_puts_a_right_figure_to_the_test_only_once() {
    let (disk, store) = filled(Durability::Sync, 0);
    store.cleanup(store.commit(Batch::new().put("large", vec![7; 400_000])).unwrap()).unwrap();
    disk.set_room(Some(100_000));
    let refusals = [(); 3].map(|()| store.compact().unwrap_err());
    assert!(refusals.iter().all(|error| error.is_io(StorageFull)));
    assert_eq!(refusals.map(|error| error.is_past_room()), [false, true, true]);
}

#[test]
fn a_small_cleanup_under_a_large_base_makes_room_within_a_quota() {
    let (disk, store) = filled(Durability::Sync, 0);
    fill_base(&store, 255);
    disk.misreport_free_bytes(FIGURES[2]);
    disk.set_room(Some(10_000));
    commit_until_full(&store);
    assert_cleanup_makes_room(&store);
}

#[test]
fn a_cleanup_returns_inodes_also_when_every_shard_needs_a_new_file() {
    for was_closed in [false, true] {
        let (mut disk, mut store) = filled(Durability::Sync, 0);
        fill_base(&store, 60);
        assert!(store.shape().shards.len() > 8);
        for version in store.head() + 1..40 {
            let mut batch = batch(version);
            (0..60).for_each(|key| _ = batch.put([key, 0], ""));
            store.commit(&batch).unwrap();
        }
        if was_closed {
            disk = disk.after(Crash::Kill, 1);
            disk.set_spare_inodes(Some(0));
            store = open(&disk);
        }
        disk.set_spare_inodes(Some(0));
        commit_until_full(&store);
        assert_cleanup_makes_room(&store);
    }
}

/// Does `work` on a thread, and has its first sync of a file wait until `meanwhile` has run.
fn during_a_sync_of<T: Send>(
    disk: &SimDisk,
    work: impl FnOnce() -> T + Send,
    meanwhile: impl FnOnce(),
) -> T {
    let (gate, has_waited) = (Arc::new(Barrier::new(2)), AtomicBool::new(false));
    let shared = Arc::clone(&gate);
    disk.before_syncs(move || {
        if !has_waited.swap(true, SeqCst) {
            shared.wait();
            shared.wait();
        }
    });
    std::thread::scope(|scope| {
        let worker = scope.spawn(work);
        gate.wait();
        let outcome = std::panic::catch_unwind(std::panic::AssertUnwindSafe(meanwhile));
        gate.wait();
        outcome.and_then(|()| worker.join()).unwrap()
    })
}

#[test]
fn a_program_that_keeps_committing_does_not_take_the_reserve_from_a_merge() {
    let (disk, store) = filled(Durability::Sync, 40);
    store.cleanup(40).and_then(|()| store.writer()?.catalog_writer().collect(usize::MAX)).unwrap();
    disk.set_room(Some(0));
    // With this much room, a commit could take the reserve back and leave the merge none.
    let commit = || {
        disk.set_room(Some(2 * Tuning::tiny().reserve_bytes));
        assert!(store.commit(&batch(41)).unwrap_err().is_io(StorageFull));
    };
    during_a_sync_of(&disk, || store.compact(), commit).unwrap();
    store.commit(&batch(41)).unwrap();
}

#[test]
fn a_follower_keeps_a_commit_that_it_saw_during_its_sync_and_a_checkpoint() {
    let ways: [fn(&Store); 2] =
        [|store| store.rollback(3).unwrap(), |store| store.cleanup(4).unwrap()];
    for discard in ways {
        let (disk, store) = filled(Durability::Sync, 3);
        let follower = options(&disk, Durability::Sync).read_only(true).open(HOME).unwrap();
        let meanwhile = || {
            assert_eq!((follower.refresh().unwrap(), store.head()), (4, 3));
            store.writer().unwrap().catalog_writer().checkpoint(Urgency::Routine).unwrap();
        };
        during_a_sync_of(&disk, || store.commit(&batch(4)), meanwhile).unwrap();
        discard(&store);
        store.compact().unwrap();
        let has_file = || disk.files(HOME).iter().any(|name| update_file(4).ends_with(name));
        assert!(has_file());
        assert_whole(&follower, 4);

        drop(follower);
        store.compact().unwrap();
        assert!(!has_file());
    }
}

#[test]
fn a_failed_write_back_of_any_deferred_commit_halts_writes() {
    for failed in 1..=5 {
        let (disk, store) = filled(Durability::Deferred, 5);
        disk.fail_write_back(update_file(failed));
        assert!(matches!(store.sync(), Err(Error::Halted { .. })));
        assert!(matches!(store.commit(&batch(6)), Err(Error::Halted { .. })));
    }
    // These are more files than a writer keeps open.
    let (disk, store) = filled(Durability::Deferred, 5);
    disk.fail_write_back(update_file(1));
    let later = (6..60).try_for_each(|version| store.commit(&batch(version)).map(drop));
    assert!(matches!(later.and_then(|()| store.sync()), Err(Error::Halted { .. })));
}

#[test]
fn a_version_that_is_stamped_ahead_is_named_once_under_retention_by_age() {
    let (logged, disk) = (listen("/ahead"), SimDisk::new(1));
    let rule = Retention::Age(Duration::from_secs(3600));
    let store = options(&disk, Durability::Sync).retention(rule).open("/ahead").unwrap();
    let commit = |version, ahead| {
        let time = SystemTime::now() + Duration::from_secs(ahead);
        store.commit(batch(version).set_version(10 * version).set_time(time)).unwrap();
    };
    let year = 365 * 24 * 3600;
    [(1, 0), (2, 60)].into_iter().for_each(|(version, ahead)| commit(version, ahead));
    rest(&store);
    assert_eq!(logged(), "");

    [(3, year), (4, 0)].into_iter().for_each(|(version, ahead)| commit(version, ahead));
    rest(&store);
    let warning = logged();
    assert!(warning.contains("version 30 lies") && warning.contains("roll back"), "{warning}");
    commit(5, 0);
    rest(&store);
    assert_eq!(logged(), "");

    store.rollback(20).unwrap();
    commit(6, 0);
    rest(&store);
    assert_eq!(logged(), "");
    assert!(store.snapshot().info().unwrap().time < SystemTime::now() + Duration::from_secs(61));
}
