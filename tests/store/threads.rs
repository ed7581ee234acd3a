//! Threads that share a store.

use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};
use std::thread;
use std::time::Duration;

use varvemap::{Batch, Error, Snapshot, Store};

use crate::ledger::{Ledger, assert_whole};
use crate::support::*;

/// Raises a flag when dropped, so that a failing thread does not leave the others running.
struct Raise<'a>(&'a AtomicBool);

impl Drop for Raise<'_> {
    fn drop(&mut self) {
        self.0.store(true, SeqCst);
    }
}

fn read_one_of_each(store: &Store, earlier: &Snapshot) -> Snapshot {
    let head = store.snapshot();
    let (mut patched, expected) = (assert_whole(earlier), assert_whole(&head));
    for change in earlier.diff(&head).map(Result::unwrap) {
        match change.new {
            Some(new) => patched.insert(change.key.into(), new.into()),
            None => patched.remove(&*change.key),
        };
    }
    assert!(patched == expected, "the diff from {} to {}", earlier.version(), head.version());
    match store.snapshot_at(fastrand::u64(0..=head.version()).max(store.oldest())) {
        Ok(past) => drop(assert_whole(&past)),
        Err(error) => assert!(matches!(error, Error::UnknownVersion { .. }), "{error}"),
    }
    assert!(ids(store).is_sorted_by(|a, b| a + 1 == *b));
    head
}

#[test]
fn readers_see_only_whole_versions_while_a_writer_commits_and_rolls_back() {
    let site = Site::new();
    let (store, done, reads) = (site.open(), AtomicBool::new(false), AtomicUsize::new(0));
    let mut ledger = Ledger::new(5);
    thread::scope(|scope| {
        for _ in 0..2 {
            scope.spawn(|| {
                let (_done, mut seen) = (Raise(&done), store.snapshot());
                while !done.load(SeqCst) {
                    seen = read_one_of_each(&store, &seen);
                    reads.fetch_add(1, SeqCst);
                }
            });
        }
        let _done = Raise(&done);
        let mut steps = 0;
        while (steps < 500 || reads.load(SeqCst) < 200) && !done.load(SeqCst) {
            ledger.next().unwrap().apply(&store);
            steps += 1;
        }
    });
    assert!(ledger.is_in(&store));
    assert_sound(&store);
}

#[test]
fn forks_and_backups_of_a_busy_store_are_whole() {
    let site = Site::new();
    let (store, done) = (site.open(), AtomicBool::new(false));
    thread::scope(|scope| {
        let _done = Raise(&done);
        scope.spawn(|| {
            let steps = Ledger::new(6).take_while(|_| !done.load(SeqCst));
            steps.for_each(|step| step.apply(&store));
        });
        for round in 0..6 {
            store.wait_for_change(&store.snapshot(), PATIENCE).unwrap().unwrap();
            let head = store.backup(site.beside("backup")).unwrap();
            let backup = read_only(&site.beside("backup"));
            assert_eq!(backup.head(), head);
            let fork = loop {
                match store.fork(store.head(), site.beside(&format!("fork{round}"))) {
                    Err(Error::UnknownVersion { .. }) => {}
                    fork => break fork.unwrap(),
                }
            };
            for copy in [backup, fork] {
                assert_whole(&copy.snapshot());
                assert_whole(&copy.snapshot_at(copy.oldest()).unwrap());
                assert_sound(&copy);
            }
        }
    });
}

#[test]
fn threads_that_increment_with_based_on_lose_no_update() {
    let site = Site::new();
    let store = site.open();
    let increment = || loop {
        let seen = store.snapshot();
        let count: u64 = text(&seen, "count").map_or(0, |count| count.parse().unwrap());
        thread::yield_now();
        match store.commit(Batch::new().based_on(&seen).put("count", (count + 1).to_string())) {
            Err(Error::Conflict { .. }) => {}
            result => break assert_eq!(result.unwrap(), count + 1),
        }
    };
    thread::scope(|scope| {
        for _ in 0..4 {
            scope.spawn(|| (0..100).for_each(|_| increment()));
        }
    });
    assert_eq!(store.get("count").unwrap().unwrap(), b"400");
}

#[test]
fn based_on_tells_a_reused_id_from_the_version_it_saw() {
    let site = Site::new();
    let store = site.open();
    put(&store, "k", "same");
    let seen = store.snapshot();
    put(&store, "k", "later");
    store.rollback(1).unwrap();
    assert_eq!(store.commit(Batch::new().based_on(&seen)).unwrap(), 2);

    store.rollback(0).unwrap();
    put(&store, "k", "same");
    let stale = store.commit(Batch::new().based_on(&seen));
    assert_fails!(stale, Error::Conflict { based_on: 1, head: 1, .. });
}

#[test]
fn an_open_bulk_blocks_nobody_and_becomes_the_next_version() {
    let site = Site::new();
    let store = site.open();
    let mut bulk = store.bulk().unwrap();
    bulk.delete_range(..).unwrap();
    bulk.put("bulk", "yes").unwrap();
    fill_to(&store, 20);
    store.rollback(15).unwrap();
    store.cleanup(10).unwrap();
    store.compact().unwrap();
    assert_eq!(thread::spawn(|| bulk.commit()).join().unwrap().unwrap(), 16);
    assert_eq!(collect(store.snapshot().iter()), [(b"bulk".to_vec(), b"yes".to_vec())]);
}

#[test]
fn a_commit_a_rollback_and_a_close_each_wake_a_waiter() {
    let site = Site::new();
    let store = site.open();
    let wait_during = |handle: &Store, change: &dyn Fn()| {
        let (handle, since) = (handle.clone(), handle.snapshot());
        let waiter = thread::spawn(move || handle.wait_for_change(&since, Duration::MAX));
        // Either order has to work. This makes the harder one likely.
        thread::sleep(Duration::from_millis(30));
        change();
        eventually("the waiter wakes", || waiter.is_finished());
        waiter.join().unwrap().map(|head| head.unwrap().version())
    };
    assert_eq!(wait_during(&store, &|| fill_to(&store, 1)).unwrap(), 1);
    assert_eq!(wait_during(&store, &|| store.rollback(0).unwrap()).unwrap(), 0);
    let reader = read_only(&site.dir);
    assert_fails!(wait_during(&reader, &|| reader.close().unwrap()), Error::Closed);
    assert_fails!(wait_during(&store, &|| store.close().unwrap()), Error::Closed);
}
