//! Who may push, and who may take over.

use super::site::*;
use crate::fs::sim::Crash;
use crate::{Durability, Error, Store};

/// The store at `/a` on a copy of the machine's disk, as a restored image gives it.
fn twin(site: &Site) -> crate::Options {
    let disk = site.disk.after(Crash::Kill, fastrand::u64(..));
    site.options().on(disk.shared(), site.tuning.clone())
}

fn assert_refused(site: &Site, store: &Store) {
    let (before, client) = (site.objects(), site.client());
    assert_fails!(client.push(store), Error::NotOwner { .. });
    assert_fails!(client.take_over(store), Error::NotOwner { .. });
    assert_eq!(site.objects(), before);
}

#[test]
fn another_store_a_fork_and_a_backup_are_refused() {
    let site = Site::new();
    let store = site.grown("/a");
    site.client().push(&store).unwrap();
    assert_refused(&site, &site.grown("/other"));
    assert_refused(&site, &store.fork(store.head(), "/fork").unwrap());
    store.backup("/backup").unwrap();
    assert_refused(&site, &site.open("/backup"));

    site.client().pull("/pulled").unwrap();
    let pulled = site.open("/pulled");
    assert_fails!(site.client().push(&pulled), Error::NotOwner { .. });
    assert_refused(&site, &pulled.fork(pulled.oldest(), "/fork of pulled").unwrap());
}

#[test]
fn a_stale_twin_is_refused_whatever_it_has_done_since() {
    for is_closed in [false, true] {
        let site = Site::new();
        let mut store = site.grown("/a");
        site.client().push(&store).unwrap();
        if is_closed {
            store.close().unwrap();
        }
        let image = twin(&site);
        if is_closed {
            store = site.open("/a");
        }
        site.commit(&store, 2);
        site.client().push(&store).unwrap();

        assert_refused(&site, &image.clone().read_only(true).open("/a").unwrap());
        let stale = image.open("/a").unwrap();
        assert_refused(&site, &stale);
        // It gets ahead in every count, and keeps no version by which the two could be compared.
        for _ in 0..3 {
            site.churn(&stale);
            assert_refused(&site, &stale);
        }
    }
}

#[test]
fn a_twin_from_before_a_rollback_is_refused() {
    let site = Site::new();
    let store = site.grown("/a");
    site.client().push(&store).unwrap();
    let image = twin(&site);
    store.rollback(store.head() - 1).unwrap();
    site.client().push(&store).unwrap();
    assert_refused(&site, &image.open("/a").unwrap());
}

#[test]
fn of_two_equal_twins_the_first_to_push_a_change_stays_the_owner() {
    let site = Site::new();
    let store = site.grown("/a");
    site.client().push(&store).unwrap();
    let moved = twin(&site).open("/a").unwrap();
    site.commit(&moved, 1);
    site.client().push(&moved).unwrap();
    site.churn(&store);
    assert_refused(&site, &store);
}

#[test]
fn the_owner_stays_the_owner_through_reopening_rollbacks_and_cleanups() {
    let site = Site::new();
    let mut store = site.grown("/a");
    for reopenings in [0, 1, 3, 200] {
        site.client().push(&store).unwrap();
        if reopenings < 200 {
            site.commit(&store, 2);
            site.client().push(&store).unwrap();
            store.rollback(store.head() - 2).unwrap();
        }
        for _ in 0..reopenings {
            drop(store);
            store = site.open("/a");
            site.commit(&store, 1);
        }
        site.churn(&store);
        // A writer that has written nothing yet pushes under the epoch before its own.
        drop(store);
        site.client().push(&site.open("/a")).unwrap();
        store = site.open("/a");
        site.commit(&store, 1);
    }
    site.client().push(&store).unwrap();
    assert_eq!(site.held(), contents(&store));
}

#[test]
fn a_power_cut_takes_nothing_from_the_owner_that_it_has_pushed() {
    for is_beside in [false, true] {
        let site = Site::new();
        let store = site.options().durability(Durability::Deferred).open("/a").unwrap();
        let beside = site.read("/a").unwrap();
        site.commit(&store, 3);
        store.commit(crate::Batch::new().put("large", noise(1, 20_000))).unwrap();
        assert_eq!(site.client().push(if is_beside { &beside } else { &store }).unwrap(), 4);
        assert_eq!(beside.head(), 0);

        let disk = site.disk.after(Crash::LoseAll, 1);
        let recovered = site.options().on(disk.shared(), site.tuning.clone()).open("/a").unwrap();
        site.commit(&recovered, 1);
        assert_eq!(site.client().push(&recovered).unwrap(), 5);
    }
}

#[test]
fn only_a_copy_of_the_latest_versions_takes_over_and_replicas_go_on() {
    let site = Site::new();
    let (old, client) = (site.grown("/old"), site.client_with(HOUR));
    client.push(&old).unwrap();
    client.pull("/behind").unwrap();
    site.commit(&old, 9);
    client.push(&old).unwrap();
    for path in ["/new", "/rival", "/follower"] {
        client.pull(path).unwrap();
    }
    let (replica, follower) =
        (client.open("/cache", 1 << 20).unwrap(), site.read("/follower").unwrap());
    assert_refused(&site, &site.open("/behind"));
    // A merge changes the files, and no version.
    old.compact().unwrap();
    client.push(&old).unwrap();

    let new = site.open("/new");
    site.churn(&new);
    drop(new);
    let new = site.open("/new");
    assert_eq!(client.take_over(&new).unwrap(), new.head());
    assert_refused(&site, &old);
    assert_refused(&site, &site.open("/rival"));

    site.commit(&new, 2);
    client.push(&new).unwrap();
    client.pull("/follower").unwrap();
    for reader in [replica, follower] {
        assert_eq!(reader.refresh().unwrap(), new.head());
        assert_eq!(contents(&reader), contents(&new));
    }
}

#[test]
fn a_prefix_with_other_objects_is_not_a_store_and_stays_untouched() {
    for name in ["notes.txt", "photos/cat.jpg", "data/table.csv", "manifests/list.json"] {
        let site = Site::new();
        site.put(name, b"somebody else's".to_vec());
        let client = site.client();
        assert_fails!(client.push(&site.grown("/a")), Error::NotAStore { .. });
        assert_fails!(client.pull("/copy"), Error::NotAStore { .. });
        assert_fails!(client.open("/cache", 1 << 20), Error::NotAStore { .. });
        assert_eq!(client.faulty.take_counts().writes, 0);
    }
}

#[test]
fn a_closed_store_is_not_pushed() {
    let site = Site::new();
    let store = site.grown("/a");
    store.close().unwrap();
    assert_fails!(site.client().push(&store), Error::Closed);
}
