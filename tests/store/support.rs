//! What most of the tests need.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::thread;
use std::time::{Duration, Instant};

use tempfile::TempDir;
use varvemap::{Batch, Durability, Iter, Options, Snapshot, Store, Version};

/// How long a test waits for something that must happen. It only turns a hang into a failure.
pub const PATIENCE: Duration = Duration::from_secs(120);

pub type Rows = BTreeMap<Vec<u8>, Vec<u8>>;

/// Asserts that a call failed, and how.
macro_rules! assert_fails {
    ($call:expr, $pattern:pat $(if $guard:expr)?) => {
        match $call {
            Err($pattern) $(if $guard)? => {}
            other => panic!("expected {}, got {other:?}", stringify!($pattern)),
        }
    };
}
pub(crate) use assert_fails;

/// A temporary folder, with a place for a store and room for others beside it.
pub struct Site {
    root: TempDir,
    pub dir: PathBuf,
}

impl Site {
    pub fn new() -> Self {
        let root = TempDir::new().unwrap();
        Self { dir: root.path().join("store"), root }
    }

    pub fn root(&self) -> &Path {
        self.root.path()
    }

    pub fn beside(&self, name: &str) -> PathBuf {
        self.root().join(name)
    }

    pub fn open(&self) -> Store {
        deferred().open(&self.dir).unwrap()
    }

    pub fn reopen(&self, store: Store) -> Store {
        store.close().unwrap();
        self.open()
    }
}

pub fn deferred() -> Options {
    Options::new().durability(Durability::Deferred)
}

pub fn read_only(dir: &Path) -> Store {
    Options::new().read_only(true).open(dir).unwrap()
}

pub fn put(store: &Store, key: impl AsRef<[u8]>, value: impl AsRef<[u8]>) -> Version {
    store.commit(Batch::new().put(key, value)).unwrap()
}

/// Commits versions that each write a key of their own, until the head is `head`.
pub fn fill_to(store: &Store, head: Version) {
    for version in store.head() + 1..=head {
        put(store, format!("filler/{version}"), version.to_string());
    }
}

/// As [`fill_to`], with versions that are large enough for a file each.
pub fn fill_with_files_to(store: &Store, head: Version) {
    for version in store.head() + 1..=head {
        put(store, format!("filler/{version}"), noise(version, 70_000));
    }
}

pub fn text(snapshot: &Snapshot, key: &str) -> Option<String> {
    snapshot.get(key).unwrap().map(|value| String::from_utf8(value.into()).unwrap())
}

pub fn collect(iter: Iter) -> Vec<(Vec<u8>, Vec<u8>)> {
    iter.map(|row| row.map(|(key, value)| (key.into(), value.into())).unwrap()).collect()
}

/// All of the default keyspace, after checking that it came in order.
pub fn rows(snapshot: &Snapshot) -> Rows {
    let rows = collect(snapshot.iter());
    assert!(rows.is_sorted_by(|a, b| a.0 < b.0));
    rows.into_iter().collect()
}

pub fn ids(store: &Store) -> Vec<Version> {
    store.versions(..).map(|info| info.unwrap().version).collect()
}

pub fn noise(seed: u64, len: usize) -> Vec<u8> {
    let mut bytes = vec![0; len];
    fastrand::Rng::with_seed(seed).fill(&mut bytes);
    bytes
}

#[track_caller]
pub fn assert_sound(store: &Store) {
    let report = store.verify().unwrap();
    assert!(report.is_ok(), "{report:?}");
    assert_eq!(store.stats().background_error, None);
}

/// Waits for the background work to bring something about.
#[track_caller]
pub fn eventually(what: &str, mut holds: impl FnMut() -> bool) {
    let start = Instant::now();
    while !holds() {
        assert!(start.elapsed() < PATIENCE, "it never happened that {what}");
        thread::sleep(Duration::from_millis(10));
    }
}
