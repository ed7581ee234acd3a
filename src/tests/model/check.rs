//! Every read call, against the model.

use std::collections::BTreeSet;
use std::ops::{Bound, RangeBounds};
use std::time::Duration;

use fastrand::Rng;

use super::data::{self, Key, KeyspaceId, TAGS};
use super::iterators::{self, IterCheck, brief, comparable, finish};
use crate::tests::reference::{Bounds, FullKey, State, Timeline, contains};
use crate::{Error, Result, Snapshot, Store, Version};

/// A snapshot, and the model's history up to it as that was when it was taken.
#[derive(Clone)]
pub(super) struct ModelSnapshot {
    pub snapshot: Snapshot,
    pub past: Timeline,
}

impl ModelSnapshot {
    pub fn at_head(store: &Store, timeline: &Timeline) -> Self {
        Self { snapshot: store.snapshot(), past: timeline.clone() }
    }

    /// The view at `version`, after checking that the store has it just if the model does.
    pub fn at(store: &Store, timeline: &Timeline, version: Version) -> Option<Self> {
        let taken = store.snapshot_at(version);
        let Some(past) = timeline.up_to(version) else {
            assert_unknown(taken, version, timeline);
            return None;
        };
        Some(Self { snapshot: taken.unwrap(), past })
    }

    pub fn any(store: &Store, timeline: &Timeline, rng: &mut Rng) -> Self {
        Self::at(store, timeline, rng.choice(timeline.kept()).unwrap().version).unwrap()
    }

    pub fn state(&self) -> &State {
        self.past.head()
    }

    /// Checks a few reads of each kind.
    pub fn probe(&self, rng: &mut Rng) {
        assert_eq!(self.snapshot.version(), self.state().version);
        assert_eq!(comparable(self.snapshot.info().unwrap()), comparable(self.state().info()));
        self.check_points(rng);
        for iter_check in self.iter_checks(rng) {
            finish(iter_check, rng);
        }
    }

    /// Checks every row.
    pub fn scan(&self, rng: &mut Rng) {
        let state = self.state();
        let names: BTreeSet<_> = state.rows.keys().map(|name| name.0.to_string()).collect();
        let listed = self.snapshot.keyspaces().unwrap();
        assert_eq!(listed, Vec::from_iter(names), "the keyspaces at {}", state.version);
        for space in (0..KeyspaceId::COUNT).map(|n| KeyspaceId(n).name()) {
            let what = format!("all of {space:?} at {}", state.version);
            let iter = match space.as_str() {
                "" => self.snapshot.iter(),
                _ => self.snapshot.keyspace(&space).iter(),
            };
            finish(iterators::rows(what, iter, state.rows_in(&space), rng), rng);
        }
    }

    pub fn diff(&self, to: &Self) -> IterCheck {
        iterators::diff(self.snapshot.diff(&to.snapshot), self.state(), to.state())
    }

    /// Starts a range, a prefix, a history and, if its key has a value, a reader.
    pub fn iter_checks(&self, rng: &mut Rng) -> Vec<IterCheck> {
        let state = self.state();
        let name @ (space, key) = &self.draw_full_key(rng);
        let keyspace = self.snapshot.keyspace(space);
        let what = |call: String| format!("{call} in {space:?} at {}", state.version);

        let ends: Bounds =
            (draw_bound(key.to_vec(), rng), draw_bound(self.draw_key(space, rng), rng));
        let shown = (ends.0.as_ref().map(brief), ends.1.as_ref().map(brief));
        let within = state.rows_in(space).filter(|row| contains(&ends, row.0));
        let range = keyspace.range(ends.clone());
        let prefix = &key[..if rng.bool() { key.len() } else { rng.usize(..=key.len()) }];
        let starting = state.rows_in(space).filter(|row| row.0.starts_with(prefix));
        let history = what(format!("the history of {:?}", brief(key)));
        let mut all = vec![
            iterators::rows(what(format!("range {shown:?}")), range, within, rng),
            iterators::rows(
                what(format!("prefix {:?}", brief(prefix))),
                keyspace.prefix(prefix),
                starting,
                rng,
            ),
            iterators::history(history, keyspace.history(key), self.past.history(name)),
        ];

        let what = what(format!("the reader of {:?}", brief(key)));
        let (reader, value) = (keyspace.reader(key).unwrap(), state.rows.get(name).cloned());
        assert_eq!(reader.is_some(), value.is_some(), "{what}");
        all.extend(reader.zip(value).map(|(reader, value)| iterators::value(what, reader, value)));
        all
    }

    fn check_points(&self, rng: &mut Rng) {
        let (space, first) = self.draw_full_key(rng);
        let keyspace = self.snapshot.keyspace(&space);
        let mut keys = vec![first.to_vec()];
        let more = if rng.u8(..8) == 0 { 70 } else { 4 };
        keys.extend((0..more).map(|_| self.draw_key(&space, rng)));
        let many = keyspace.get_many(&keys).unwrap();
        assert_eq!(many.len(), keys.len());
        for (key, from_many) in keys.iter().zip(many) {
            let want = self.state().rows.get(&(space.clone(), key[..].into())).map(brief);
            let at = (brief(key), &space, self.state().version);
            assert_eq!(keyspace.get(key).unwrap().map(brief), want, "get {at:?}");
            assert_eq!(from_many.map(brief), want, "get_many {at:?}");
            assert_eq!(keyspace.contains_key(key).unwrap(), want.is_some(), "contains_key {at:?}");
        }
    }

