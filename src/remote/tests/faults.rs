//! Each request of each call fails in turn, with nobody else at work.

use super::bucket::s3_port;
use super::faulty::Fault::{self, *};
use super::site::*;
use crate::{Batch, Error, Result};

const FAILURES: [Fault; 5] = [Fail, CutOff, LoseReply, Repeat, ArriveLate];

/// A request that is only sent twice must go unnoticed. Any other fault may give `Io`.
fn check_outcome<T>(outcome: &Result<T>, fault: Fault) {
    if let Err(error) = outcome {
        assert!(matches!(error, Error::Io { .. }) && fault != Repeat, "{error}");
    }
}

#[test]
fn a_failed_first_push_leaves_nothing_or_all_and_any_store_can_follow_it() {
    at_each_request(&FAILURES, |index, fault| {
        let site = Site::new();
        let (store, client) = (site.grown("/a"), site.client());
        let outcome = client.with_fault(index, fault, || client.push(&store), || {})?;
        check_outcome(&outcome, fault);
        match site.pulled() {
            Ok(held) => assert_eq!(held, contents(&store)),
            Err(error) => {
                assert!(matches!(error, Error::NotAStore { .. }) && outcome.is_err(), "{error}");
                let next = if index % 2 == 0 { store } else { site.grown("/b") };
                site.client().push(&next).unwrap();
                assert_eq!(site.held(), contents(&next));
            }
        }
        Some(())
    });
}

#[test]
fn a_failed_push_leaves_the_old_state_or_the_new_and_the_next_leaves_no_litter() {
    at_each_request(&FAILURES, |index, fault| {
        let site = Site::new();
        let (store, client) = (site.grown("/a"), site.client());
        site.client().push(&store).unwrap();
        let old = contents(&store);
        site.churn(&store);
        let outcome = client.with_fault(index, fault, || client.push(&store), || {})?;
        check_outcome(&outcome, fault);
        let held = site.held();
        assert!(held == contents(&store) || held == old && outcome.is_err(), "{held:?}");

        site.commit(&store, 1);
        assert_eq!(client.push(&store).unwrap(), store.head());
        client.push(&store).unwrap();
        assert_eq!(site.pulled().unwrap(), contents(&store));
        let data = site.objects().into_iter().filter(|object| object.name.starts_with("data"));
        assert!(data.map(|object| object.size).sum::<u64>() < store.stats().disk_bytes * 3 / 2);
        Some(())
    });
}

#[test]
fn a_failed_takeover_leaves_one_owner_and_can_be_tried_again() {
    at_each_request(&FAILURES, |index, fault| {
        let site = Site::new();
        let (old, client) = (site.grown("/old"), site.client());
        site.client().push(&old).unwrap();
        site.client().pull("/new").unwrap();
        let new = site.open("/new");
        site.commit(&new, 3);
        let outcome = client.with_fault(index, fault, || client.take_over(&new), || {})?;
        check_outcome(&outcome, fault);
        let held = site.pulled().unwrap();
        assert!(held == contents(&new) || held == contents(&old) && outcome.is_err());
        assert_eq!(site.client().push(&old).is_ok(), held == contents(&old));

        client.take_over(&new).unwrap();
        assert_fails!(site.client().push(&old), Error::NotOwner { .. });
        assert_eq!(site.in_place().unwrap(), contents(&new));
        Some(())
    });
}

#[test]
fn a_failed_pull_leaves_the_earlier_copy_whole() {
    let site = Site::new();
    let store = site.grown("/a");
    let (old, copies) = (contents(&store), Vec::from_iter((0..60).map(|_| site.new_path())));
    let first = site.client();
    first.push(&store).unwrap();
    copies.iter().for_each(|copy| _ = first.pull(copy).unwrap());
    site.commit(&store, 30);
    store.settle().unwrap();
    first.push(&store).unwrap();
    let mut copies = copies.iter();
    at_each_request(&[Fail, CutOff, LoseReply], |index, fault| {
        let (client, copy, fresh) = (site.client(), copies.next().unwrap(), site.new_path());
        let outcome = client.with_fault(index, fault, || client.pull(copy), || {})?;
        assert_fails!(outcome, Error::Io { .. });
        assert_eq!(contents(&site.read(copy).unwrap()), old);

        let client = site.client();
        let outcome = client.with_fault(index, fault, || client.pull(&fresh), || {}).unwrap();
        assert!(outcome.is_err() && site.read(&fresh).is_err());
        for path in [copy, &fresh] {
            client.pull(path).unwrap();
            assert_eq!(contents(&site.read(path).unwrap()), contents(&store));
        }
        Some(())
    });
}

