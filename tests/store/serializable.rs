//! Threads that try the anomalies which serializable transactions rule out.

use std::sync::atomic::{AtomicU64, Ordering::SeqCst};
use std::sync::{Barrier, mpsc};
use std::thread;

use varvemap::{Durability, Error, Options, Retention, Slice, Store, Transaction};

use crate::support::{Site, assert_sound};

const THREADS: usize = 4;
const ROUNDS: u64 = 40;

/// With one version kept, bases are cleaned up under their transactions. Durable commits share syncs.
fn each_kind_of_store(test: impl Fn(&Store)) {
    for durability in [Durability::Deferred, Durability::Sync] {
        for retention in [Retention::All, Retention::Versions(1)] {
            let site = Site::new();
            let options = Options::new().durability(durability).retention(retention);
            let store = options.open(&site.dir).unwrap();
            test(&store);
            assert_sound(&store);
        }
    }
}

/// In each round, every thread does `work` on the same base, and then again until it commits.
fn race(store: &Store, work: impl Fn(&mut Transaction, usize, u64) + Sync) {
    let conflicts = AtomicU64::new(0);
    for round in 0..ROUNDS {
        let barrier = Barrier::new(THREADS);
        thread::scope(|scope| {
            for thread in 0..THREADS {
                let (mut transaction, barrier, work) = (store.begin(), &barrier, &work);
                let conflicts = &conflicts;
                scope.spawn(move || {
                    barrier.wait();
                    loop {
                        work(&mut transaction, thread, round);
                        match transaction.commit() {
                            Err(Error::Conflict { .. }) => conflicts.fetch_add(1, SeqCst),
                            done => break done.unwrap(),
                        };
                        transaction = store.begin();
                    }
                });
            }
        });
    }
    assert!(conflicts.into_inner() >= ROUNDS, "the threads did not get in each other's way");
}

fn number(value: Option<Slice>) -> u64 {
    value.map_or(0, |value| u64::from_be_bytes(value[..].try_into().unwrap()))
}

#[test]
fn no_update_is_lost() {
    each_kind_of_store(|store| {
        race(store, |transaction, _, _| {
            let count = number(transaction.get("count").unwrap());
            transaction.put("count", (count + 1).to_be_bytes());
        });
        assert_eq!(number(store.get("count").unwrap()), THREADS as u64 * ROUNDS);
    });
}

#[test]
fn write_skew_never_leaves_a_round_with_nobody_on_call() {
    each_kind_of_store(|store| {
        race(store, |transaction, thread, round| {
            let keys = Vec::from_iter((0..THREADS).map(|other| format!("{round} {other} is off")));
            if transaction.get_many(&keys).unwrap().iter().flatten().count() < THREADS - 1 {
                transaction.put(&keys[thread], "");
            }
        });
        assert_eq!(store.snapshot().len().unwrap(), (THREADS as u64 - 1) * ROUNDS);
    });
}

#[test]
fn no_phantom_overbooks_a_room() {
    each_kind_of_store(|store| {
        race(store, |transaction, thread, room| {
            if transaction.prefix(format!("{room}/")).count() < 2 {
                transaction.put(format!("{room}/{thread}"), "");
            }
        });
        assert_eq!(store.snapshot().len().unwrap(), 2 * ROUNDS);
    });
}

#[test]
fn transactions_on_keys_of_their_own_never_conflict() {
    each_kind_of_store(|store| {
        let count_up = |key: u8| {
            for count in 0..ROUNDS {
                let mut transaction = store.begin();
                assert_eq!(number(transaction.get([key]).unwrap()), count);
                transaction.put([key], (count + 1).to_be_bytes());
                // As retention may at any moment.
                store.cleanup(store.head()).unwrap();
                transaction.commit().unwrap();
            }
        };
        thread::scope(|scope| {
            (0..THREADS as u8).for_each(|key| _ = scope.spawn(move || count_up(key)))
        });
    });
}

#[test]
fn a_stacked_transaction_commits_as_soon_as_another_thread_shows_the_one_under_it() {
    each_kind_of_store(|store| {
        let (send, receive) = mpsc::channel::<Transaction>();
        thread::scope(|scope| {
            scope.spawn(|| receive.into_iter().for_each(|under| _ = under.commit().unwrap()));
            for _ in 0..ROUNDS {
                let (under, head) = (store.begin(), store.head());
                let next = store.begin_on(&under.snapshot());
                send.send(under).unwrap();
                while store.head() == head {
                    thread::yield_now();
                }
                assert_eq!(next.commit().unwrap(), head + 2);
            }
            drop(send);
        });
    });
}
