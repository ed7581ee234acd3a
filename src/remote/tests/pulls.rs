//! A pulled copy is an ordinary store, and is kept as a backup is.

use super::site::*;
use crate::fs::sim::{Crash, Fault, Kind};
use crate::{Batch, Error};

#[test]
fn a_copy_follows_commits_rollbacks_and_cleanups_and_so_do_its_readers() {
    let site = Site::new();
    let (store, client) = (site.open("/a"), site.client());
    client.push(&store).unwrap();
    assert_eq!(client.pull("/copy").unwrap(), 0);
    let reader = site.read("/copy").unwrap();
    for round in 0..24 {
        let (held, held_rows) = (reader.snapshot(), rows(&reader.snapshot()).unwrap());
        match round % 8 {
            3 => store.rollback(store.head() - 2).unwrap(),
            5 => store.cleanup(store.head() - 1).unwrap(),
            6 => site.churn(&store),
            _ => site.commit(&store, 1 + round % 3),
        }
        client.push(&store).unwrap();
        assert_eq!(client.pull("/copy").unwrap(), store.head());
        assert_eq!(reader.refresh().unwrap(), store.head());
        assert_eq!(contents(&reader), contents(&store));
        assert_eq!(rows(&held).unwrap(), held_rows);
        assert!(reader.verify().unwrap().is_ok());
    }
}

#[test]
fn a_second_pull_fetches_only_what_is_new_or_lost() {
    let site = Site::new();
    let (store, client) = (site.open("/a"), site.client());
    store.commit(Batch::new().put("huge", noise(1, 500_000))).unwrap();
    site.commit(&store, 3);
    client.push(&store).unwrap();
    let pull = || {
        client.faulty.take_counts();
        client.pull("/copy").unwrap();
        assert_eq!(contents(&site.read("/copy").unwrap()), contents(&store));
        client.faulty.take_counts()
    };
    assert!(pull().fetched > 500_000);
    site.disk.record(true);
    assert_eq!(pull().requests, 1);
    let calls = Vec::from_iter(site.disk.take_moments().iter().map(|moment| moment.kind));
    assert_eq!(calls, [Kind::SyncFolder], "a pull with nothing new has written");
    site.disk.record(false);
    site.commit(&store, 3);
    client.push(&store).unwrap();
    assert!(pull().fetched < 40_000);

    let files = site.disk.files("/copy").into_iter().map(|name| format!("/copy/{name}"));
    let largest = files.max_by_key(|path| site.disk.read(path).len()).unwrap();
    site.disk.shared().folder("/".as_ref()).unwrap().remove(&largest[1..]).unwrap();
    assert!(pull().fetched > 500_000);
}

#[test]
fn a_copy_that_a_writer_has_only_merged_still_follows() {
    let site = Site::new();
    let (store, client) = (site.grown("/a"), site.client());
    for _ in 0..4 {
        site.commit(&store, 5);
        client.push(&store).unwrap();
        client.pull("/copy").unwrap();
        let copy = site.open("/copy");
        assert_eq!(contents(&copy), contents(&store));
        assert_fails!(client.pull("/copy"), Error::Locked { .. });
        copy.compact().unwrap();
    }
}

#[test]
fn a_pull_refuses_a_copy_that_was_written_to_and_any_other_store() {
    let site = Site::new();
    let (store, client) = (site.grown("/a"), site.client());
    client.push(&store).unwrap();
    client.pull("/written").unwrap();
    site.commit(&site.open("/written"), 1);
    store.backup("/backup").unwrap();
    drop(site.grown("/other"));
    for path in ["/written", "/backup", "/other", "/a"] {
        let before = site.disk.files(path);
        assert_fails!(client.pull(path), Error::InvalidInput { .. });
        assert_eq!(site.disk.files(path), before);
    }
}

