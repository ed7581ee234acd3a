//! A remote keeps opening: `remote-v1` was written in version 1 of the layout, and every later
//! release must pass these tests with neither them nor the objects changed.
//!
//! It began as a push of `v1/store`. A pulled copy then took it over, and pushed after each of its
//! own steps. So it has files of both formats, a pack in pieces, a checkpoint, inline bytes and
//! retired objects.

use std::fs;
use std::path::Path;

use varvemap::{Batch, Options, Remote, Store};

use crate::bucket::Prefix;
use crate::{check_versions, copy_of, history};

/// The ids that follow the head of `v1/store`, each with the length of its value.
const LATER: [(u64, usize); 6] =
    [(1, 30_000), (2, 20_000), (3, 100), (4, 9_000), (6, 100), (7, 50)];
const FORMAT_1_HEAD: u64 = 100_000_000_002_000;

fn value(step: u64, len: usize) -> Vec<u8> {
    (0..len as u64).map(|at| (at * at / step) as u8).collect()
}

fn remote_in(folder: &Path) -> Remote {
    Remote::new(&format!("file://{}", folder.display())).unwrap()
}

fn check_sample(store: &Store) {
    check_versions(store);
    let later = store.versions(FORMAT_1_HEAD + 1..).map(Result::unwrap);
    let expected =
        LATER.map(|(step, _)| (FORMAT_1_HEAD + step, history::time(FORMAT_1_HEAD + step)));
    assert_eq!(Vec::from_iter(later.map(|info| (info.version, info.time))), expected);
    for (step, len) in LATER {
        let snapshot = store.snapshot_at(FORMAT_1_HEAD + step).unwrap();
        assert!(snapshot.get("later").unwrap().unwrap() == value(step, len), "{step}");
    }
}

#[test]
fn a_remote_of_layout_1_is_pulled_read_in_place_and_taken_over() {
    let (sample, dir) = (copy_of("../remote-v1"), tempfile::tempdir().unwrap());
    let remote = remote_in(sample.path());
    let replica = remote.open(dir.path().join("cache"), 1 << 20).unwrap();
    check_sample(&replica);
    remote.pull(dir.path().join("copy")).unwrap();
    let copy = Store::open(dir.path().join("copy")).unwrap();
    check_sample(&copy);

    copy.put("new", "owner").unwrap();
    assert_eq!(remote.take_over(&copy).unwrap(), replica.refresh().unwrap());
    assert_eq!(replica.get("new").unwrap().unwrap(), b"owner");
}

#[test]
fn a_format_1_store_is_pushed_as_it_is_and_stays_the_owner_after_its_upgrade() {
    let (store, dir, prefix) = (copy_of("store"), tempfile::tempdir().unwrap(), Prefix::new());
    let settings = prefix.settings.iter();
    let remote = settings.fold(Remote::new(&prefix.url).unwrap(), |it, (k, v)| it.option(k, v));
    let (manifest, read_only) = (store.path().join("MANIFEST"), Options::new().read_only(true));
    let before = fs::read(&manifest).unwrap();
    assert_eq!(remote.push(&read_only.open(&store).unwrap()).unwrap(), FORMAT_1_HEAD);
    assert_eq!(fs::read(&manifest).unwrap(), before);
    let check = || {
        check_versions(&remote.open(dir.path().join("cache"), 1 << 20).unwrap());
        remote.pull(dir.path().join("copy")).unwrap();
        check_versions(&read_only.open(dir.path().join("copy")).unwrap());
    };
    check();

    let store = Store::open(&store).unwrap();
    store.put("after", "the upgrade").unwrap();
    store.compact().unwrap();
    assert_eq!(remote.push(&store).unwrap(), FORMAT_1_HEAD + 1);
    check();
}

#[test]
#[ignore = "it replaces committed files"]
fn write_the_remote_sample() {
    let into = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/format/remote-v1");
    if into.exists() {
        fs::remove_dir_all(&into).unwrap();
    }
    let (first, second, remote) =
        (copy_of("store"), tempfile::tempdir().unwrap(), remote_in(&into));
    remote.push(&Options::new().read_only(true).open(&first).unwrap()).unwrap();
    remote.pull(&second).unwrap();
    let store = Store::open(&second).unwrap();
    for (step, len) in LATER {
        if step == 6 {
            store.put("rolled back", value(5, 70_000)).unwrap();
            remote.push(&store).unwrap();
            store.rollback(store.head() - 1).unwrap();
        }
        let mut batch = Batch::new();
        batch.set_version(FORMAT_1_HEAD + step).set_time(history::time(FORMAT_1_HEAD + step));
        store.commit(batch.put("later", value(step, len))).unwrap();
        remote.take_over(&store).unwrap();
    }
}
