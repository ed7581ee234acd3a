//! Each request of each call waits in turn, while others push, take over and delete.

use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;

use super::faulty::Fault::{self, *};
use super::site::*;
use crate::remote::manifest;
use crate::{Error, Store};

const WAITS: [Fault; 4] = [HoldRequest, HoldReply, HoldAndRepeat, ArriveLate];

/// Pushes so often that the number which a sleeper wants is free again, and its objects are gone.
fn push_far_ahead(site: &Site, store: &Store) {
    let client = site.client();
    for _ in 0..6 {
        site.commit(store, 1);
        client.push(store).unwrap();
    }
    site.churn(store);
    client.push(store).unwrap();
    client.push(store).unwrap();
}

#[test]
fn of_two_first_pushes_exactly_one_wins() {
    at_each_request(&WAITS, |index, fault| {
        let site = Site::new();
        let (a, b, client) = (site.grown("/a"), site.grown("/b"), site.client());
        let mut b_won = false;
        let rival = || match site.client().push(&b) {
            Err(Error::NotOwner { .. }) => {}
            outcome => {
                b_won = outcome.map(|_| true).unwrap();
                push_far_ahead(&site, &b);
            }
        };
        match client.with_fault(index, fault, || client.push(&a), rival)? {
            Ok(_) => assert!(!b_won),
            Err(Error::NotOwner { .. }) => assert!(b_won),
            Err(error) => assert_eq!(fault, ArriveLate, "{error}"),
        }
        assert_eq!(site.pulled().unwrap(), contents(if b_won { &b } else { &a }));
        Some(())
    });
}

#[test]
fn a_push_that_another_of_the_same_store_overtakes_undoes_nothing() {
    for far in [false, true] {
        at_each_request(&WAITS, |index, fault| {
            let site = Site::new();
            let (store, client) = (site.grown("/a"), site.client());
            site.client().push(&store).unwrap();
            site.churn(&store);
            let (beside, wanted) = (site.read("/a").unwrap(), store.head());
            let rival = || {
                site.commit(&store, 1);
                site.client().push(&store).unwrap();
                far.then(|| push_far_ahead(&site, &store));
            };
            match client.with_fault(index, fault, || client.push(&beside), rival)? {
                Ok(head) => assert!(head >= wanted),
                Err(error) => assert_eq!(fault, ArriveLate, "{error}"),
            }
            assert_eq!(site.pulled().unwrap(), contents(&store));
            Some(())
        });
    }
}

#[test]
fn an_owner_that_sleeps_through_a_takeover_is_told_the_truth_and_harms_nothing() {
    let mut strays = 0;
    at_each_request(&WAITS, |index, fault| {
        let site = Site::new();
        let (old, client) = (site.grown("/old"), site.client());
        site.client().push(&old).unwrap();
        site.churn(&old);
        let (mut new, mut inherited) = (None, false);
        let failover = || {
            site.client().pull("/new").unwrap();
            let new = new.insert(site.open("/new"));
            inherited = contents(new) == contents(&old);
            site.client().take_over(new).unwrap();
            push_far_ahead(&site, new);
        };
        match client.with_fault(index, fault, || client.push(&old), failover)? {
            Ok(_) => assert!(inherited, "an acknowledged push was lost"),
            Err(Error::NotOwner { .. }) => {}
            Err(error) => assert_eq!(fault, ArriveLate, "{error}"),
        }
        strays += site.objects().iter().filter(|object| object.name == manifest::name(2)).count();
        assert_fails!(client.push(&old), Error::NotOwner { .. });
        assert_eq!(site.held(), contents(&new.unwrap()));
        Some(())
    });
    assert!(strays > 0, "no sleeper won a number that had been freed");
}

#[test]
fn a_takeover_and_a_push_of_the_old_owner_never_both_win() {
    at_each_request(&[HoldRequest, HoldReply, HoldAndRepeat], |index, fault| {
        let site = Site::new();
        let (old, client) = (site.grown("/old"), site.client());
        site.client().push(&old).unwrap();
        site.client().pull("/new").unwrap();
        let (new, mut pushed) = (site.open("/new"), None);
        site.commit(&new, 3);
        site.commit(&old, 3);
        let rival = || pushed = Some(site.client().push(&old));
        let taken = client.with_fault(index, fault, || client.take_over(&new), rival)?;
        let winner = match (taken, pushed.unwrap()) {
            (Ok(_), Err(Error::NotOwner { .. })) => &new,
            (Err(Error::NotOwner { .. }), Ok(_)) => &old,
            outcomes => panic!("{outcomes:?}"),
        };
        assert_eq!(site.pulled().unwrap(), contents(winner));
        Some(())
    });
}

