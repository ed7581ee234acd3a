//! A disk that is full, or refuses, under a store that stays open.

use std::io::ErrorKind::StorageFull;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::sync::{Arc, mpsc};
use std::time::{Duration, Instant};

use super::check::no_leaks;
use super::fixture::{HOME, assert_whole, batch, filled, listen, open, options};
use super::pass;
use crate::fs::sim::{Crash, Fault, Kind, PAGE, SimDisk};
use crate::tuning::Tuning;
use crate::{Batch, Durability, Error, Options, Result, Store};

#[test]
fn commit_on_a_full_disk_fails_and_works_once_there_is_room() {
    for pages in 0..4 {
        let (disk, store) = filled(Durability::Sync, 3);
        disk.set_room(Some(pages * PAGE as u64));
        assert!(store.commit(&batch(4)).unwrap_err().is_io(StorageFull));
        assert_whole(&store, 3);
        assert_whole(&open(&disk.after(Crash::Kill, 1)), 3);

        disk.set_room(None);
        store.commit(&batch(4)).unwrap();
        assert_whole(&open(&disk.after(Crash::LoseAll, 2)), 4);
    }
}

#[test]
fn merge_on_a_full_disk_fails_and_works_once_there_is_room() {
    // A disk that is full from the start, and one that others fill while the merge runs.
    let fills: [fn(&SimDisk); 2] = [
        |disk| disk.set_room(Some(0)),
        |disk| disk.fail(|call| (call.kind == Kind::Write).then_some(Fault::Full)),
    ];
    for fill in fills {
        let (disk, store) = filled(Durability::Sync, 12);
        fill(&disk);
        assert!(store.compact().unwrap_err().is_io(StorageFull));
        assert_whole(&store, 12);

        disk.set_room(None);
        disk.heal();
        store.commit(&batch(13)).and_then(|_| store.compact()).unwrap();
        assert_eq!(store.shape().index_versions, [13]);
        assert_whole(&store, 13);
        pass(no_leaks(&store, &disk, HOME));
    }
}

#[test]
fn rollback_and_cleanup_make_room_on_a_full_disk() {
    let ways: [fn(&Store) -> Result<()>; 2] =
        [|store| store.rollback(5), |store| store.cleanup(35)];
    for (make_room, head) in ways.into_iter().zip([5, 40]) {
        for was_closed in [true, false] {
            let (disk, store) = filled(Durability::Deferred, 40);
            if was_closed {
                store.close().unwrap();
            }
            let disk = disk.after(Crash::Kill, 1);
            disk.set_room(Some(0));
            let full = disk.used_bytes();

            let store = open(&disk);
            assert!(store.commit(&batch(41)).unwrap_err().is_io(StorageFull));
            make_room(&store).and_then(|()| store.settle()).unwrap();
            store.commit(&batch(head + 1)).unwrap();
            assert!(disk.used_bytes() < full / 2, "{} of {full}", disk.used_bytes());
            assert_whole(&open(&disk.after(Crash::LoseAll, 2)), head + 1);
        }
    }
}

#[test]
fn failed_sync_halts_writes_and_leaves_reads() {
    for durability in [Durability::Sync, Durability::Deferred] {
        let (disk, store) = filled(durability, 3);
        store.sync().unwrap();
        disk.fail(|call| (call.kind == Kind::SyncFile).then_some(Fault::Io));
        let failed = store.commit(&batch(4)).and_then(|_| store.sync());
        // From here on a sync would succeed, without having written the pages.
        disk.heal();
        let later = [
            store.commit(&batch(5)).map(drop),
            store.bulk().map(drop),
            store.sync(),
            store.rollback(1),
            store.cleanup(2),
            store.compact(),
        ];
        assert_whole(&store, if durability == Durability::Sync { 3 } else { 4 });
        for result in [failed].into_iter().chain(later).chain([store.close()]) {
            assert!(matches!(result, Err(Error::Halted { .. })), "{result:?}");
        }

        // The cache still shows the commit, so the next open must put it on the disk.
        let store = options(&disk, durability).open(HOME).unwrap();
        assert_whole(&store, 4);
        assert_whole(&open(&disk.after(Crash::LoseAll, 1)), 4);
    }
}

#[test]
fn failing_background_merge_is_reported_and_retried_ever_more_slowly() {
    retried_with_back_off("/failing", "input/output error", || Fault::Io);
}

#[test]
fn panicking_background_merge_is_reported_and_retried_ever_more_slowly() {
    // As `panic!`, but it prints nothing.
    retried_with_back_off("/panicking", "a bug", || std::panic::resume_unwind(Box::new("a bug")));
}

