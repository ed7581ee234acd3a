//! Rollback, cleanup and snapshots, in the cases that stores like this one have got wrong.

use std::ops::Bound::{Excluded, Included, Unbounded};
use std::ops::{RangeBounds, RangeInclusive};
use std::time::{Duration, SystemTime};

use varvemap::{Batch, Error, Io, Retention, Snapshot, Store, Version};

use crate::support::*;

/// Each version overwrites one key, and adds one that only this branch has.
fn commit_branch(store: &Store, branch: &str, versions: RangeInclusive<Version>) {
    for version in versions {
        let name = format!("{branch}/{version:03}");
        let made = store.commit(Batch::new().set_tag(&name).put("tip", &name).put(&name, branch));
        assert_eq!(made.unwrap(), version);
    }
}

/// Asserts a state in which the versions up to 50 are of the trunk, and the rest of `branch`.
#[track_caller]
fn assert_branch(snapshot: &Snapshot, branch: &str) {
    let branch_of = |version| if version <= 50 { "trunk" } else { branch };
    let name = |version| format!("{}/{version:03}", branch_of(version));
    let versions = 1..=snapshot.version();
    let mut expected: Rows = versions.map(|v| (name(v).into(), branch_of(v).into())).collect();
    expected.insert("tip".into(), name(snapshot.version()).into());
    assert_eq!(rows(snapshot), expected);
    for key in ["tip", "old/051", "old/100", "new/051", "new/100"] {
        assert_eq!(
            snapshot.get(key).unwrap().map(Vec::from).as_ref(),
            expected.get(key.as_bytes())
        );
    }
    for (version, value) in snapshot.history("tip").map(Result::unwrap) {
        assert_eq!(value.unwrap(), name(version).as_bytes());
    }
    assert_eq!(snapshot.info().unwrap().tag.unwrap(), name(snapshot.version()).as_bytes());
}

fn with_old_branch(site: &Site) -> Store {
    let store = site.open();
    commit_branch(&store, "trunk", 1..=50);
    commit_branch(&store, "old", 51..=100);
    store
}

#[test]
fn nothing_of_a_rolled_back_branch_is_seen_under_its_reused_ids() {
    let site = Site::new();
    let store = with_old_branch(&site);
    let reader = read_only(&site.dir);
    let check = |store: &Store, head: Version, branch: &str| {
        for store in [store, &reader] {
            assert_eq!(store.refresh().unwrap(), head);
            assert_eq!(ids(store), Vec::from_iter(1..=head));
            assert_eq!(store.version_by_tag("old/075").unwrap().is_some(), branch == "old");
            for version in (1..=head).rev().step_by(7) {
                assert_branch(&store.snapshot_at(version).unwrap(), branch);
            }
        }
    };
    store.compact().unwrap();
    check(&store, 100, "old");
    store.rollback(50).unwrap();
    check(&store, 50, "new");
    for version in 51..=100 {
        commit_branch(&store, "new", version..=version);
        assert_branch(&store.snapshot(), "new");
    }
    check(&store, 100, "new");
    store.compact().unwrap();
    check(&store, 100, "new");
    check(&site.reopen(store), 100, "new");
}

#[test]
fn rollback_to_a_delete_leaves_the_key_absent() {
    for merge_first in [false, true] {
        let site = Site::new();
        let store = site.open();
        put(&store, "k", "first");
        store.commit(Batch::new().delete("k")).unwrap();
        put(&store, "k", "third");
        if merge_first {
            fill_to(&store, 20);
            store.compact().unwrap();
        }
        store.rollback(2).unwrap();
        assert_eq!(store.get("k").unwrap(), None);
        fill_to(&store, 20);
        store.compact().unwrap();
        assert_eq!(store.get("k").unwrap(), None);
        assert_eq!(store.snapshot().prefix("k").count(), 0);
        assert_eq!(text(&store.snapshot_at(1).unwrap(), "k").unwrap(), "first");
    }
}

