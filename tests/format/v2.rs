//! `v2` was written in format version 2, and the same holds for it as for `v1`.
//!
//! `v2/store` and `v2/backup` have the histories of their namesakes. `v2/upgraded` is `v1/store`
//! after some writes, with files of both formats. `v2/packs` was never closed, and has small commits
//! in every kind of pack. `v2/pages` has base files with pages of rows and with lifespans.

use std::collections::BTreeMap;
use std::fs;

use varvemap::{Batch, Io, Options, Store};

use crate::{blocks, check_versions, check_versions_with, copy_of, history};

const FINGERPRINTS: &str = include_str!("v2/fingerprints.txt");

fn check_blocks(store: &Store) {
    let mut state = BTreeMap::new();
    for height in 1..=blocks::HEAD {
        for (key, value) in blocks::block(height, blocks::branch_at(height)) {
            match value {
                Some(value) => state.insert(key.into_bytes(), value.into_bytes()),
                None => state.remove(key.as_bytes()),
            };
        }
        let Ok(snapshot) = store.snapshot_at(height) else {
            assert!(height < blocks::OLDEST, "version {height} is gone");
            continue;
        };
        let rows =
            snapshot.iter().map(Result::unwrap).map(|(key, value)| (key.into(), value.into()));
        assert!(rows.eq(state.clone()), "the scan of version {height}");
        for (key, value) in state.iter().rev().take(60) {
            assert_eq!(snapshot.get(key).unwrap().unwrap(), value[..]);
        }
        assert_eq!(store.version_by_tag(height.to_string()).unwrap(), Some(height));
    }
    assert!(store.verify().unwrap().is_ok());
}

/// Checks a store as it lies, after more writes and merges, and after a repair without its manifest.
fn check(name: &str, check: impl Fn(&Store)) {
    let dir = copy_of(name);
    for io in [Io::Mmap, Io::Pread] {
        check(&Options::new().io(io).read_only(true).open(&dir).unwrap());
    }
    let store = Store::open(&dir).unwrap();
    let head = store.head();
    store.commit(Batch::new().put("account/000", "new").delete("key/01")).unwrap();
    store.compact().unwrap();
    check(&store);
    store.rollback(head).unwrap();
    store.close().unwrap();
    check(&Store::open(&dir).unwrap());

    let (dir, saved) = (copy_of(name), tempfile::tempdir().unwrap());
    fs::remove_file(dir.path().join("MANIFEST")).unwrap();
    assert_eq!(Store::repair(&dir, &saved).unwrap().problems.len(), 1);
    check(&Store::open(&saved).unwrap());
}

#[test]
fn every_version_of_a_format_2_store_reads_as_it_was_written() {
    check("../v2/store", |store| check_versions_with(store, FINGERPRINTS));
}

#[test]
fn a_store_with_files_of_both_formats_reads_as_it_was_written() {
    check("../v2/upgraded", check_versions);
}

#[test]
fn small_commits_in_every_kind_of_pack_read_as_they_were_written() {
    check("../v2/packs", check_blocks);
}

#[test]
fn pages_of_rows_under_a_stretch_of_tombstones_read_as_they_were_written() {
    check("../v2/pages", |store| {
        let snapshot = store.snapshot_at(2).unwrap();
        let alive = (0..blocks::ROWS).filter(|it| !blocks::HOLE.contains(it)).map(blocks::row);
        let expected = Vec::from_iter(alive.map(|(key, value)| (key.into(), value.into())));
        let rows = snapshot.iter().map(Result::unwrap).map(|row| (row.0.to_vec(), row.1.to_vec()));
        assert!(Vec::<(Vec<u8>, Vec<u8>)>::from_iter(rows) == expected);
        for number in 0..blocks::ROWS {
            let (key, value) = blocks::row(number);
            let expected = (!blocks::HOLE.contains(&number)).then(|| value.into_bytes());
            assert_eq!(snapshot.get(key).unwrap().map(|it| it.to_vec()), expected);
        }
        assert!(store.verify().unwrap().is_ok());
    });
}

#[test]
fn a_format_2_backup_with_a_genesis_version_opens() {
    let dir = copy_of("../v2/backup");
    let store = Store::open(&dir).unwrap();
    let versions = store.versions(..).map(Result::unwrap).map(|info| (info.version, info.time));
    assert_eq!(Vec::from_iter(versions), [(0, history::genesis_time())]);
    assert_eq!(store.get("genesis").unwrap().unwrap(), b"block");
}
