//! The reference model of all the tests here: one `BTreeMap` for each kept version.
//!
//! It shares no code with the store. Only fingerprints and the clock are learnt from it.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;
use std::ops::{Bound, RangeBounds};
use std::sync::{Arc, OnceLock};
use std::time::SystemTime;

use crate::{Batch, Slice, Snapshot, Version, VersionInfo};

pub(super) type Bytes = Arc<[u8]>;
/// A keyspace and a key.
pub(super) type FullKey = (Arc<str>, Bytes);
pub(super) type Rows = BTreeMap<FullKey, Bytes>;
/// The two ends of a range, which may be inverted.
pub(super) type Bounds = (Bound<Vec<u8>>, Bound<Vec<u8>>);

pub(super) fn full_key(keyspace: &str, key: impl AsRef<[u8]>) -> FullKey {
    (keyspace.into(), key.as_ref().into())
}

pub(super) fn contains((start, end): &Bounds, key: &[u8]) -> bool {
    let bounds = (start.as_ref().map(Vec::as_slice), end.as_ref().map(Vec::as_slice));
    RangeBounds::<[u8]>::contains(&bounds, key)
}

/// Bytes that do not compress.
pub(super) fn noise(seed: u64, len: usize) -> Vec<u8> {
    let mut bytes = vec![0; len];
    fastrand::Rng::with_seed(seed).fill(&mut bytes);
    bytes
}

/// One operation of a write.
#[derive(Clone)]
pub(super) enum Action {
    Put(FullKey, Bytes),
    Delete(FullKey),
    DeleteRange(Arc<str>, Bounds),
}

pub(super) fn put(keyspace: &str, key: impl AsRef<[u8]>, value: impl AsRef<[u8]>) -> Action {
    Action::Put(full_key(keyspace, key), value.as_ref().into())
}

pub(super) fn delete(keyspace: &str, key: impl AsRef<[u8]>) -> Action {
    Action::Delete(full_key(keyspace, key))
}

impl Action {
    pub fn keyspace(&self) -> &str {
        let (Self::Put((name, _), _) | Self::Delete((name, _)) | Self::DeleteRange(name, _)) = self;
        name
    }
}

/// The batch that does these actions.
pub(super) fn batch_of(actions: &[Action]) -> Batch {
    let mut batch = Batch::new();
    for action in actions {
        match (action, action.keyspace()) {
            (Action::Put((_, key), value), "") => _ = batch.put(key, value),
            (Action::Delete((_, key)), "") => _ = batch.delete(key),
            (Action::DeleteRange(_, bounds), "") => _ = batch.delete_range(bounds.clone()),
            (Action::Put((_, key), value), name) => _ = batch.keyspace(name).put(key, value),
            (Action::Delete((_, key)), name) => _ = batch.keyspace(name).delete(key),
            (Action::DeleteRange(_, bounds), name) => {
                _ = batch.keyspace(name).delete_range(bounds.clone())
            }
        }
    }
    assert_eq!(batch.len(), actions.len());
    batch
}

/// All that a snapshot holds.
pub(super) fn rows_of(snapshot: &Snapshot) -> Rows {
    let mut rows = Rows::new();
    for name in snapshot.keyspaces().unwrap() {
        let found = snapshot.keyspace(&name).iter().map(Result::unwrap);
        rows.extend(found.map(|(key, value)| (full_key(&name, key), value[..].into())));
    }
    rows
}

/// One version.
#[derive(Clone)]
pub(super) struct State {
    pub version: Version,
    /// Set when a store first shows the version. Zero only in the empty store.
    pub fingerprint: OnceLock<u128>,
    pub tag: Option<Vec<u8>>,
    pub time: SystemTime,
    pub rows: Rows,
    /// The keys that its commit put or deleted.
    pub written: BTreeSet<FullKey>,
    /// Their number, but for the oldest version of a repaired store.
    pub changes: u64,
}

impl State {
    fn empty() -> Self {
        let (rows, written, time) = (Rows::new(), BTreeSet::new(), SystemTime::UNIX_EPOCH);
        Self { version: 0, fingerprint: 0.into(), tag: None, time, rows, written, changes: 0 }
    }

    /// The version that a write makes on this one, if it sets no id, tag or time.
    pub fn after(&self, actions: &[Action]) -> Self {
        let (mut rows, mut written) = (self.rows.clone(), BTreeSet::new());
        for action in actions {
            match action {
                Action::Put(key, value) => {
                    rows.insert(key.clone(), value.clone());
                    written.insert(key.clone());
                }
                Action::Delete(key) => {
                    rows.remove(key);
                    written.insert(key.clone());
                }
                Action::DeleteRange(space, bounds) => {
                    let covered = |key: &FullKey| key.0 == *space && contains(bounds, &key.1);
                    rows.retain(|key, _| !covered(key));
                    written.retain(|key| !covered(key));
                    written.extend(self.rows.keys().filter(|key| covered(key)).cloned());
                }
            }
        }
        let (version, changes) = (self.version + 1, written.len() as u64);
        let fingerprint = OnceLock::new();
        Self { version, fingerprint, tag: None, time: self.time, rows, written, changes }
    }

