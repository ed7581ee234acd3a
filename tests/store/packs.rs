//! Packs and `reorganize` on the real disk, as readers in this process and in others meet them.

use std::fs;
use std::path::Path;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::thread;

use varvemap::{Batch, Io, Options, Snapshot, Store};

use crate::child::{self, Child, say};
use crate::folder::files;
use crate::support::*;

fn packs(dir: &Path) -> Vec<(bool, u64)> {
    let packs = files(dir).into_iter().filter(|(path, len)| {
        *len > 0 && path.extension().is_some_and(|extension| extension == "pack")
    });
    packs.map(|(path, len)| (path.parent().unwrap().ends_with("packed"), len)).collect()
}

/// Version `n` has the keys up to `n`, which [`grow`] wrote.
fn assert_grown(snapshot: &Snapshot) {
    let expected = (1..=snapshot.version()).map(|n| (n.to_be_bytes().to_vec(), noise(n, 300)));
    assert!(rows(snapshot).into_iter().eq(expected), "version {}", snapshot.version());
}

fn grow(store: &Store, versions: u64) {
    for n in (store.head() + 1..).take(versions as usize) {
        put(store, n.to_be_bytes(), noise(n, 300));
    }
}

#[test]
fn a_follower_reads_a_pack_while_it_grows_is_trimmed_and_is_repacked() {
    for io in [Io::Mmap, Io::Pread] {
        let site = Site::new();
        let store = Store::open(&site.dir).unwrap();
        let follower = Options::new().read_only(true).io(io).open(&site.dir).unwrap();
        let mut seen = Vec::new();
        let mut follow = || {
            follower.refresh().unwrap();
            seen.push(follower.snapshot());
            seen.iter().for_each(assert_grown);
            follower.head()
        };
        for round in 1..=8 {
            grow(&store, 25);
            assert_eq!(follow(), 25 * round);
        }
        let [(false, open)] = packs(&site.dir)[..] else { panic!("{:?}", packs(&site.dir)) };
        store.close().unwrap();
        assert!(packs(&site.dir)[0].1 < open, "the zeros ahead were not cut off");
        assert_eq!(follow(), 200);

        let store = Store::open(&site.dir).unwrap();
        store.rollback(90).unwrap();
        store.compact().unwrap();
        assert!(packs(&site.dir).iter().any(|(is_repacked, _)| *is_repacked));
        grow(&store, 5);
        assert_eq!(follow(), 95);
    }
}

/// Each branch has its own length, and writes its number to a key for each of its blocks.
fn branch(number: u64) -> Vec<Batch> {
    let block = |height: u64| Batch::new().put(height.to_be_bytes(), number.to_be_bytes()).clone();
    (0..2 + number % 3).map(block).collect()
}

/// Returns the number of the branch, of which a head must have all blocks and nothing else.
fn whole_branch(head: &Snapshot) -> u64 {
    let mut values = Vec::from_iter(rows(head).into_values());
    assert_eq!(values.pop().unwrap(), b"stays");
    let number = u64::from_be_bytes(values[0][..].try_into().unwrap());
    assert_eq!((values.len(), head.version()), (branch(number).len(), values.len() as u64 + 1));
    assert!(values.iter().all(|value| *value == values[0]), "{values:?}");
    number
}

#[test]
fn readers_and_followers_see_the_head_before_a_reorganisation_or_the_one_after() {
    const LAST: u64 = 150;
    child::role(|dir, _| {
        let (store, mut last) = (read_only(dir), u64::MAX);
        while last != LAST {
            store.refresh().unwrap();
            let number = whole_branch(&store.snapshot());
            if std::mem::replace(&mut last, number) != number {
                say(number);
            }
        }
    });

    let site = Site::new();
    let store = site.open();
    put(&store, "trunk", "stays");
    store.reorganize(1, &branch(0)).unwrap();
    let (follower, is_done) = (Child::start(&site.dir, 0), AtomicBool::new(false));
    thread::scope(|scope| {
        scope.spawn(|| {
            while !is_done.load(SeqCst) {
                whole_branch(&store.snapshot());
            }
        });
        let _done = OnDrop(|| is_done.store(true, SeqCst));
        for number in 1..=LAST {
            store.reorganize(1, &branch(number)).unwrap();
            // The follower runs free in between, but cannot just skip to the end.
            while number % 10 == 0 && follower.hear() != number.to_string() {}
        }
    });
    follower.finish();
    assert_sound(&store);
}

struct OnDrop<F: FnMut()>(F);

impl<F: FnMut()> Drop for OnDrop<F> {
    fn drop(&mut self) {
        self.0();
    }
}

#[test]
fn a_store_of_format_1_survives_a_rollback_to_each_of_its_old_versions() {
    let site = Site::new();
    let frozen = &Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/format/v1/store");
    for file in files(frozen).into_keys() {
        let name = file.strip_prefix(frozen).unwrap();
        fs::create_dir_all(site.dir.join(name).parent().unwrap()).unwrap();
        fs::copy(frozen.join(name), site.dir.join(name)).unwrap();
    }
    let state = |store: &Store, version| rows(&store.snapshot_at(version).unwrap());
    let old = read_only(&site.dir);
    let mut kept = Vec::from_iter(ids(&old).into_iter().map(|id| (id, state(&old, id))));
    drop(old);
    while let Some((version, rows_then)) = kept.last().cloned() {
        let store = Store::open(&site.dir).unwrap();
        put(&store, "new", "before");
        store.rollback(version).unwrap();
        let head = put(&store, "new", "after");
        if kept.len() % 3 == 0 {
            store.compact().unwrap();
        }
        drop(store);

        let (store, mut expected) = (read_only(&site.dir), rows_then);
        expected.insert(b"new".to_vec(), b"after".to_vec());
        assert!(state(&store, head) == expected && ids(&store).len() == kept.len() + 1);
        assert!(kept.iter().all(|(id, rows)| state(&store, *id) == *rows), "below {version}");
        assert_sound(&store);
        kept.pop();
    }
}
