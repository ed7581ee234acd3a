//! What a store should hold, and which version wrote each key.

use std::collections::{BTreeMap, BTreeSet};

use crate::{Batch, Snapshot, Store, Version, VersionInfo};

/// A keyspace and a key.
pub type Key = (String, Vec<u8>);
/// A put, or a delete.
pub type Write = (Key, Option<Vec<u8>>);
pub type State = BTreeMap<Key, Vec<u8>>;

pub fn put(keyspace: &str, key: impl AsRef<[u8]>, value: impl AsRef<[u8]>) -> Write {
    ((keyspace.to_owned(), key.as_ref().to_vec()), Some(value.as_ref().to_vec()))
}

pub fn delete(keyspace: &str, key: impl AsRef<[u8]>) -> Write {
    ((keyspace.to_owned(), key.as_ref().to_vec()), None)
}

/// Bytes that do not compress.
pub fn noise(seed: u64, len: usize) -> Vec<u8> {
    let mut bytes = vec![0; len];
    fastrand::Rng::with_seed(seed).fill(&mut bytes);
    bytes
}

pub fn state_of(snapshot: &Snapshot) -> State {
    let mut state = State::new();
    for name in snapshot.keyspaces().unwrap() {
        let rows = snapshot.keyspace(&name).iter().map(Result::unwrap);
        state.extend(rows.map(|(key, value)| ((name.clone(), key.to_vec()), value.to_vec())));
    }
    state
}

#[derive(Clone, Debug)]
pub struct Commit {
    pub info: VersionInfo,
    /// For each key ever written, its last write and the version of that.
    pub keys: BTreeMap<Key, (Version, Option<Vec<u8>>)>,
}

impl Commit {
    pub fn state(&self) -> State {
        self.keys
            .iter()
            .filter_map(|(key, (_, value))| Some((key.clone(), value.clone()?)))
            .collect()
    }
}

#[derive(Clone, Debug, Default)]
pub struct Model {
    /// With those that were cleaned up.
    pub commits: Vec<Commit>,
    pub oldest: Version,
}

impl Model {
    /// Even ids get a tag.
    pub fn commit(
        &mut self,
        store: &Store,
        version: Version,
        writes: impl IntoIterator<Item = Write>,
    ) {
        let mut keys = self.commits.last().map(|head| head.keys.clone()).unwrap_or_default();
        let mut batch = Batch::new();
        batch.set_version(version);
        if version.is_multiple_of(2) {
            batch.set_tag(format!("t{version}"));
        }
        for ((keyspace, key), value) in writes {
            match &value {
                Some(value) => batch.keyspace(&keyspace).put(&key, value),
                None => batch.keyspace(&keyspace).delete(&key),
            };
            keys.insert((keyspace, key), (version, value));
        }
        store.commit(&batch).unwrap();
        self.commits.push(Commit { info: store.snapshot().info().unwrap(), keys });
    }

    pub fn rollback(&mut self, store: &Store, version: Version) {
        store.rollback(version).unwrap();
        self.commits.retain(|commit| commit.info.version <= version);
    }

    pub fn cleanup(&mut self, store: &Store, version: Version) {
        store.cleanup(version).unwrap();
        self.oldest = version;
    }

    pub fn kept(&self) -> impl Iterator<Item = &Commit> {
        self.commits.iter().filter(|commit| commit.info.version >= self.oldest)
    }

    pub fn keys(&self) -> BTreeSet<&Key> {
        self.commits.iter().flat_map(|commit| commit.keys.keys()).collect()
    }

    /// Checks that a store has every kept version as it was, and no later one.
    #[track_caller]
    pub fn assert_is_in(&self, store: &Store, case: &str) {
        assert_eq!(store.head(), self.commits.last().map_or(0, |head| head.info.version), "{case}");
        for commit in self.kept() {
            let snapshot = store.snapshot_at(commit.info.version).expect(case);
            let mut info = snapshot.info().unwrap();
            assert!(state_of(&snapshot) == commit.state(), "{case}: version {}", info.version);
            if info.version == store.oldest() {
                info.changes = commit.info.changes;
            }
            assert_eq!(info, commit.info, "{case}");
        }
    }
}