#[test]
fn a_delete_hides_a_value_that_is_already_in_the_base() {
    let site = Site::new();
    let store = site.open();
    store.commit(Batch::new().put("k", "first").put("ballast", noise(1, 1 << 20))).unwrap();
    store.cleanup(1).unwrap();
    store.compact().unwrap();
    fill_to(&store, 199);
    // Enough to be worth a new file on top of the base, and too little to have that written again.
    store.commit(Batch::new().delete("k").put("more", noise(2, 160 << 10))).unwrap();
    store.cleanup(200).unwrap();
    eventually("the update files are merged into the base", || {
        assert_eq!(store.get("k").unwrap(), None);
        store.stats().update_files == 0
    });
    assert_eq!(store.stats().base_files, 2);
    let store = site.reopen(store);
    assert_eq!(store.get("k").unwrap(), None);
    store.compact().unwrap();
    assert_eq!(store.snapshot().prefix("k").count(), 0);
}

#[test]
fn cleanup_keeps_a_value_that_was_written_before_it() {
    let site = Site::new();
    let store = site.open();
    put(&store, "k", "first");
    fill_to(&store, 19);
    put(&store, "k", "second");
    store.cleanup(10).unwrap();
    let check = |store: &Store| {
        for version in 10..=20 {
            let expected = if version < 20 { "first" } else { "second" };
            assert_eq!(text(&store.snapshot_at(version).unwrap(), "k").unwrap(), expected);
        }
        assert_fails!(store.snapshot_at(9), Error::UnknownVersion { oldest: 10, .. });
        let history = store.snapshot().history("k").map(|change| change.unwrap().0);
        assert_eq!(history.collect::<Vec<_>>(), [20, 10]);
    };
    check(&store);
    store.compact().unwrap();
    check(&store);
    check(&site.reopen(store));
}

#[test]
fn a_rollback_holds_without_another_commit() {
    let site = Site::new();
    let store = with_old_branch(&site);
    store.rollback(50).unwrap();
    drop(store);
    let store = site.open();
    assert_eq!(store.head(), 50);
    assert_branch(&store.snapshot(), "none");
}

#[test]
fn rollback_reaches_the_head_the_empty_store_and_the_oldest_but_no_gap() {
    let site = Site::new();
    let store = site.open();
    let commit_all = || {
        for version in [10, 20, 30] {
            store.commit(Batch::new().set_version(version).put("k", version.to_string())).unwrap();
        }
    };
    commit_all();
    let head = store.snapshot().info().unwrap();
    store.rollback(30).unwrap();
    assert_fails!(store.rollback(25), Error::UnknownVersion { version: 25, .. });
    assert_eq!(store.snapshot().info().unwrap(), head);

    store.rollback(0).unwrap();
    assert_eq!((store.head(), ids(&store), rows(&store.snapshot())), (0, vec![], Rows::new()));

    commit_all();
    store.cleanup(25).unwrap();
    store.compact().unwrap();
    assert_fails!(store.rollback(0), Error::UnknownVersion { oldest: 20, .. });
    store.rollback(store.oldest()).unwrap();
    assert_eq!((ids(&store), text(&store.snapshot(), "k").unwrap()), (vec![20], "20".into()));
}

#[test]
fn a_genesis_version_replaces_the_empty_one() {
    let site = Site::new();
    let store = site.open();
    let empty = store.snapshot();
    assert_eq!(store.commit(Batch::new().set_version(0).put("k", "genesis")).unwrap(), 0);
    assert_eq!(put(&store, "k", "next"), 1);
    store.rollback(0).unwrap();
    let store = site.reopen(store);
    assert_eq!((ids(&store), text(&store.snapshot(), "k").unwrap()), (vec![0], "genesis".into()));
    assert_fails!(store.commit(Batch::new().set_version(0)), Error::VersionTooLow { .. });
    assert_eq!(text(&empty, "k"), None);
}

#[test]
fn an_open_iterator_finishes_with_its_own_data() {
    for io in [Io::Mmap, Io::Pread] {
        let site = Site::new();
        with_old_branch(&site).close().unwrap();
        let expected = collect(read_only(&site.dir).snapshot().iter());
        let store = deferred().io(io).open(&site.dir).unwrap();
        let mut iter = store.snapshot().iter();
        assert_eq!(iter.next().unwrap().unwrap().0, expected[0].0);

        store.rollback(50).unwrap();
        commit_branch(&store, "new", 51..=100);
        store.compact().unwrap();
        assert_eq!(iter.next_back().unwrap().unwrap().0, expected[100].0);
        store.cleanup(100).unwrap();
        store.compact().unwrap();
        assert_eq!(collect(iter), expected[1..100]);
    }
}

