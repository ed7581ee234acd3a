//! What a run reached, so that a change of weights or sizes cannot quietly make it shallow.

use std::cell::RefCell;
use std::collections::{BTreeMap, BTreeSet};

use crate::Store;

/// How often each event happened.
#[derive(Debug, Default)]
pub(super) struct Coverage(RefCell<BTreeMap<&'static str, u64>>);

impl Coverage {
    /// Counts the event if it happened. Either way it is one that the run has to reach.
    pub fn note(&self, event: &'static str, happened: bool) {
        *self.0.borrow_mut().entry(event).or_default() += u64::from(happened);
    }

    pub fn note_files(&self, store: &Store) {
        let shape = store.shape();
        let (tail, indexes) = (shape.tail > 0, !shape.index_versions.is_empty());
        let base = shape.shards.iter().any(|&files| files > 0);
        let tiers: BTreeSet<_> = shape.index_versions.iter().map(|n| n.max(&1).ilog2()).collect();
        let on_disk = store.needed_files().iter().filter(|name| name.starts_with("index/")).count();
        self.note("update, index and base files at once", tail && indexes && base);
        self.note("three tiers of indexes", tiers.len() >= 3);
        self.note("an index on disk", on_disk > 0);
        self.note("an index in memory", on_disk < shape.index_versions.len());
        self.note("three shards", shape.shards.len() >= 3);
        self.note("three stacked base files", shape.shards.iter().any(|&files| files >= 3));
    }

    /// The events that never happened.
    pub fn missed(&self) -> Vec<&'static str> {
        self.0.borrow().iter().filter(|(_, count)| **count == 0).map(|(event, _)| *event).collect()
    }
}
