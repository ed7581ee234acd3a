//! A reorganisation, made to both a store and the model.

use super::check::assert_unknown;
use super::data;
use super::harness::Harness;
use super::ops::{BasedOn, Id, Target, Time, Write};
use super::write::actions;
use crate::Error;
use crate::tests::reference::{State, batch_of};

impl Harness<'_> {
    /// A write that is based on the head names the ancestor here, and any other the old head.
    pub fn reorganize(&mut self, target: Target, writes: &[Write]) {
        let ancestor = target.in_timeline(&self.timeline);
        let Some(trunk) = self.timeline.up_to(ancestor) else {
            return assert_unknown(self.store.reorganize(ancestor, &[]), ancestor, &self.timeline);
        };
        let (mut branch, mut batches) = (trunk.clone(), Vec::new());
        // For the first batch that is refused, whether that is for a conflict or for its id.
        let mut refusal = None;
        for write in writes {
            let actions = Vec::from_iter(write.changes.iter().flat_map(|&edit| actions(edit)));
            let (mut batch, mut next) = (batch_of(&actions), branch.head().after(&actions));
            if let Id::Above(gap) = write.id {
                next.version = branch.head().version + gap;
                batch.set_version(next.version);
            }
            if let Time::Later(hours) = write.time {
                self.hour = self.hour.saturating_add_signed(hours);
            }
            let (tag, time) = (write.tag.map(data::tag), data::hour(self.hour));
            tag.iter().for_each(|tag| _ = batch.set_tag(tag));
            let conflicts = write.based_on.is_some_and(|based_on| {
                let is_ancestor = matches!(based_on, BasedOn::Head);
                let named = if is_ancestor { ancestor } else { self.timeline.head().version };
                batch.based_on(&self.store.snapshot_at(named).unwrap());
                named != ancestor || !batches.is_empty()
            });
            if conflicts || !branch.takes_id(next.version) {
                refusal.get_or_insert(conflicts);
            }
            batch.set_time(time);
            batches.push(batch);
            branch = branch.with(State { tag, time: time.max(next.time), ..next });
        }

        let is_branch = batches.len() > 1 && ancestor < self.timeline.head().version;
        self.coverage.note("a reorganisation", is_branch && refusal.is_none());
        self.coverage.note("a reorganisation that is refused", is_branch && refusal.is_some());
        match (self.store.reorganize(ancestor, &batches), refusal) {
            (Ok(head), None) => assert_eq!(head, branch.head().version),
            (Err(Error::Conflict { .. }), Some(true)) => return,
            (Err(Error::VersionTooLow { .. }), Some(false)) => return,
            (result, _) => panic!("refused for a conflict: {refusal:?}, but it gave {result:?}"),
        }
        for state in branch.kept().iter().rev().take(batches.len()) {
            let info = self.store.snapshot_at(state.version).unwrap().info().unwrap();
            state.fingerprint.set(info.fingerprint).unwrap();
        }
        self.transactions.note_rollback(&self.timeline, &trunk);
        self.timeline = branch;
    }
}
