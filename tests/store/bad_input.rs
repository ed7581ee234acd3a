//! Calls that are refused, each with its own error, and change nothing.

use std::fs;
use std::io::{self, ErrorKind};
use std::time::{Duration, SystemTime};

use varvemap::{Batch, Error, Options, Store};

use crate::folder::Picture;
use crate::support::*;

/// Runs refused calls on a store with the versions 20 and 30, and checks that they left no trace.
fn assert_changes_nothing(calls: impl FnOnce(&Store)) {
    let site = Site::new();
    let store = site.open();
    for version in [10, 20, 30] {
        store.commit(Batch::new().set_version(version).put(version.to_string(), "v")).unwrap();
    }
    store.cleanup(20).unwrap();
    let state = |store: &Store| {
        (store.versions(..).map(Result::unwrap).collect::<Vec<_>>(), rows(&store.snapshot()))
    };
    let before = state(&store);
    calls(&store);
    assert_eq!(state(&store), before);
    assert_eq!(put(&store, "next", "v"), 31);
    let after = state(&store);
    assert_eq!(after.1.len(), 4);
    assert_eq!(state(&site.reopen(store)), after);
}

#[test]
fn an_unknown_version_is_refused_with_the_reason() {
    let site = Site::new();
    assert_changes_nothing(|store| {
        let reasons = [(0, "cleaned up"), (10, "cleaned up"), (25, "skipped"), (31, "ahead")];
        for (asked, reason) in reasons.into_iter().chain([(u64::MAX, "ahead")]) {
            for error in [
                store.snapshot_at(asked).unwrap_err(),
                store.rollback(asked).unwrap_err(),
                store.fork(asked, &site.dir).unwrap_err(),
            ] {
                let message = error.to_string();
                assert!(
                    message.contains(reason) && message.contains(&asked.to_string()),
                    "{message}"
                );
                assert!(matches!(error, Error::UnknownVersion { oldest: 20, head: 30, .. }));
            }
        }
        assert_fails!(store.cleanup(31), Error::UnknownVersion { version: 31, .. });
        store.cleanup(10).unwrap();
    });
    assert!(!site.dir.exists());
}

#[test]
fn an_id_that_is_not_above_the_head_is_refused() {
    assert_changes_nothing(|store| {
        for id in [0, 25, 30] {
            let result = store.commit(Batch::new().set_version(id).put("k", "v"));
            assert_fails!(result, Error::VersionTooLow { version, head: 30, .. } if version == id);
            let mut bulk = store.bulk().unwrap();
            bulk.set_version(id);
            bulk.put("k", "v").unwrap();
            assert_fails!(bulk.commit(), Error::VersionTooLow { head: 30, .. });
        }
    });
}

#[test]
fn the_highest_id_works_and_has_no_successor() {
    let site = Site::new();
    let store = site.open();
    fill_to(&store, 20);
    store.commit(Batch::new().set_version(u64::MAX).set_tag("last").put("k", "v")).unwrap();
    assert_fails!(store.commit(&Batch::new()), Error::VersionTooLow { head: u64::MAX, .. });
    for oldest in [20, u64::MAX] {
        store.cleanup(oldest).unwrap();
        store.compact().unwrap();
        assert_eq!(store.versions(21..=u64::MAX).count(), 1);
        assert_eq!(store.version_by_tag("last").unwrap(), Some(u64::MAX));
        assert_eq!(text(&store.snapshot_at(u64::MAX).unwrap(), "k").unwrap(), "v");
    }
    assert_eq!(ids(&site.reopen(store)), [u64::MAX]);
}

#[test]
fn an_oversized_key_tag_or_keyspace_name_fails_the_whole_commit() {
    let (key, name) = (vec![b'k'; 65_536], "n".repeat(256));
    let fine = || Batch::new().put("fine", "v").clone();
    assert_changes_nothing(|store| {
        for batch in [fine().put(&key, "v"), fine().delete(&key), fine().set_tag(&key)] {
            assert_fails!(store.commit(batch), Error::TooLarge { size: 65_536, limit: 65_535, .. });
        }
        let mut batch = fine();
        batch.keyspace(&name).put("k", "v");
        assert_fails!(store.commit(&batch), Error::TooLarge { size: 256, limit: 255, .. });

        let bulks = [(); 4].map(|()| store.bulk().unwrap());
        let [mut put, mut delete, mut tagged, mut named] = bulks;
        assert_fails!(put.put(&key, "v"), Error::TooLarge { .. });
        assert_fails!(delete.delete(&key), Error::TooLarge { .. });
        tagged.set_tag(&key);
        named.set_keyspace(&name);
        assert_fails!(named.put("k", "v"), Error::TooLarge { limit: 255, .. });
        for bulk in [put, delete, tagged, named] {
            assert!(bulk.commit().is_err());
        }

        assert_eq!(store.get(&key).unwrap(), None);
        assert_eq!(store.version_by_tag(&key).unwrap(), None);
        assert_eq!(store.snapshot().keyspace(&name).iter().count(), 0);
    });
}