#[test]
fn a_failed_read_in_place_is_an_error_and_the_next_one_works() {
    let site = Site::new();
    let store = site.grown("/a");
    site.client().push(&store).unwrap();
    at_each_request(&[Fail, CutOff, LoseReply], |index, fault| {
        let (client, cache, mut replica) = (site.client(), site.new_path(), None);
        let read = || try_contents(replica.insert(client.open(&cache, 1 << 20)?));
        assert_fails!(client.with_fault(index, fault, read, || {})?, Error::Io { .. });
        let replica = replica.unwrap_or_else(|| client.open(&cache, 1 << 20).unwrap());
        assert_eq!(contents(&replica), contents(&store));
        Some(())
    });
}

#[test]
fn the_push_after_a_cut_off_one_sends_only_the_rest() {
    let site = Site::new();
    let (store, client) = (site.open("/a"), site.client());
    store.commit(Batch::new().put("large", noise(1, 200_000))).unwrap();
    for seed in 0..100 {
        store.commit(Batch::new().put("small", noise(seed, 2_000))).unwrap();
    }
    assert!(client.with_fault(40, CutOff, || client.push(&store), || {}).unwrap().is_err());
    let arrived = site.remote_bytes();
    assert!(arrived > 100_000, "{arrived}");

    site.commit(&store, 5);
    let next = site.client();
    next.push(&store).unwrap();
    let (sent, all) = (next.faulty.take_counts().sent, site.remote_bytes());
    assert!(sent < all - arrived * 9 / 10, "{sent} of {all}, after {arrived}");
    assert_eq!(site.held(), contents(&store));
}

#[test]
fn a_file_that_goes_in_parts_arrives_whole_or_not_at_all() {
    // S3 takes no small parts, so there one case is all that time allows.
    let (part, requests) = if s3_port().is_some() { (5 << 20, 8..9) } else { (16 << 10, 5..14) };
    for (index, fault) in requests.flat_map(|index| [(index, Fail), (index, LoseReply)]) {
        let mut site = Site::new();
        (site.limits.part_bytes, site.limits.object_bytes) = (part, 3 * part);
        let (store, client) = (site.open("/a"), site.client());
        store.commit(Batch::new().put("large", noise(1, 5 * part as usize))).unwrap();
        let outcome = client.with_fault(index, fault, || client.push(&store), || {}).unwrap();
        assert_fails!(outcome, Error::Io { .. });
        assert_fails!(site.pulled(), Error::NotAStore { .. });
        client.push(&store).unwrap();
        assert!(client.faulty.take_counts().parts >= 6);
        assert_eq!(site.held(), contents(&store));
    }
}

#[test]
fn a_failed_deletion_is_told_once_and_does_not_make_each_idle_push_list_everything() {
    let site = Site::new();
    let (store, client) = (site.grown("/a"), site.client());
    client.push(&store).unwrap();
    site.put("data/0-0123456789abcdef", vec![1]);
    // It lists the manifests, the data and the manifests again.
    assert_fails!(
        client.with_fault(3, Fail, || client.push(&store), || {}).unwrap(),
        Error::Io { .. }
    );
    assert_eq!(client.faulty.take_counts().writes, 1);
    client.push(&store).unwrap();
    assert_eq!(client.faulty.take_counts().requests, 1);
}

#[test]
fn a_service_that_ignores_create_only_writes_is_refused() {
    let site = Site::new();
    let client = site.client();
    client.faulty.ignore_create_only();
    assert_fails!(client.push(&site.grown("/a")), Error::Io { source, .. } if source.to_string().contains("create-only"));
    assert_eq!(site.objects(), []);
}
