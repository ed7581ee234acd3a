//! What a store should hold: a full map for each kept version.

use std::collections::BTreeMap;
use std::fmt;
use std::sync::{Arc, OnceLock};

use crate::Version;

pub(super) const KEYSPACES: [&str; 2] = ["", "names"];

/// One map for each of [`KEYSPACES`].
pub(super) type Rows = [BTreeMap<Vec<u8>, Arc<[u8]>>; 2];

#[derive(Default)]
pub(super) struct Commit {
    pub version: Version,
    /// Tells apart the commits that use one id. Only the empty version 0 has none.
    pub tag: Option<[u8; 8]>,
    pub rows: Rows,
    /// Set when a store first shows the commit.
    pub fingerprint: OnceLock<u128>,
}

/// The kept versions, from the oldest to the head.
#[derive(Clone)]
pub(super) struct State(Arc<[Arc<Commit>]>);

impl State {
    pub fn empty() -> Self {
        Self([Arc::default()].into())
    }

    pub fn commits(&self) -> &[Arc<Commit>] {
        &self.0
    }

    pub fn head(&self) -> &Commit {
        self.0.last().unwrap()
    }

    pub fn oldest(&self) -> &Commit {
        &self.0[0]
    }

    pub fn with(&self, commit: Commit) -> Self {
        let kept = if commit.version == 0 { &[][..] } else { &self.0 };
        Self(kept.iter().cloned().chain([Arc::new(commit)]).collect())
    }

    /// Without the newest `count` versions, as far as there are more.
    pub fn rolled_back(&self, count: usize) -> Self {
        Self(self.0[..self.0.len().saturating_sub(count).max(1)].into())
    }

    /// With only the newest `count` versions.
    pub fn cleaned_up(&self, count: usize) -> Self {
        Self(self.0[self.0.len().saturating_sub(count)..].into())
    }

    /// What `Retention::Versions(count)` leaves. It does not count the empty version.
    pub fn retained(&self, count: usize) -> Self {
        let listed = self.0.iter().filter(|commit| commit.tag.is_some()).count();
        if listed > count { self.cleaned_up(count) } else { self.clone() }
    }
}

impl fmt::Debug for State {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_list().entries(self.0.iter().map(|commit| commit.version)).finish()
    }
}