#[test]
fn a_power_cut_during_a_pull_leaves_the_earlier_copy_or_the_new_one() {
    let site = Site::new();
    let (store, client) = (site.grown("/a"), site.client());
    let mut earlier = None;
    for round in 0..3 {
        client.push(&store).unwrap();
        site.disk.record(true);
        client.pull("/copy").unwrap();
        let (moments, new) = (site.disk.take_moments(), contents(&store));
        site.disk.record(false);
        let read = |disk: crate::fs::sim::SimDisk| {
            let options = site.options().on(disk.shared(), site.tuning.clone());
            options.read_only(true).open("/copy").ok().map(|copy| contents(&copy))
        };
        for (seed, moment) in (0..).zip(&moments) {
            for crash in [Crash::LoseAll, Crash::LoseSome, Crash::Kill] {
                let found = read(moment.image.after(crash, seed));
                assert!(found == earlier || found.as_ref() == Some(&new), "{}", moment.name);
            }
        }
        assert_eq!(read(site.disk.after(Crash::LoseAll, 0)).as_ref(), Some(&new));
        earlier = Some(new);
        if round == 0 { site.commit(&store, 3) } else { site.churn(&store) }
    }
}

#[test]
fn a_pull_that_is_tried_again_after_a_failed_sync_is_durable_and_leaks_nothing() {
    for is_first in [true, false] {
        let was_met = |failing: &usize| {
            let site = Site::new();
            let (store, client) = (site.grown("/a"), site.client());
            if !is_first {
                client.push(&store).and_then(|_| client.pull("/copy")).unwrap();
                site.churn(&store);
            }
            client.push(&store).unwrap();
            let (failing, mut syncs) = (*failing, 0..);
            site.disk.fail(move |call| {
                let is_counted = call.kind == Kind::SyncFolder && call.name == ".";
                (is_counted && syncs.next() == Some(failing)).then_some(Fault::Io)
            });
            let has_failed = client.pull("/copy").is_err();
            site.disk.heal();
            client.pull("/copy").and_then(|_| client.pull("/fresh")).unwrap();

            let disk = site.disk.after(Crash::LoseAll, 0);
            let options = site.options().on(disk.shared(), site.tuning.clone());
            assert_eq!(contents(&options.read_only(true).open("/copy").unwrap()), contents(&store));
            assert_eq!(site.disk.files("/copy").len(), site.disk.files("/fresh").len());
            has_failed
        };
        assert!((0..).take_while(was_met).count() >= 1);
    }
}

#[test]
fn a_reader_keeps_its_files_in_a_copy_whose_manifest_has_lost_its_second_name() {
    let site = Site::new();
    let (store, client) = (site.grown("/a"), site.client());
    let copy = || {
        client.push(&store).and_then(|_| client.pull("/pulled")).unwrap();
        store.backup("/backup").unwrap();
    };
    copy();
    let before = contents(&store);
    let readers = ["/pulled", "/backup"].map(|path| {
        site.disk.shared().folder(path.as_ref()).unwrap().remove("old/1.manifest").unwrap();
        site.read(path).unwrap()
    });
    site.churn(&store);
    copy();
    readers.iter().for_each(|reader| assert_eq!(contents(reader), before));
}

#[test]
fn a_standby_that_was_copied_by_hand_from_the_new_owner_is_refused_and_stays_whole() {
    let site = Site::new();
    let (store, client) = (site.grown("/a"), site.client());
    client.push(&store).and_then(|_| client.pull("/standby")).unwrap();
    let twin = site.disk.after(Crash::Kill, 1);
    let owner = site.open("/standby");
    client.take_over(&owner).unwrap();
    site.commit(&owner, 3);
    client.push(&owner).unwrap();

    let pulled = site.client().remote.on(twin.shared()).pull("/standby");
    assert_fails!(pulled, Error::InvalidInput { .. });
    let options = site.options().on(twin.shared(), site.tuning.clone());
    assert_eq!(contents(&options.read_only(true).open("/standby").unwrap()), contents(&store));
}
