//! What a `BTreeMap` user reaches for.

use std::fs;
use std::path::{Path, PathBuf};

use varvemap::{Batch, Error, Problem, Slice, Store};

use crate::support::{Site, assert_fails, fill_to, ids};

fn files_in(folder: &Path) -> Vec<PathBuf> {
    let paths = fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path());
    paths.flat_map(|path| if path.is_dir() { files_in(&path) } else { vec![path] }).collect()
}

/// Flips a bit of `marker` wherever the store holds it.
fn damage(dir: &Path, marker: &str) {
    for path in files_in(dir) {
        let mut bytes = fs::read(&path).unwrap();
        if let Some(at) = bytes.windows(marker.len()).position(|at| at == marker.as_bytes()) {
            bytes[at] ^= 1;
            fs::write(path, bytes).unwrap();
        }
    }
}

#[test]
fn put_and_delete_are_one_commit_each() {
    let site = Site::new();
    let store = site.open();
    assert_eq!(store.put("a", "").unwrap(), 1);
    assert!(store.contains_key("a").unwrap() && !store.contains_key("b").unwrap());
    assert_eq!([store.delete("a").unwrap(), store.delete("a").unwrap()], [2, 3]);
    assert!(!store.contains_key("a").unwrap());
    assert_fails!(store.put(vec![0; 65_536], ""), Error::TooLarge { .. });
    assert_eq!(ids(&store), [1, 2, 3]);
}

#[test]
fn a_keyspace_is_counted_and_has_ends_of_its_own() {
    let site = Site::new();
    let store = site.open();
    let mut batch = Batch::from_iter([("b", "old"), ("a", "1")]);
    batch.extend([(b"b", vec![b'2']), (b"c", vec![b'3'])]);
    batch.keyspace("other").put("z", "26");
    store.commit(&batch).unwrap();
    store.delete("c").unwrap();

    let (snapshot, row) = (store.snapshot(), |k: &[u8], v: &[u8]| Some((k.into(), v.into())));
    assert_eq!((snapshot.len().unwrap(), snapshot.is_empty().unwrap()), (2, false));
    assert_eq!(snapshot.first_key_value().unwrap(), row(b"a", b"1"));
    assert_eq!(snapshot.last_key_value().unwrap(), row(b"b", b"2"));
    assert_eq!((&snapshot).into_iter().count(), 2);
    let (other, none) = (snapshot.keyspace("other"), snapshot.keyspace("none"));
    assert_eq!((&other).into_iter().next().transpose().unwrap(), row(b"z", b"26"));
    assert_eq!((none.len().unwrap(), none.is_empty().unwrap()), (0, true));
    assert_eq!((none.first_key_value().unwrap(), none.last_key_value().unwrap()), (None, None));
}

#[test]
fn a_slice_compares_with_text_from_either_side() {
    let slice = Slice::from("é".as_bytes());
    assert_eq!([slice == "é", "é" == slice, slice == *"é", *"é" == slice], [true; 4]);
    assert_eq!([slice == "e", "éé" == slice], [false; 2]);
}

#[test]
fn counting_reads_no_value_and_last_reads_one_row() {
    let site = Site::new();
    let store = site.open();
    store.commit(Batch::new().put("a", "a damaged value").put("b", "2").put("c", "3")).unwrap();
    fill_to(&store, 3);
    store.close().unwrap();
    damage(&site.dir, "a damaged value");

    let store = site.open();
    let snapshot = store.snapshot();
    assert_fails!(snapshot.first_key_value(), Error::Corrupt { .. });
    assert_eq!((snapshot.len().unwrap(), snapshot.is_empty().unwrap()), (5, false));
    assert_eq!(snapshot.range(.."c").last().unwrap().unwrap().1, "2");
    assert_eq!(snapshot.range(.."d").keys().last().unwrap().unwrap(), "c");
    assert_eq!(store.versions(..3).last().unwrap().unwrap().version, 2);
    let mut rows = snapshot.range("c".."d");
    assert!(rows.next().is_some() && rows.last().is_none());
}

#[test]
fn a_lost_value_is_a_loss_and_a_lost_index_or_manifest_is_none() {
    let site = Site::new();
    let store = site.open();
    store.put("a", "a damaged value").unwrap();
    fill_to(&store, 100);
    store.compact().unwrap();
    store.close().unwrap();
    let has_loss = |problems: Vec<Problem>| {
        assert!(!problems.is_empty());
        problems.iter().any(Problem::is_loss)
    };
    let repair = |into| has_loss(Store::repair(&site.dir, site.beside(into)).unwrap().problems);

    let store = site.open();
    // Moved away, since on Windows a deleted file can keep its name while it is open.
    for path in files_in(&site.dir.join("index")) {
        fs::rename(&path, site.root().join(path.file_name().unwrap())).unwrap();
    }
    assert!(!has_loss(store.verify().unwrap().problems));
    store.close().unwrap();
    assert!(!repair("without an index"));
    fs::remove_file(site.dir.join("MANIFEST")).unwrap();
    assert!(!repair("without a manifest"));
    damage(&site.dir, "a damaged value");
    assert!(repair("without a value"));

    let saved = site.beside("without an index");
    damage(&saved, "a damaged value");
    assert!(has_loss(Store::open(saved).unwrap().verify().unwrap().problems));
}
