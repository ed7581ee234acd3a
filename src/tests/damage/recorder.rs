//! Writes to a store and to the reference model at once, and remembers who wrote each key.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use crate::tests::reference::{Action, Bytes, FullKey, State, Timeline, batch_of, rows_of};
use crate::{Store, Version};

#[derive(Clone, Debug, Default)]
pub(super) struct Recorder {
    /// With the versions that were cleaned up, since their values lie in the base.
    timeline: Timeline,
    pub oldest: Version,
}

impl Recorder {
    /// Even ids get a tag.
    pub fn commit(
        &mut self,
        store: &Store,
        version: Version,
        actions: impl IntoIterator<Item = Action>,
    ) {
        let actions = Vec::from_iter(actions);
        let tag = version.is_multiple_of(2).then(|| format!("t{version}").into_bytes());
        let mut batch = batch_of(&actions);
        tag.iter().for_each(|tag| _ = batch.set_tag(tag));
        store.commit(batch.set_version(version)).unwrap();
        let info = store.snapshot().info().unwrap();
        let (fingerprint, time) = (info.fingerprint.into(), info.time);
        let next = self.timeline.head().after(&actions);
        self.timeline = self.timeline.with(State { version, fingerprint, tag, time, ..next });
    }

    pub fn rollback(&mut self, store: &Store, version: Version) {
        store.rollback(version).unwrap();
        self.timeline = self.timeline.up_to(version).unwrap();
    }

    pub fn cleanup(&mut self, store: &Store, version: Version) {
        store.cleanup(version).unwrap();
        self.oldest = version;
    }

    /// With those that were cleaned up.
    pub fn commits(&self) -> &[Arc<State>] {
        self.timeline.listed()
    }

    pub fn kept(&self) -> impl Iterator<Item = &Arc<State>> {
        self.commits().iter().filter(|state| state.version >= self.oldest)
    }

    /// Every key that was ever written.
    pub fn keys(&self) -> BTreeSet<&FullKey> {
        self.commits().iter().flat_map(|state| &state.written).collect()
    }

    /// For each key written up to `version`, the version of its last write and what that left.
    pub fn last_writes(&self, version: Version) -> BTreeMap<&FullKey, (Version, Option<&Bytes>)> {
        let mut last = BTreeMap::new();
        for state in self.commits().iter().filter(|state| state.version <= version) {
            last.extend(
                state.written.iter().map(|key| (key, (state.version, state.rows.get(key)))),
            );
        }
        last
    }

    /// Checks that a store has every kept version as it was, and no later one.
    #[track_caller]
    pub fn assert_is_in(&self, store: &Store, case: &str) {
        assert_eq!(store.head(), self.timeline.head().version, "{case}");
        for state in self.kept() {
            let snapshot = store.snapshot_at(state.version).expect(case);
            let mut info = snapshot.info().unwrap();
            assert!(rows_of(&snapshot) == state.rows, "{case}: version {}", info.version);
            if info.version == store.oldest() {
                info.changes = state.changes;
            }
            assert_eq!(info, state.info(), "{case}");
        }
    }
}
