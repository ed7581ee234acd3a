//! Reading a remote where it lies.

use std::time::Duration;

use super::site::*;
use crate::{Batch, Error, Store};

/// 3 MB, of which each of 60 keys has 50 kB.
fn large(site: &Site) -> Store {
    let store = site.open("/a");
    for key in 0..60 {
        store.commit(Batch::new().put([key], noise(key.into(), 50_000))).unwrap();
    }
    store.compact().unwrap();
    site.client().push(&store).unwrap();
    store
}

fn check_large(replica: &Store) {
    for key in 0..60 {
        assert!(replica.get([key]).unwrap().unwrap() == noise(key.into(), 50_000));
    }
}

fn cache_files(site: &Site) -> Vec<String> {
    site.disk.files("/cache").iter().map(|name| format!("/cache/{name}")).collect()
}

#[test]
fn a_replica_follows_and_its_old_snapshots_read_on_within_the_grace() {
    let site = Site::new();
    let (store, client) = (site.grown("/a"), site.client_with(HOUR));
    client.push(&store).unwrap();
    let replica = site.client().open("/cache", 0).unwrap();
    assert_fails!(replica.commit(&Batch::new()), Error::ReadOnly);
    let mut held = Vec::new();
    for round in 0..12 {
        let seen = replica.snapshot();
        assert!(replica.wait_for_change(&seen, Duration::ZERO).unwrap().is_none());
        held.push((seen.clone(), rows(&store.snapshot()).unwrap()));
        if round % 4 == 3 {
            site.churn(&store)
        } else {
            site.commit(&store, 1)
        }
        client.push(&store).unwrap();
        assert_eq!(replica.head(), seen.version());
        let head = replica.wait_for_change(&seen, Duration::ZERO).unwrap().unwrap();
        assert_eq!(rows(&head).unwrap(), rows(&store.snapshot()).unwrap());
    }
    assert_eq!(contents(&replica), contents(&store));
    replica.close().unwrap();
    held.iter().for_each(|(snapshot, expected)| assert_eq!(&rows(snapshot).unwrap(), expected));
}

#[test]
fn a_snapshot_that_outlives_the_grace_follows_merged_bytes_and_expires_with_dropped_ones() {
    let site = Site::new();
    let (store, client) = (site.open("/a"), site.client());
    store.commit(Batch::new().put("kept", noise(1, 100_000))).unwrap();
    store.commit(Batch::new().put("dropped", noise(2, 100_000))).unwrap();
    store.compact().unwrap();
    client.push(&store).unwrap();
    let replica = site.client().open("/cache", 0).unwrap();
    // Losing the segments has the next push send the same bytes in others, as a merge does.
    let segments = site.objects().into_iter().filter(|object| object.size > 4_000);
    segments.for_each(|object| site.delete(&object.name));
    client.push(&store).unwrap();
    assert!(replica.get("kept").unwrap().unwrap() == noise(1, 100_000));

    store.rollback(1).unwrap();
    store.compact().unwrap();
    client.push(&store).unwrap();
    assert_fails!(replica.get("dropped"), Error::Expired { .. });
    assert_eq!(replica.refresh().unwrap(), 1);
    assert_eq!(contents(&replica), contents(&store));
}

#[test]
fn a_read_fetches_a_small_part_and_the_cache_serves_it_to_the_next_handle() {
    let site = Site::full_size();
    let (_store, client) = (large(&site), site.client());
    let replica = client.open("/cache", 1 << 30).unwrap();
    assert!(replica.snapshot_at(20).unwrap().get([7]).unwrap().is_some());
    assert!(client.faulty.take_counts().fetched < 300_000);
    check_large(&replica);
    drop(replica);

    let replica = client.open("/cache", 1 << 30).unwrap();
    client.faulty.take_counts();
    check_large(&replica);
    assert_eq!(client.faulty.take_counts().requests, 0);
}

#[test]
fn reading_in_order_fetches_ahead() {
    let site = Site::full_size();
    let (store, client) = (site.open("/a"), site.client());
    store.commit(Batch::new().put("huge", noise(1, 4 << 20))).unwrap();
    client.push(&store).unwrap();
    let replica = client.open("/cache", 0).unwrap();
    client.faulty.take_counts();
    let mut bytes = Vec::new();
    let mut reader = replica.snapshot().reader("huge").unwrap().unwrap();
    std::io::Read::read_to_end(&mut reader, &mut bytes).unwrap();
    assert!(bytes == noise(1, 4 << 20));
    let requests = client.faulty.take_counts().requests;
    assert!(requests <= 10, "{requests}");
}

#[test]
fn the_cache_stays_within_its_bytes_also_when_they_shrink() {
    let site = Site::full_size();
    let _store = large(&site);
    for bytes in [2_000_000, 300_000, 17_000, 1_000, 0] {
        check_large(&site.client().open("/cache", bytes).unwrap());
        let used: usize = cache_files(&site).iter().map(|path| site.disk.read(path).len()).sum();
        assert!(
            (bytes.saturating_sub(34_000)..=bytes).contains(&(used as u64)),
            "{used} of {bytes}"
        );
    }
}

#[test]
fn a_damaged_shared_or_full_cache_does_no_harm() {
    let site = Site::full_size();
    let _store = large(&site);
    let open = || site.client().open("/cache", 8 << 20).unwrap();
    let damages: [fn(&mut Vec<u8>); 4] = [
        |bytes| bytes.iter_mut().step_by(1_000).for_each(|byte| *byte ^= 1),
        |bytes| bytes.truncate(bytes.len() / 2),
        |bytes| bytes.fill(0xFF),
        |bytes| _ = bytes.drain(..16_392.min(bytes.len() / 2)),
    ];
    for (damage, file) in damages.into_iter().flat_map(|damage| [(damage, 0), (damage, 1)]) {
        check_large(&open());
        site.disk.damage(&cache_files(&site)[file], damage);
        check_large(&open());
    }
    let small = || check_large(&site.client().open("/shared", 1 << 20).unwrap());
    std::thread::scope(|scope| _ = [scope.spawn(small), scope.spawn(small)]);

    let replica = site.client().open("/full", 8 << 20).unwrap();
    site.disk.set_room(Some(0));
    check_large(&replica);
}

#[test]
fn a_replica_can_be_verified_backed_up_forked_and_pushed_elsewhere() {
    let (site, elsewhere) = (Site::new(), Site::new());
    let store = site.grown("/a");
    site.client().push(&store).unwrap();
    let replica = site.client().open("/cache", 1 << 20).unwrap();
    assert!(replica.verify().unwrap().is_ok());
    assert_eq!(replica.stats().versions, store.stats().versions);
    replica.backup("/backup").unwrap();
    assert_eq!(contents(&site.open("/backup")), contents(&store));
    assert_eq!(contents(&replica.fork(store.head(), "/fork").unwrap()), contents(&store));
    elsewhere.client().push(&replica).unwrap();
    assert_eq!(elsewhere.held(), contents(&store));
}
