//! The model: one `BTreeMap` for each kept version. It shares no code with the store.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::RangeBounds;
use std::rc::Rc;
use std::time::SystemTime;

use super::data::Ends;
use super::ops::Target;
use crate::Version;

pub(super) type Bytes = Rc<[u8]>;
/// A keyspace and a key.
pub(super) type Name = (Rc<str>, Bytes);

/// One operation of a write.
pub(super) enum Action {
    Put(Name, Bytes),
    Delete(Name),
    DeleteRange(Rc<str>, Ends),
}

/// One version.
#[derive(Clone)]
pub(super) struct State {
    pub version: Version,
    /// Zero only in the empty store.
    pub fingerprint: u128,
    pub tag: Option<Vec<u8>>,
    pub time: SystemTime,
    pub rows: BTreeMap<Name, Bytes>,
    /// The keys that its commit put or deleted.
    pub written: BTreeSet<Name>,
    /// Their number, but for the oldest version of a repaired store.
    pub changes: u64,
}

impl State {
    fn empty() -> Self {
        let (rows, written, time) = (BTreeMap::new(), BTreeSet::new(), SystemTime::UNIX_EPOCH);
        Self { version: 0, fingerprint: 0, tag: None, time, rows, written, changes: 0 }
    }

    /// This state with the rows that follow from a write. The caller labels it.
    pub fn after(&self, actions: &[Action]) -> Self {
        let mut next = Self { written: BTreeSet::new(), ..self.clone() };
        for action in actions {
            match action {
                Action::Put(name, value) => {
                    next.rows.insert(name.clone(), value.clone());
                    next.written.insert(name.clone());
                }
                Action::Delete(name) => {
                    next.rows.remove(name);
                    next.written.insert(name.clone());
                }
                Action::DeleteRange(space, ends) => {
                    let covered = |name: &Name| name.0 == *space && contains(ends, &name.1);
                    next.rows.retain(|name, _| !covered(name));
                    next.written.retain(|name| !covered(name));
                    next.written.extend(self.rows.keys().filter(|name| covered(name)).cloned());
                }
            }
        }
        Self { changes: next.written.len() as u64, ..next }
    }

    /// The rows of one keyspace.
    pub fn rows_in(&self, space: &str) -> impl Iterator<Item = (&Bytes, &Bytes)> {
        let rows = self.rows.range((space.into(), Bytes::default())..);
        rows.take_while(move |(name, _)| *name.0 == *space).map(|(name, value)| (&name.1, value))
    }

    /// The keys whose values differ, each with its value here and in `to`.
    pub fn diff(&self, to: &Self) -> Vec<(Name, Option<Bytes>, Option<Bytes>)> {
        let names: BTreeSet<_> = self.rows.keys().chain(to.rows.keys()).collect();
        let both =
            |name: &Name| (name.clone(), self.rows.get(name).cloned(), to.rows.get(name).cloned());
        names.into_iter().map(both).filter(|(_, old, new)| old != new).collect()
    }
}

pub(super) fn contains((start, end): &Ends, key: &[u8]) -> bool {
    let ends = (start.as_ref().map(Vec::as_slice), end.as_ref().map(Vec::as_slice));
    RangeBounds::<[u8]>::contains(&ends, key)
}

/// The kept versions, oldest first. There is always one.
#[derive(Clone)]
pub(super) struct Timeline(Vec<Rc<State>>);

impl Timeline {
    pub fn new() -> Self {
        Self(vec![Rc::new(State::empty())])
    }

    pub fn kept(&self) -> &[Rc<State>] {
        &self.0
    }

    /// The kept versions that a commit made.
    pub fn listed(&self) -> &[Rc<State>] {
        &self.0[usize::from(self.0[0].fingerprint == 0)..]
    }

    pub fn oldest(&self) -> &State {
        &self.0[0]
    }

    pub fn head(&self) -> &State {
        &self.0[self.0.len() - 1]
    }

    pub fn resolve(&self, target: Target) -> Version {
        let last = self.0.len() - 1;
        match target {
            Target::Back(n) => self.0[last.saturating_sub(n)].version,
            Target::Forward(n) => self.0[n.min(last)].version,
            Target::After(n) => self.0[last.saturating_sub(n)].version + 1,
            Target::BelowOldest => self.oldest().version.saturating_sub(1),
        }
    }

    /// The history that ends at `version`, if that is kept.
    pub fn up_to(&self, version: Version) -> Option<Self> {
        let at = self.0.iter().position(|state| state.version == version)?;
        Some(Self(self.0[..=at].to_vec()))
    }

    pub fn has_rolled_back(&self, state: &State) -> bool {
        state.version >= self.oldest().version
            && self.0.iter().all(|kept| kept.fingerprint != state.fingerprint)
    }

    pub fn takes_id(&self, version: Version) -> bool {
        version > self.head().version || self.listed().is_empty()
    }

    pub fn push(&mut self, state: State) {
        if state.version == 0 {
            self.0.clear();
        }
        self.0.push(Rc::new(state));
    }

    pub fn cleanup(&mut self, version: Version) {
        let at_or_below = self.0.partition_point(|state| state.version <= version);
        self.0.drain(..at_or_below.saturating_sub(1));
    }

    /// `repair` makes the oldest version anew, from all the changes that are left of its past.
    pub fn recount_oldest(&mut self, changes: u64) {
        assert!(changes >= self.oldest().rows.len() as u64);
        Rc::make_mut(&mut self.0[0]).changes = changes;
    }

    /// What `history` lists for a key at the head.
    pub fn history(&self, name: &Name) -> Vec<(Version, Option<Bytes>)> {
        let later = self.0[1..].iter().rev().filter(|state| state.written.contains(name));
        let first = self.0[..1].iter().filter(|state| state.rows.contains_key(name));
        later.chain(first).map(|state| (state.version, state.rows.get(name).cloned())).collect()
    }
}