#[test]
fn the_longest_key_tag_and_keyspace_name_are_ordinary() {
    let (key, name) = (vec![0xFF; 65_535], "n".repeat(255));
    let site = Site::new();
    let store = site.open();
    let mut batch = Batch::new();
    batch.set_tag(&key).keyspace(&name).put(&key, "");
    store.cleanup(store.commit(&batch).unwrap()).unwrap();
    store.compact().unwrap();
    let store = site.reopen(store);
    assert_eq!(store.version_by_tag(&key).unwrap(), Some(1));
    assert!(collect(store.snapshot().keyspace(&name).prefix(&key)) == [(key, vec![])]);
}

#[test]
fn a_time_before_1970_or_far_ahead_keeps_the_versions_in_order() {
    let site = Site::new();
    let store = site.open();
    let years = |n: u64| Duration::from_secs(n * 365 * 86_400);
    let (early, late) = (SystemTime::UNIX_EPOCH - years(100), SystemTime::UNIX_EPOCH + years(8000));
    for time in [early, late, early] {
        store.commit(Batch::new().set_time(time)).unwrap();
    }
    let store = site.reopen(store);
    let times: Vec<_> = store.versions(..).map(|info| info.unwrap().time).collect();
    assert!(times[0] <= SystemTime::UNIX_EPOCH);
    assert_eq!(times[1..], [late, late]);
    assert_eq!(store.version_at(early - years(1)).unwrap(), None);
    assert_eq!(store.version_at(SystemTime::now()).unwrap(), Some(1));
    assert_eq!(store.version_at(late + years(1)).unwrap(), Some(3));
}

#[test]
fn a_folder_with_other_files_is_not_a_store_and_is_left_untouched() {
    for name in ["notes.txt", "photos/cat.jpg", "tmp/draft", "index/page.html", "base/1", "old/1"] {
        let site = Site::new();
        let file = site.dir.join(name);
        fs::create_dir_all(file.parent().unwrap()).unwrap();
        fs::write(&file, "mine").unwrap();
        let before = Picture::aged(site.root());
        for options in [Options::new(), Options::new().read_only(true)] {
            assert_fails!(options.open(&site.dir), Error::NotAStore { path, .. } if path == site.dir);
        }
        assert!(Store::open(&file).is_err());
        assert_eq!(Picture::of(site.root()), before, "{name}");
    }
}

#[test]
fn a_folder_with_another_programs_manifest_is_left_untouched() {
    let site = Site::new();
    fs::create_dir(&site.dir).unwrap();
    fs::write(site.dir.join("MANIFEST"), "README\nMakefile.PL\nlib/Some/Module.pm\n").unwrap();
    fs::write(site.dir.join("README"), "a Perl module").unwrap();
    let before = Picture::aged(site.root());
    assert_fails!(Store::open(&site.dir), Error::NotAStore { .. });
    assert_eq!(Picture::of(site.root()), before);
}

#[test]
fn a_folder_with_only_hidden_files_counts_as_empty() {
    let site = Site::new();
    fs::create_dir_all(site.dir.join("lost+found")).unwrap();
    fs::write(site.dir.join(".DS_Store"), "mine").unwrap();
    assert_eq!(put(&site.open(), "k", "v"), 1);
    assert_eq!(fs::read(site.dir.join(".DS_Store")).unwrap(), b"mine");
}

#[test]
fn a_missing_store_is_made_only_when_asked() {
    let site = Site::new();
    let (empty, deep) = (site.beside("empty"), site.beside("a/b/c"));
    fs::create_dir(&empty).unwrap();
    let before = Picture::aged(site.root());
    for options in [Options::new().create(false), Options::new().read_only(true)] {
        assert_fails!(options.open(&empty), Error::NotAStore { .. });
        assert_eq!(io::Error::from(options.open(&deep).unwrap_err()).kind(), ErrorKind::NotFound);
    }
    assert_eq!(Picture::of(site.root()), before);
    assert_eq!(Store::open(&deep).unwrap().head(), 0);
}

#[test]
fn every_clone_of_a_closed_store_refuses_writes_and_waits() {
    let site = Site::new();
    let store = site.open();
    fill_to(&store, 2);
    let (clone, mut bulk) = (store.clone(), store.bulk().unwrap());
    bulk.put("k", "v").unwrap();
    store.close().unwrap();

    assert_fails!(clone.commit(&Batch::new()), Error::Closed);
    assert_fails!(clone.bulk(), Error::Closed);
    assert_fails!(bulk.commit(), Error::Closed);
    assert_fails!(clone.rollback(1), Error::Closed);
    assert_fails!(clone.cleanup(2), Error::Closed);
    assert_fails!(clone.compact(), Error::Closed);
    assert_fails!(clone.sync(), Error::Closed);
    assert_fails!(clone.wait_for_change(&clone.snapshot(), PATIENCE), Error::Closed);
    clone.close().unwrap();
    assert_eq!(ids(&site.open()), [1, 2]);
}