#[test]
fn a_reader_that_is_overtaken_gets_a_pushed_state_or_expired() {
    for pulls in [true, false] {
        at_each_request(&[HoldRequest, HoldReply], |index, fault| {
            let site = Site::new();
            let (store, client) = (site.grown("/a"), site.client());
            site.client().push(&store).unwrap();
            let old = contents(&store);
            let read = || match pulls {
                true => client.pull("/copy").map(|_| contents(&site.read("/copy").unwrap())),
                false => try_contents(&client.open("/cache", 0)?),
            };
            match client.with_fault(index, fault, read, || push_far_ahead(&site, &store))? {
                Ok(read) => assert!(read == old || read == contents(&store), "{read:?}"),
                Err(error) => assert!(matches!(error, Error::Expired { .. }) && !pulls, "{error}"),
            }
            Some(())
        });
    }
}

#[test]
fn a_reader_never_takes_a_stray_manifest_for_the_one_that_it_listed() {
    let site = Site::new();
    let (old, sleeper, reader) = (site.open("/old"), site.client_with(HOUR), site.client());
    let (pusher, empty) = (site.client_with(HOUR), contents(&old));
    pusher.push(&old).unwrap();
    pusher.pull("/new").unwrap();
    let new = site.open("/new");
    old.commit(&crate::Batch::new()).unwrap();
    // The old owner's manifest 2 is set aside, as if it were still on its way.
    sleeper.push(&old).unwrap();
    let stray = site.get(&manifest::name(2));
    site.delete(&manifest::name(2));
    pusher.take_over(&new).unwrap();

    let meanwhile = || {
        for _ in 0..8 {
            site.commit(&new, 1);
            pusher.push(&new).unwrap();
        }
        assert!(site.service.create(manifest::name(2), stray).unwrap());
    };
    let read = || contents(&reader.open("/cache", 0).unwrap());
    let read = reader.with_fault(0, HoldReply, read, meanwhile).unwrap();
    assert!(read == empty || read == contents(&new), "{read:?}");
}

#[test]
fn free_running_pushers_and_readers_see_only_pushed_states() {
    let site = Site::new();
    let store = site.grown("/a");
    site.client().push(&store).unwrap();
    let print = |store: &Store| {
        let head = store.snapshot();
        rows(&head).map(|rows| (head.info().unwrap().fingerprint, rows))
    };
    let (states, seen) = (Mutex::new(vec![print(&store).unwrap()]), Mutex::new(Vec::new()));
    let is_done = AtomicBool::new(false);
    let repeat = |step: &dyn Fn()| {
        step();
        while !is_done.load(Ordering::Relaxed) {
            step();
        }
    };
    thread::scope(|scope| {
        scope.spawn(|| {
            let (client, beside) = (site.client(), site.read("/a").unwrap());
            repeat(&|| _ = client.push(&beside).unwrap());
        });
        scope.spawn(|| {
            let client = site.client();
            repeat(&|| {
                client.pull("/copy").unwrap();
                seen.lock().unwrap().push(print(&site.read("/copy").unwrap()).unwrap());
            });
        });
        scope.spawn(|| {
            let replica = site.client().open("/cache", 100_000).unwrap();
            repeat(&|| match replica.refresh().and_then(|_| print(&replica)) {
                Err(Error::Expired { .. }) => {}
                read => seen.lock().unwrap().push(read.unwrap()),
            });
        });
        let writer = scope.spawn(|| {
            let client = site.client();
            for round in 0..60 {
                site.commit(&store, 1);
                states.lock().unwrap().push(print(&store).unwrap());
                match round % 10 {
                    4 => store.rollback(store.head() - 2).unwrap(),
                    9 => store.cleanup(store.head() - 3).unwrap(),
                    _ => store.settle().unwrap(),
                }
                assert_eq!(client.push(&store).unwrap(), store.head());
            }
        });
        let written = writer.join();
        is_done.store(true, Ordering::Relaxed);
        written.unwrap();
    });
    let (states, seen) = (states.into_inner().unwrap(), seen.into_inner().unwrap());
    assert!(!seen.is_empty() && seen.iter().all(|state| states.contains(state)));
    assert_eq!(site.held(), contents(&store));
}
