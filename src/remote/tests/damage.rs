//! Damaged and missing objects, and damage on the pusher's own disk.

use twox_hash::XxHash3_64;

use super::site::*;
use crate::remote::address::Address;
use crate::remote::manifest;
use crate::remote::manifest_log::ManifestLog;
use crate::remote::service::Service;
use crate::{Error, Result, Store};

/// A store that was pushed several times, and what it held before its last push.
fn pushed(site: &Site) -> (Store, Contents) {
    let (store, client) = (site.grown("/a"), site.client_with(HOUR));
    for count in [0, 3, 1] {
        site.commit(&store, count);
        client.push(&store).unwrap();
    }
    let before = contents(&store);
    site.commit(&store, 1);
    client.push(&store).unwrap();
    (store, before)
}

#[test]
fn each_damaged_or_missing_object_gives_the_right_data_or_corrupt_with_its_name() {
    let site = Site::new();
    let (store, before) = pushed(&site);
    let (objects, right, mut noticed) = (site.objects(), contents(&store), 0);
    for (index, object) in objects.iter().enumerate() {
        let (name, bytes) = (&object.name, site.get(&object.name));
        let flipped = |at: usize| {
            let mut bytes = bytes.clone();
            bytes[at] ^= 0x10;
            Some(bytes)
        };
        let neighbour = site.get(&objects[(index + 1) % objects.len()].name);
        let (middle, last) = (bytes.len() / 2, bytes.len() - 1);
        let cut = |len: usize| Some(bytes[..len].to_vec());
        for damaged in [
            None,
            cut(0),
            cut(middle),
            cut(last),
            flipped(9),
            flipped(middle),
            flipped(last),
            Some(neighbour),
        ] {
            // Nothing shows that the latest manifest ever was, so its loss leaves the state before.
            let is_latest_lost = damaged.is_none() && index == objects.len() - 1;
            match damaged {
                Some(bytes) => site.put(name, bytes),
                None => site.delete(name),
            }
            for read in [site.pulled(), site.in_place()] {
                match read {
                    Ok(read) => assert_eq!(&read, if is_latest_lost { &before } else { &right }),
                    Err(Error::Corrupt { path, .. }) if path.ends_with(name) => noticed += 1,
                    Err(error) => panic!("{name}: {error}"),
                }
            }
        }
        site.put(name, bytes);
    }
    assert!(noticed > 50, "{noticed}");
}

#[test]
fn whoever_has_seen_a_manifest_notices_its_loss() {
    let site = Site::new();
    let _store = pushed(&site);
    let (client, latest) = (site.client(), site.objects().pop().unwrap().name);
    let replica = client.open("/cache", 0).unwrap();
    client.pull("/copy").unwrap();
    site.delete(&latest);
    assert_fails!(replica.refresh(), Error::Corrupt { path, .. } if path.ends_with(&latest));
    assert_fails!(site.client().pull("/copy"), Error::Corrupt { path, .. } if path.ends_with(&latest));

    let manifests = site.objects().into_iter().filter(|it| it.name.starts_with("manifests"));
    manifests.for_each(|object| site.delete(&object.name));
    assert_fails!(site.pulled(), Error::Corrupt { .. });
    assert_fails!(site.client().push(&site.grown("/b")), Error::Corrupt { .. });
}

#[test]
fn a_push_with_nothing_new_sends_a_lost_segment_again() {
    let site = Site::new();
    let (store, _) = pushed(&site);
    let largest = site.objects().into_iter().max_by_key(|object| object.size).unwrap();
    site.delete(&largest.name);
    assert_fails!(site.pulled(), Error::Corrupt { .. });
    site.client().push(&store).unwrap();
    assert_eq!(site.held(), contents(&store));
}

#[test]
fn damage_in_the_store_does_not_reach_the_remote() {
    let site = Site::new();
    let (store, _) = pushed(&site);
    let (good, value) = (contents(&store), noise(99, 100));
    store.commit(crate::Batch::new().put("key", &value)).unwrap();
    site.commit(&store, 1);
    store.close().unwrap();
    for file in site.disk.files("/a") {
        site.disk.damage(format!("/a/{file}"), |bytes| {
            bytes.windows(value.len()).position(|it| it == value).inspect(|at| bytes[*at] ^= 1);
        });
    }
    assert_fails!(site.client().push(&site.read("/a").unwrap()), Error::Corrupt { path, .. } if path.starts_with("/a"));
    assert_eq!(site.held(), good);
}

