//! Data keeps opening: `v1` was written in format version 1, and every later release must pass
//! these tests with neither them nor the files changed.
//!
//! `v1/store` was never closed. It has a base of several shards with stacks, caught amid a pass, an
//! index with history that reaches past a rollback, a tail, and every form of key and value.
//! `v1/backup` is a finished backup of a store with a genesis version.

#![allow(clippy::unwrap_used)]

#[cfg(feature = "remote")]
#[path = "../common/bucket.rs"]
mod bucket;
#[allow(dead_code, reason = "some fields only guide the making of the store")]
mod history;
#[cfg(feature = "remote")]
mod remote;

mod blocks;
mod v2;

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::io::Read;
use std::path::Path;

use history::{Change, Step};
use tempfile::TempDir;
use varvemap::{Batch, Error, Io, Options, Raw, Snapshot, Store, Table};

const USERS: Table<(String, u32), String, Raw> = Table::new("users").schema("user/1");
const RECORD: &[u8] = br#"key="(String, u32)" codec="Raw" schema="user/1""#;

type Key = (&'static str, Vec<u8>);

#[derive(Clone, Default)]
struct Expected {
    version: u64,
    tag: Option<&'static str>,
    state: BTreeMap<Key, Vec<u8>>,
    written: BTreeSet<Key>,
}

impl Expected {
    fn set(&mut self, key: Key, value: Option<Vec<u8>>) {
        self.written.insert(key.clone());
        match value {
            Some(value) => self.state.insert(key, value),
            None => self.state.remove(&key),
        };
    }

    fn apply(&mut self, change: Change) {
        match change {
            Change::Put(keyspace, key, value) => self.set((keyspace, key), Some(value)),
            Change::Delete(keyspace, key) => self.set((keyspace, key), None),
            Change::DeleteRange(from, to) => {
                let keys: Vec<Key> =
                    self.state.range(("", from)..("", to)).map(|(key, _)| key.clone()).collect();
                keys.into_iter().for_each(|key| self.set(key, None));
            }
            Change::User(name, number, value) => {
                let record = (".tables", b"users".to_vec());
                if !self.state.contains_key(&record) {
                    self.set(record, Some(RECORD.to_vec()));
                }
                let name = name
                    .bytes()
                    .flat_map(|byte| if byte == 0 { vec![0, 0xFF] } else { vec![byte] });
                let key = name.chain([0, 0]).chain(number.to_be_bytes()).collect();
                self.set(("users", key), Some(value.into()));
            }
        }
    }
}

/// The kept versions, oldest first.
fn expected() -> Vec<Expected> {
    let mut kept: Vec<Expected> = Vec::new();
    for step in history::steps() {
        match step {
            Step::Commit { version, tag, changes } => {
                let state = kept.last().map(|head| head.state.clone()).unwrap_or_default();
                let mut next = Expected { version, tag, state, written: BTreeSet::new() };
                changes.into_iter().for_each(|change| next.apply(change));
                kept.push(next);
            }
            Step::Rollback(target) => kept.retain(|kept| kept.version <= target),
            Step::Cleanup(target) => kept.retain(|kept| kept.version >= target),
            Step::Absorb { .. } | Step::Index => {}
        }
    }
    kept
}

fn copy_of(name: &str) -> TempDir {
    fn copy(from: &Path, to: &Path) {
        if from.is_file() {
            return fs::write(to, fs::read(from).unwrap()).unwrap();
        }
        fs::create_dir_all(to).unwrap();
        for entry in fs::read_dir(from).unwrap().map(Result::unwrap) {
            copy(&entry.path(), &to.join(entry.file_name()));
        }
    }
    let dir = tempfile::tempdir().unwrap();
    copy(&Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/format/v1").join(name), dir.path());
    dir
}

fn check_state(snapshot: &Snapshot, expected: &Expected, all_keys: &BTreeSet<&Key>) {
    let names = BTreeSet::from_iter(expected.state.keys().map(|key| key.0));
    assert_eq!(snapshot.keyspaces().unwrap(), Vec::from_iter(names.iter().copied()));
    let rows = names.iter().flat_map(|name| {
        let rows = snapshot.keyspace(name).iter().map(Result::unwrap);
        rows.map(move |(key, value)| ((*name, key.to_vec()), value.to_vec()))
    });
    assert!(rows.eq(expected.state.clone()), "the scan of version {}", expected.version);
    for key in all_keys {
        let (keyspace, value) = (snapshot.keyspace(key.0), expected.state.get(key));
        assert!(keyspace.get(&key.1).unwrap().as_deref() == value.map(Vec::as_slice), "{key:?}");
        let sought = keyspace.range(&key.1..).keys().next().map(|key| key.unwrap().to_vec());
        let next =
            expected.state.range((*key).clone()..).next().filter(|(next, _)| next.0 == key.0);
        assert_eq!(sought.as_ref(), next.map(|(next, _)| &next.1));
    }
}

fn check_versions(store: &Store) {
    check_versions_with(store, include_str!("v1/fingerprints.txt"));
}

fn check_versions_with(store: &Store, fingerprints: &str) {
    let expected = expected();
    let all_keys =
        expected.iter().flat_map(|kept| kept.state.keys().chain(&kept.written)).collect();
    let listed = store.versions(..=expected[expected.len() - 1].version).map(Result::unwrap);
    let listed = listed.map(|info| format!("{} {:032x}", info.version, info.fingerprint));
    assert_eq!(Vec::from_iter(listed), Vec::from_iter(fingerprints.lines()));
    assert_eq!(fingerprints.lines().count(), expected.len());
    for kept in &expected {
        let snapshot = store.snapshot_at(kept.version).unwrap();
        let info = snapshot.info().unwrap();
        assert_eq!(
            (info.tag.as_deref(), info.time),
            (kept.tag.map(str::as_bytes), history::time(kept.version))
        );
        check_state(&snapshot, kept, &all_keys);
    }
    for gone in [0, 2, 7, 14] {
        assert!(matches!(store.snapshot_at(gone), Err(Error::UnknownVersion { .. })), "{gone}");
    }
    let tagged = ["first", "oldest", "twice", "", "rolled back"]
        .map(|tag| store.version_by_tag(tag).unwrap());
    assert_eq!(tagged, [None, Some(5), Some(13), Some(11), None]);
    assert!(store.verify().unwrap().is_ok());
}

#[test]
fn every_version_of_a_format_1_store_reads_as_it_was_written() {
    for (io, read_only) in [(Io::Mmap, true), (Io::Pread, true), (Io::Mmap, false)] {
        let dir = copy_of("store");
        let store = Options::new().io(io).read_only(read_only).open(&dir).unwrap();
        assert_eq!((store.oldest(), store.head()), (5, 100_000_000_002_000));
        check_versions(&store);
        let changes = store.versions(..).map(|info| info.unwrap().changes as usize);
        assert!(changes.eq(expected().iter().map(|kept| kept.written.len())));
    }
}

#[test]
fn the_history_typed_table_and_large_values_of_a_format_1_store_read_as_they_were_written() {
    let (dir, expected) = (copy_of("store"), expected());
    let head = Options::new().read_only(true).open(&dir).unwrap().snapshot();
    let history = head.history("account/000").map(|item| item.unwrap().0);
    assert_eq!(Vec::from_iter(history), [1000, 12, 6, 5]);

    let users = Vec::from_iter(head.table(USERS).unwrap().iter().map(Result::unwrap));
    assert_eq!(
        users,
        [(("ada".into(), 1), "Ada L.".into()), (("bo\0b".into(), 70_000), "Bob".into())]
    );

    for name in ["in the base", "plain", "squeezed"] {
        let mut bytes = Vec::new();
        head.keyspace("files").reader(name).unwrap().unwrap().read_to_end(&mut bytes).unwrap();
        assert!(bytes == expected[expected.len() - 1].state[&("files", name.into())], "{name}");
    }
}

#[test]
fn a_format_1_store_takes_commits_merges_and_a_rollback() {
    let dir = copy_of("store");
    let store = Store::open(&dir).unwrap();
    let head = store.head();
    store.commit(Batch::new().put("account/000", "new").delete("account/001")).unwrap();
    store.compact().unwrap();
    assert_eq!(store.get("account/000").unwrap().unwrap(), b"new");
    check_versions(&store);
    store.rollback(head).unwrap();
    store.close().unwrap();
    check_versions(&Store::open(&dir).unwrap());
}

#[test]
fn a_format_1_store_is_repaired_without_its_manifest() {
    let (dir, saved) = (copy_of("store"), tempfile::tempdir().unwrap());
    fs::remove_file(dir.path().join("MANIFEST")).unwrap();
    assert_eq!(Store::repair(&dir, &saved).unwrap().problems.len(), 1);
    check_versions(&Store::open(&saved).unwrap());
}

#[test]
fn a_format_1_backup_with_a_genesis_version_opens() {
    let dir = copy_of("backup");
    let store = Store::open(&dir).unwrap();
    let versions = store.versions(..).map(Result::unwrap).map(|info| (info.version, info.time));
    assert_eq!(Vec::from_iter(versions), [(0, history::genesis_time())]);
    assert_eq!(store.get("genesis").unwrap().unwrap(), b"block");
}
