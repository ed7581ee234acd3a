//! The transactions that a history has open, and the snapshots and iterators that it keeps of them.

use std::collections::BTreeSet;
use std::path::PathBuf;

use super::iterators::IterCheck;
use super::pending::{ModelBase, PendingModel};
use crate::tests::reference::Timeline;
use crate::{Snapshot, Transaction};

#[derive(Default)]
pub(super) struct OpenTransactions {
    pub open: Vec<(Transaction, PendingModel)>,
    /// Snapshots to begin on later, each with the folder of its store. They outlive the handle.
    pub bases: Vec<(Snapshot, ModelBase, PathBuf)>,
    /// Iterators that are part used.
    pub iterators: Vec<IterCheck>,
    /// The fingerprints of the versions that this handle has rolled back.
    pub discarded: BTreeSet<u128>,
}

impl OpenTransactions {
    /// Notes that the handle has gone back from the history `old` to `kept`.
    pub fn note_rollback(&mut self, old: &Timeline, kept: &Timeline) {
        let gone = &old.kept()[kept.kept().len()..];
        self.discarded.extend(gone.iter().map(|state| state.fingerprint()));
    }

    /// For a handle that is about to close.
    pub fn forget_handle(&mut self) {
        self.open.clear();
        self.discarded.clear();
    }
}