/// Has the lane of small merges meet `trouble` at each try.
fn retried_with_back_off(home: &'static str, message: &str, trouble: fn() -> Fault) {
    let (logged, disk) = (listen(home), SimDisk::new(1));
    let (tried, tries) = mpsc::channel();
    disk.fail(move |call| {
        let thread = std::thread::current();
        let is_merging = thread.name() == Some("varvemap-small");
        // A merge begins by drawing its file's id.
        (is_merging && call.kind == Kind::Random).then(|| {
            tried.send(Instant::now()).unwrap();
            trouble()
        })
    });
    let tuning = Tuning { threads: true, ..Tuning::tiny() };
    let first_back_off = tuning.rest / 3;
    let store = Options::new().on(disk.shared(), tuning).open(home).unwrap();
    for version in 1..=3 {
        store.commit(&batch(version)).unwrap();
    }
    // A busy machine only makes the waits longer, so these bounds cannot fail by chance.
    let patience = Duration::from_secs(60);
    let times = Vec::from_iter((0..5).map(|_| tries.recv_timeout(patience).unwrap()));
    for (doublings, pair) in times.windows(2).enumerate() {
        assert!(pair[1] - pair[0] >= first_back_off * (1 << doublings));
    }
    assert!(store.stats().background_error.unwrap().contains(message));
    assert!(logged().contains(message));

    disk.heal();
    let start = Instant::now();
    while store.stats().index_files == 0 {
        assert!(start.elapsed() < patience, "the merge was not tried again");
        std::thread::sleep(first_back_off);
    }
    assert_whole(&store, 3);
    store.commit(&Batch::new()).unwrap();
}

#[test]
fn compact_returns_the_error_of_its_merge() {
    let (disk, store) = filled(Durability::Sync, 12);
    store.cleanup(8).unwrap();
    disk.fail(|call| (call.kind == Kind::Write).then_some(Fault::Late));
    let error = store.compact().unwrap_err();
    assert!(matches!(error, Error::Io { .. }));
    assert_eq!(store.stats().background_error, Some(error.to_string()));

    disk.heal();
    store.compact().unwrap();
    assert_whole(&store, 12);
    pass(no_leaks(&store, &disk, HOME));
}

#[test]
fn a_file_that_cannot_be_deleted_holds_back_no_other() {
    let (disk, store) = filled(Durability::Sync, 60);
    let stuck = "updates/000/000002.pack";
    disk.fail(move |call| (call.kind == Kind::Remove && call.name == stuck).then_some(Fault::Io));
    store.rollback(1).unwrap();
    store.commit(&batch(2)).and_then(|head| store.cleanup(head)).unwrap();
    assert!(store.compact().unwrap_err().to_string().contains("000002.pack"));
    let (mut left, needed) = (disk.files(HOME), store.needed_files());
    left.retain(|name| !needed.contains(name));
    assert_eq!((left, store.stats().update_files), (vec![stuck.to_owned()], 0));

    disk.heal();
    pass(no_leaks(&store, &disk, HOME));
}

#[test]
fn a_cleanup_that_finds_too_little_room_says_so_and_keeps_the_reserve() {
    let (disk, store) = filled(Durability::Sync, 0);
    let large = vec![7; 4 * Tuning::tiny().reserve_bytes as usize];
    store.cleanup(store.commit(Batch::new().put("key", &large)).unwrap()).unwrap();
    disk.set_room(Some(0));
    assert!(store.compact().unwrap_err().is_io(StorageFull));
    assert!(disk.files(HOME).contains(&"RESERVE".to_owned()));
    assert_eq!(store.get("key").unwrap().unwrap(), large);
}

#[test]
fn a_write_that_fails_on_a_bulks_own_thread_fails_the_bulk() {
    let disk = SimDisk::new(1);
    let tuning = Tuning { threads: true, ..Tuning::tiny() };
    let store = Options::new().on(disk.shared(), tuning).open(HOME).unwrap();
    let load = || {
        let mut bulk = store.bulk()?;
        (0..200_u8).try_for_each(|key| bulk.put([key % 150], [key; 100]))?;
        bulk.commit()
    };
    let failures = (0..).take_while(|&doomed| {
        let writes = Arc::new(AtomicUsize::new(0));
        let counter = Arc::clone(&writes);
        disk.fail(move |call| {
            let is_own = std::thread::current().name() == Some("varvemap-bulk");
            (is_own && call.kind == Kind::Write && counter.fetch_add(1, SeqCst) == doomed)
                .then_some(Fault::Full)
        });
        let Err(error) = load() else {
            assert_eq!(writes.load(SeqCst), doomed, "a failure went unseen");
            return false;
        };
        assert!(error.is_io(StorageFull) && store.head() == 0, "{error}");
        assert!(!disk.files(HOME).iter().any(|name| name.ends_with(".tmp")));
        true
    });
    // Ten pieces of keys, and at least four buffers of values.
    assert!(failures.count() >= 14);
    let last = |key: u8| if key < 50 { key + 150 } else { key };
    let expected = (0..150).map(|key| (vec![key].into(), vec![last(key); 100].into()));
    assert!(store.snapshot().iter().map(Result::unwrap).eq(expected));
    assert!(store.verify().unwrap().is_ok());
}