    /// A key that is there, that was written or deleted at some time, or that may never have been.
    fn draw_full_key(&self, rng: &mut Rng) -> FullKey {
        let rows = &self.state().rows;
        let known = match rng.u8(..8) {
            0 => None,
            1 => rows.iter().max_by_key(|row| row.1.len()).map(|row| row.0),
            2..5 => rng.choice(rows.keys()),
            _ => rng.choice(self.past.kept()).and_then(|state| rng.choice(&state.written)),
        };
        known.cloned().unwrap_or_else(|| {
            (KeyspaceId(rng.u8(..KeyspaceId::COUNT)).name().into(), Key::draw(rng).bytes().into())
        })
    }

    /// A key of this keyspace, one right beside such a key, or any other.
    fn draw_key(&self, space: &str, rng: &mut Rng) -> Vec<u8> {
        let state = rng.choice(self.past.kept()).unwrap();
        let keys: Vec<_> = state.rows_in(space).map(|row| row.0).collect();
        match (rng.choice(keys), rng.u8(..8)) {
            (None, _) | (_, 0) => Key::draw(rng).bytes(),
            (Some(key), 1) => [key, &[0][..]].concat(),
            (Some(key), 2) => key[..key.len().saturating_sub(1)].to_vec(),
            (Some(key), _) => key.to_vec(),
        }
    }
}

pub(super) fn draw_bound<T>(at: T, rng: &mut Rng) -> Bound<T> {
    match rng.u8(..5) {
        0 => Bound::Unbounded,
        1 | 2 => Bound::Included(at),
        _ => Bound::Excluded(at),
    }
}

/// A kept id, or one right beside it.
fn draw_version(timeline: &Timeline, rng: &mut Rng) -> Version {
    rng.choice(timeline.kept()).unwrap().version.saturating_add_signed(rng.i64(-1..=1))
}

#[track_caller]
pub(super) fn assert_unknown<T>(result: Result<T>, asked: Version, timeline: &Timeline) {
    let Err(Error::UnknownVersion { version, oldest, head }) = result else {
        panic!("version {asked} is not kept, but the call gave {:?}", result.map(drop));
    };
    assert_eq!(
        (version, oldest, head),
        (asked, timeline.oldest().version, timeline.head().version)
    );
}

/// Starts a listing of some of the versions.
pub(super) fn some_versions(store: &Store, timeline: &Timeline, rng: &mut Rng) -> IterCheck {
    let mut bound = || draw_bound(draw_version(timeline, rng), rng);
    let range = (bound(), bound());
    let within = timeline.listed().iter().filter(|state| range.contains(&state.version));
    iterators::versions(
        format!("versions {range:?}"),
        store.versions(range),
        within.map(|s| &**s),
        rng,
    )
}

/// Checks the calls of a handle, and a few reads at the head and at one other version.
pub(super) fn probe(store: &Store, timeline: &Timeline, rng: &mut Rng) {
    let listed = timeline.listed();
    assert_eq!(store.head(), timeline.head().version);
    assert_eq!(store.oldest(), timeline.oldest().version);
    let stats = store.stats();
    assert_eq!((stats.versions, stats.background_error), (listed.len() as u64, None));
    finish(some_versions(store, timeline, rng), rng);
    ModelSnapshot::at(store, timeline, draw_version(timeline, rng));

    let tag = data::tag(rng.u8(..=TAGS));
    let tagged = listed.iter().rfind(|state| state.tag.as_ref() == Some(&tag));
    let found = store.version_by_tag(&tag).unwrap();
    assert_eq!(found, tagged.map(|state| state.version), "the tag {:?}", brief(tag));

    let time = rng.choice(timeline.kept()).unwrap().time - Duration::from_nanos(1)
        + Duration::from_nanos(rng.u64(..3));
    let then = listed.iter().rfind(|state| state.time <= time);
    assert_eq!(store.version_at(time).unwrap(), then.map(|state| state.version), "at {time:?}");

    let (head, other) =
        (ModelSnapshot::at_head(store, timeline), ModelSnapshot::any(store, timeline, rng));
    let key = head.draw_key("", rng);
    let want = head.state().rows.get(&("".into(), key[..].into())).map(brief);
    assert_eq!(store.get(&key).unwrap().map(brief), want, "get {:?}", brief(key));
    head.probe(rng);
    other.probe(rng);
    if rng.u8(..4) == 0 {
        let third = ModelSnapshot::any(store, timeline, rng);
        finish(other.diff(&third), rng);
        third.scan(rng);
    }
}

/// Checks the list of versions, and every row of the oldest, the head and up to `more` others.
pub(super) fn scan(store: &Store, timeline: &Timeline, more: usize, rng: &mut Rng) {
    probe(store, timeline, rng);
    let listed = timeline.listed().iter().map(|state| &**state);
    finish(iterators::versions("all versions".into(), store.versions(..), listed, rng), rng);
    let mut versions = BTreeSet::from([timeline.oldest().version, timeline.head().version]);
    let mut others: Vec<_> = timeline.kept().iter().map(|state| state.version).collect();
    rng.shuffle(&mut others);
    versions.extend(others.into_iter().take(more));
    for version in versions {
        ModelSnapshot::at(store, timeline, version).unwrap().scan(rng);
    }
}