/// Changes the latest manifest, and gives it a checksum that fits.
fn forge(site: &Site, change: impl FnOnce(&mut Vec<u8>)) {
    let name = site.objects().pop().unwrap().name;
    let mut bytes = site.get(&name);
    bytes.truncate(bytes.len() - 8);
    change(&mut bytes);
    bytes.extend(XxHash3_64::oneshot(&bytes).to_le_bytes());
    site.put(&name, bytes);
}

#[test]
fn a_later_layout_is_refused_and_not_changed() {
    let site = Site::new();
    let (store, _) = pushed(&site);
    forge(&site, |bytes| bytes[8] += 1);
    let client = site.client();
    assert_fails!(client.pull("/copy"), Error::UnsupportedFormat { .. });
    assert_fails!(client.open("/cache", 0), Error::UnsupportedFormat { .. });
    assert_fails!(client.push(&store), Error::UnsupportedFormat { .. });
    assert_eq!(client.faulty.take_counts().writes, 0);
}

#[test]
fn a_manifest_with_a_good_checksum_and_wrong_bytes_causes_no_panic() {
    let mut site = Site::new();
    // The whole state is then in the manifest.
    site.limits.delta_bytes = u64::MAX;
    let _store = pushed(&site);
    let name = site.objects().pop().unwrap().name;
    let (good, mut random, mut refused) = (site.get(&name), fastrand::Rng::with_seed(1), 0);
    for _ in 0..150 {
        site.put(&name, good.clone());
        forge(&site, |bytes| {
            let at = random.usize(12..bytes.len());
            bytes[at] = random.u8(..);
        });
        let pulled: Result<_> = site.client().pull(site.new_path());
        refused += usize::from(pulled.is_err()) + usize::from(site.in_place().is_err());
    }
    assert!(refused > 50, "{refused}");
}

#[test]
fn a_pull_writes_no_file_that_is_not_a_stores_own() {
    let site = Site::new();
    let _store = pushed(&site);
    let address = Address::parse(&site.prefix.url).unwrap();
    let client = std::sync::Arc::new(site.client().faulty);
    let log = ManifestLog::new(Service::new(&address, client).unwrap().into());
    let head = log.expect_latest().unwrap();
    let mut state = head.state.clone();
    state.files[0].file.name = "../outside".into();
    log.publish(Some(&head), state, head.manifest.inline.clone(), &site.limits).unwrap();
    let name = manifest::name(head.number() + 1);
    assert_fails!(site.client().pull("/in/copy"), Error::Corrupt { path, .. } if path.ends_with(&name));
    assert!(!site.disk.files("/").iter().any(|file| file.contains("outside")));
}

/// Cuts the oldest update file of the closed store `/a`. An index covers it, so the store opens.
fn cut_the_oldest_file_of_format_1(site: &Site, len: usize) {
    let files = site.disk.files("/a").into_iter().filter(|name| name.ends_with(".update"));
    site.disk.damage(format!("/a/{}", files.min().unwrap()), |bytes| bytes.truncate(len));
}

#[test]
fn a_file_of_format_1_that_is_cut_short_reaches_neither_the_remote_nor_a_backup() {
    for (len, is_sent) in [(100, true), (0, true), (0, false)] {
        // At this size the files are too few to be repacked, so no manifest has their lengths.
        let mut site = Site::full_size();
        site.disk = crate::tests::fixture::frozen_format1("/a");
        let (store, client) = (site.open("/a"), site.client());
        let before = contents(&store);
        if is_sent {
            client.push(&store).and_then(|_| store.backup("/backup")).unwrap();
        }
        site.commit(&store, 1);
        store.close().unwrap();
        cut_the_oldest_file_of_format_1(&site, len);

        let store = site.open("/a");
        assert_fails!(client.push(&store), Error::Corrupt { .. });
        assert_fails!(store.backup("/backup"), Error::Corrupt { .. });
        if is_sent {
            assert_eq!(site.held(), before);
            assert_eq!(contents(&site.read("/backup").unwrap()), before);
        }
    }
}

#[test]
fn a_backup_keeps_its_whole_copy_of_a_file_of_format_1_that_was_listed_and_then_cut() {
    let mut site = Site::new();
    site.disk = crate::tests::fixture::frozen_format1("/a");
    let store = site.open("/a");
    store.backup("/backup").unwrap();
    site.commit(&store, 1);
    let whole = contents(&store);
    store.close().unwrap();
    cut_the_oldest_file_of_format_1(&site, 100);

    let store = site.open("/a");
    assert_fails!(store.backup("/fresh"), Error::Corrupt { .. });
    store.backup("/backup").unwrap();
    assert_eq!(contents(&site.read("/backup").unwrap()), whole);
}