    /// Whether a commit made it, as one did all but the empty store.
    pub fn is_committed(&self) -> bool {
        self.fingerprint.get() != Some(&0)
    }

    pub fn fingerprint(&self) -> u128 {
        *self.fingerprint.get().expect("a store has shown the version")
    }

    pub fn info(&self) -> VersionInfo {
        VersionInfo {
            version: self.version,
            fingerprint: self.fingerprint(),
            tag: self.tag.clone().map(Slice::from),
            time: self.time,
            changes: self.changes,
        }
    }

    /// The rows of one keyspace.
    pub fn rows_in(&self, space: &str) -> impl Iterator<Item = (&Bytes, &Bytes)> {
        let rows = self.rows.range(full_key(space, "")..);
        rows.take_while(move |(key, _)| *key.0 == *space).map(|(key, value)| (&key.1, value))
    }

    /// The keys whose values differ, each with its value here and in `to`.
    pub fn diff(&self, to: &Self) -> Vec<(FullKey, Option<Bytes>, Option<Bytes>)> {
        let keys: BTreeSet<_> = self.rows.keys().chain(to.rows.keys()).collect();
        let both =
            |key: &FullKey| (key.clone(), self.rows.get(key).cloned(), to.rows.get(key).cloned());
        keys.into_iter().map(both).filter(|(_, old, new)| old != new).collect()
    }
}

/// The kept versions, oldest first. There is always one.
#[derive(Clone)]
pub(super) struct Timeline(Vec<Arc<State>>);

impl Default for Timeline {
    fn default() -> Self {
        Self(vec![Arc::new(State::empty())])
    }
}

impl Timeline {
    pub fn kept(&self) -> &[Arc<State>] {
        &self.0
    }

    /// The kept versions that a commit made.
    pub fn listed(&self) -> &[Arc<State>] {
        &self.0[usize::from(!self.0[0].is_committed())..]
    }

    pub fn oldest(&self) -> &State {
        &self.0[0]
    }

    pub fn head(&self) -> &State {
        &self.0[self.0.len() - 1]
    }

    pub fn has_rolled_back(&self, state: &State) -> bool {
        state.version >= self.oldest().version
            && self.0.iter().all(|kept| kept.fingerprint() != state.fingerprint())
    }

    pub fn takes_id(&self, version: Version) -> bool {
        version > self.head().version || self.listed().is_empty()
    }

    /// What `history` lists for a key at the head.
    pub fn history(&self, key: &FullKey) -> Vec<(Version, Option<Bytes>)> {
        let later = self.0[1..].iter().rev().filter(|state| state.written.contains(key));
        let first = self.0[..1].iter().filter(|state| state.rows.contains_key(key));
        later.chain(first).map(|state| (state.version, state.rows.get(key).cloned())).collect()
    }

    /// With one more version. A version 0 takes the place of the empty store.
    pub fn with(&self, state: State) -> Self {
        let kept = if state.version == 0 && self.listed().is_empty() { &[][..] } else { &self.0 };
        Self(kept.iter().cloned().chain([Arc::new(state)]).collect())
    }

    /// The history that ends at `version`, if that is kept.
    pub fn up_to(&self, version: Version) -> Option<Self> {
        let at = self.0.iter().position(|state| state.version == version)?;
        Some(Self(self.0[..=at].to_vec()))
    }

    /// Without the newest `count` versions, as far as there are more.
    pub fn without_newest(&self, count: usize) -> Self {
        Self(self.0[..self.0.len().saturating_sub(count).max(1)].to_vec())
    }

    /// With only the newest `count` versions.
    pub fn only_newest(&self, count: usize) -> Self {
        Self(self.0[self.0.len().saturating_sub(count)..].to_vec())
    }

    /// What `cleanup(version)` leaves.
    pub fn cleaned_up(&self, version: Version) -> Self {
        let at_or_below = self.0.partition_point(|state| state.version <= version);
        Self(self.0[at_or_below.saturating_sub(1)..].to_vec())
    }

    /// What `Retention::Versions(count)` leaves. It does not count the empty store.
    pub fn retained(&self, count: usize) -> Self {
        if self.listed().len() > count { self.only_newest(count) } else { self.clone() }
    }

    /// `repair` makes the oldest version anew, from all the changes that are left of its past.
    pub fn recount_oldest(&mut self, changes: u64) {
        assert!(changes >= self.oldest().rows.len() as u64);
        Arc::make_mut(&mut self.0[0]).changes = changes;
    }
}

impl fmt::Debug for Timeline {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_list().entries(self.0.iter().map(|state| state.version)).finish()
    }
}