#[test]
fn a_snapshot_outlives_close_reopen_cleanup_and_compaction() {
    for io in [Io::Mmap, Io::Pread] {
        let site = Site::new();
        with_old_branch(&site).close().unwrap();
        // A new handle has opened few files, so the snapshot depends on their names.
        let store = deferred().io(io).open(&site.dir).unwrap();
        let snapshot = store.snapshot_at(80).unwrap();
        let store = site.reopen(store);
        store.rollback(50).unwrap();
        commit_branch(&store, "new", 51..=100);
        store.cleanup(100).unwrap();
        store.compact().unwrap();
        site.reopen(store).compact().unwrap();
        assert_branch(&snapshot, "old");
    }
}

#[test]
fn edge_keys_and_ranges_read_as_in_a_btree_map() {
    let keys: [&[u8]; 10] = [
        b"",
        b"\0",
        b"a",
        b"a\0",
        b"a\0\0",
        b"b",
        b"\xff",
        b"\xff\xfe",
        b"\xff\xff",
        b"\xff\xff\xff",
    ];
    let site = Site::new();
    let store = site.open();
    let model: Rows = keys.iter().map(|key| (key.to_vec(), key.repeat(2))).collect();
    for (key, value) in &model {
        let mut batch = Batch::new();
        batch.put(key, value).keyspace("\0").put(key, "next door");
        store.commit(&batch).unwrap();
    }
    let matching = |keep: &dyn Fn(&[u8]) -> bool| -> Vec<_> {
        model.clone().into_iter().filter(|(key, _)| keep(key)).collect()
    };
    let bounds = keys.into_iter().flat_map(|key| [Included(key), Excluded(key)]).chain([Unbounded]);

    let check = |snapshot: Snapshot| {
        for key in keys {
            assert_eq!(snapshot.get(key).unwrap().unwrap(), model[key]);
            assert_eq!(collect(snapshot.prefix(key)), matching(&|other| other.starts_with(key)));
        }
        for range in bounds.clone().flat_map(|start| bounds.clone().map(move |end| (start, end))) {
            let mut expected =
                matching(&|key| RangeBounds::<[u8]>::contains(&range, key)).into_iter();
            let mut iter = snapshot.range(range).map(|row| row.unwrap().0.to_vec());
            for _ in 0..=keys.len() / 2 {
                assert_eq!(iter.next(), expected.next().map(|row| row.0), "{range:?}");
                assert_eq!(iter.next_back(), expected.next_back().map(|row| row.0), "{range:?}");
            }
        }
        assert_eq!(snapshot.range("b".."a").count(), 0);
    };
    check(store.snapshot());
    store.compact().unwrap();
    check(store.snapshot());
    store.cleanup(store.head()).unwrap();
    store.compact().unwrap();
    check(store.snapshot());
}

#[test]
fn retention_by_count_runs_by_itself_and_counts_versions_not_ids() {
    let site = Site::new();
    let store = deferred().retention(Retention::Versions(3)).open(&site.dir).unwrap();
    for version in (10..=100).step_by(10) {
        store.commit(Batch::new().set_version(version)).unwrap();
    }
    eventually("three versions are left", || store.oldest() >= 80);
    assert_eq!(ids(&store), [80, 90, 100]);
}

#[test]
fn retention_by_age_runs_by_itself_and_never_drops_the_head() {
    let site = Site::new();
    let hours = |n: u64| Duration::from_secs(n * 3600);
    let store = deferred().retention(Retention::Age(hours(25))).open(&site.dir).unwrap();
    for age in [40, 30, 20, 10] {
        store.commit(Batch::new().set_time(SystemTime::now() - hours(age))).unwrap();
    }
    eventually("the first version goes", || store.oldest() >= 2);
    assert_eq!(ids(&store), [2, 3, 4]);
    store.close().unwrap();

    let store = deferred().retention(Retention::Age(Duration::ZERO)).open(&site.dir).unwrap();
    eventually("only the head is left", || ids(&store) == [4]);
}
