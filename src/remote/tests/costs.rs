//! What a push sends, keeps and deletes.

use std::sync::{Arc, Mutex};
use std::time::Duration;

use super::site::*;
use crate::{Batch, Durability, Store};

fn commit_small(store: &Store, seed: u64) {
    store.commit(Batch::new().put(noise(seed, 24), noise(seed, 150))).unwrap();
}

#[test]
fn small_pushes_take_five_requests_and_leave_few_objects() {
    let site = Site::full_size();
    let (store, client) =
        (site.options().durability(Durability::Deferred).open("/a").unwrap(), site.client());
    for seed in 0..100 {
        store.commit(Batch::new().put(noise(seed, 24), noise(seed, 70_000))).unwrap();
    }
    store.compact().unwrap();
    client.push(&store).unwrap();
    let (mut sent, mut cold_requests) = (0, Vec::new());
    client.faulty.take_counts();
    for seed in 0..400 {
        commit_small(&store, seed);
        let cold = (seed % 37 == 0).then(|| site.client());
        cold.as_ref().unwrap_or(&client).push(&store).unwrap();
        cold_requests.extend(cold.map(|cold| cold.faulty.take_counts().requests));
        let counts = client.faulty.take_counts();
        // After another client's push, this one has to fetch the manifest too.
        assert!(counts.requests <= if seed % 37 == 1 { 7 } else { 5 }, "{seed}: {counts:?}");
        sent += counts.sent;
    }
    cold_requests.sort_unstable();
    assert_eq!(cold_requests[cold_requests.len() / 2], 5);
    assert!(sent / 400 < 10_000, "{} bytes for each push", sent / 400);
    assert!(site.objects().len() < 40, "{}", site.objects().len());
    let replica = client.open("/cache", 1 << 20).unwrap();
    assert_eq!(rows(&replica.snapshot()).unwrap(), rows(&store.snapshot()).unwrap());
}

#[test]
fn with_nothing_to_send_or_delete_a_push_writes_nothing() {
    for grace in [Duration::ZERO, HOUR] {
        let site = Site::new();
        let (store, client) = (site.grown("/a"), site.client_with(grace));
        for round in 0..8 {
            if round == 4 {
                site.churn(&store)
            } else {
                site.commit(&store, 1)
            }
            client.push(&store).unwrap();
        }
        if grace.is_zero() {
            client.push(&store).unwrap();
        }
        for client in [client, site.client_with(grace)] {
            client.faulty.take_counts();
            assert_eq!(client.push(&store).unwrap(), store.head());
            assert_eq!(client.push(&site.read("/a").unwrap()).unwrap(), store.head());
            assert_eq!(client.faulty.take_counts().writes, 0);
            client.push(&store).unwrap();
            assert_eq!(client.faulty.take_counts().requests, 1);
        }
    }
}

#[test]
fn what_a_rollback_frees_is_deleted_after_the_grace_and_not_before() {
    for is_cold in [false, true] {
        let site = Site::new();
        let (store, grace) = (site.grown("/a"), Duration::from_millis(300));
        let client = site.client_with(grace);
        let head = store.head();
        store.commit(Batch::new().put("huge", noise(1, 500_000))).unwrap();
        client.push(&store).unwrap();
        store.rollback(head).unwrap();
        store.compact().unwrap();
        client.clone().grace(HOUR).push(&store).unwrap();
        client.clone().grace(HOUR).push(&store).unwrap();
        assert!(site.remote_bytes() > 500_000);

        // S3 gives times in whole seconds.
        std::thread::sleep(
            grace + Duration::from_millis(if site.prefix.settings.is_empty() { 50 } else { 1000 }),
        );
        if is_cold { site.client_with(grace) } else { client }.push(&store).unwrap();
        assert!(site.remote_bytes() < 100_000, "{}", site.remote_bytes());
        assert_eq!(site.held(), contents(&store));
    }
}

#[test]
fn the_grace_is_timed_by_the_services_clock() {
    let site = Site::new();
    let store = site.grown("/a");
    let push_at = |minutes: i64| {
        let client = site.client_with(HOUR);
        // This machine's clock is a day ahead of the service's.
        client.faulty.set_clock_ahead((minutes - 24 * 60) * 60_000);
        client.push(&store).unwrap();
        site.remote_bytes() > 500_000
    };
    store.commit(Batch::new().put("huge", noise(1, 500_000))).unwrap();
    assert!(push_at(0));
    store.rollback(store.head() - 1).unwrap();
    store.compact().unwrap();
    assert!(push_at(0) && push_at(0) && push_at(59));
    assert!(!push_at(61));
}

#[test]
fn segments_that_are_mostly_dead_are_replaced() {
    let mut site = Site::new();
    site.limits.object_bytes = 1 << 20;
    let (store, client) = (site.open("/a"), site.client());
    for seed in 0..10 {
        store.commit(Batch::new().put("key", noise(seed, 70_000))).unwrap();
    }
    client.push(&store).unwrap();
    store.rollback(2).unwrap();
    store.compact().unwrap();
    client.push(&store).unwrap();
    assert!(site.remote_bytes() < store.stats().disk_bytes * 3 / 2);
    assert_eq!(site.held(), contents(&store));
}

#[test]
fn progress_rises_to_the_bytes_that_are_moved() {
    let site = Site::new();
    let (store, reports) = (site.grown("/a"), Arc::new(Mutex::new(Vec::new())));
    let noted = Arc::clone(&reports);
    let remote =
        site.client().remote.on_progress(move |done, all| noted.lock().unwrap().push((done, all)));
    let total = || {
        let reports = std::mem::take(&mut *reports.lock().unwrap());
        let (done, all) = *reports.last().unwrap();
        assert!(reports.len() > 2 && reports.is_sorted() && reports[0] == (0, all) && done == all);
        all
    };
    remote.push(&store).unwrap();
    let pushed = total();
    remote.pull("/copy").unwrap();
    assert!(total() == pushed && pushed > 20_000);
}
