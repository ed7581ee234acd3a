//! Disk space that nothing can reach returns by itself. No test here calls `compact` to get it.

use varvemap::{Batch, Retention, Store};

use crate::folder::data_bytes;
use crate::support::*;

const KEYS: u64 = 2000;
const VALUE: usize = 1000;
const ALL: u64 = KEYS * VALUE as u64;

fn write_keys(store: &Store, seed: u64, keep: impl Fn(u64) -> bool) -> u64 {
    let mut batch = Batch::new();
    for key in (0..KEYS).filter(|&key| keep(key)) {
        batch.put(key.to_be_bytes(), noise(seed * KEYS + key, VALUE));
    }
    store.commit(&batch).unwrap()
}

fn with_base(site: &Site) -> Store {
    let store = site.open();
    store.cleanup(write_keys(&store, 0, |_| true)).unwrap();
    store.compact().unwrap();
    store
}

/// Makes data unreachable, and waits until only `live` bytes of values take room: once in the
/// same handle, and once after a restart that comes before any of the work can be done.
fn assert_space_returns(live: u64, make_dead: impl Fn(&Store)) {
    for restart in [false, true] {
        let site = Site::new();
        let mut store = with_base(&site);
        make_dead(&store);
        let expected = rows(&store.snapshot());
        if restart {
            store = site.reopen(store);
        }
        // A quarter of the base may be dead, and each row takes some room beside its value.
        let limit = live * 4 / 3 + live / 10 + 20_000;
        eventually("the space returns", || data_bytes(&site.dir) < limit);
        assert!(rows(&store.snapshot()) == expected);
        assert_sound(&store);
    }
}

#[test]
fn rolled_back_versions_give_their_space_back() {
    assert_space_returns(ALL, |store| {
        write_keys(store, 1, |_| true);
        fill_to(store, 20);
        store.rollback(1).unwrap();
    });
}

#[test]
fn overwritten_values_give_their_space_back() {
    assert_space_returns(ALL, |store| {
        write_keys(store, 1, |key| key % 2 == 0);
        store.cleanup(write_keys(store, 2, |key| key % 2 == 0)).unwrap();
    });
}

#[test]
fn deleting_most_keys_gives_their_space_back() {
    assert_space_returns(ALL / 20, |store| {
        let mut batch = Batch::new();
        for key in (0..KEYS).filter(|key| key % 20 != 0) {
            batch.delete(key.to_be_bytes());
        }
        store.cleanup(store.commit(&batch).unwrap()).unwrap();
    });
}

#[test]
fn deleting_every_key_leaves_next_to_nothing_to_keep_or_scan() {
    assert_space_returns(0, |store| {
        store.cleanup(store.commit(Batch::new().delete_range(..)).unwrap()).unwrap();
    });
}

#[test]
fn one_huge_deleted_value_gives_its_space_back() {
    assert_space_returns(ALL, |store| {
        store.cleanup(put(store, "huge", noise(1, 3 << 20))).unwrap();
        store.compact().unwrap();
        store.cleanup(store.commit(Batch::new().delete("huge")).unwrap()).unwrap();
    });
}

#[test]
fn versions_past_the_retention_rule_give_their_space_back() {
    let site = Site::new();
    let store = deferred().retention(Retention::Versions(1)).open(&site.dir).unwrap();
    for seed in 0..3 {
        write_keys(&store, seed, |_| true);
    }
    eventually("the space returns", || data_bytes(&site.dir) < ALL * 3 / 2);
}

#[test]
fn a_dropped_snapshot_or_reader_gives_its_space_back() {
    for holder in ["a snapshot", "a snapshot of a closed handle", "a read-only handle"] {
        let site = Site::new();
        let mut store = with_base(&site);
        let reader = (holder == "a read-only handle").then(|| read_only(&site.dir));
        let snapshot = reader.as_ref().unwrap_or(&store).snapshot();
        if holder == "a snapshot of a closed handle" {
            store = site.reopen(store);
        }
        store.cleanup(store.commit(Batch::new().delete_range(..)).unwrap()).unwrap();
        store.compact().unwrap();
        assert!(data_bytes(&site.dir) > ALL, "{holder} holds nothing");
        assert_eq!(rows(&snapshot).len() as u64, KEYS);

        drop((snapshot, reader));
        eventually(&format!("{holder} lets go"), || data_bytes(&site.dir) < ALL / 20);
    }
}
