//! The changes that turn one catalog into the next. None of them touches the disk.

use std::sync::Arc;

use super::manifest::Manifest;
use super::run::Run;
use super::state::Catalog;
use crate::table::CommitMeta;

impl Catalog {
    pub fn manifest_mut(&mut self) -> &mut Manifest {
        Arc::make_mut(&mut self.manifest)
    }

    /// Brings the manifest up to date with the head and the runs.
    pub fn record(&mut self) {
        let (next, head) = (self.next_seq(), self.head.clone());
        let runs = self.runs.iter().flat_map(|run| run.records()).copied().collect();
        let manifest = self.manifest_mut();
        manifest.live.insert_range(manifest.next.0..next.0);
        manifest.live.optimize();
        (manifest.next, manifest.head, manifest.runs) = (next, head, runs);
    }

    /// Adds a commit, given as the run of its update file.
    pub(super) fn append(&mut self, run: Arc<Run>) {
        if let Some(update) = run.file.as_update() {
            self.head = update.meta.clone();
        }
        // A genesis version takes the place of the empty one.
        if self.head.version() == 0 {
            self.manifest_mut().oldest = self.head.clone();
        }
        self.runs.push(run);
    }

    /// Drops the versions after `target`. The catalog must be recorded.
    pub fn roll_back(&mut self, target: CommitMeta) {
        self.runs.truncate(self.runs_upto(target.seq()).len());
        if let Some(run) = self.runs.last_mut().filter(|run| run.last().seq > target.seq()) {
            *run = Arc::new(run.until(target.position));
        }
        let manifest = self.manifest_mut();
        manifest.live.remove_range(target.seq().next().0..manifest.next.0);
        manifest.copy_of = None;
        self.head = target;
    }

    /// Makes `target` the oldest version.
    pub fn clean_up(&mut self, target: CommitMeta) {
        let manifest = self.manifest_mut();
        (manifest.oldest, manifest.copy_of) = (target, None);
    }

    /// Lets go of the versions up to `upto`, which every shard now holds. The catalog must be recorded.
    pub fn absorb(&mut self, upto: CommitMeta) {
        self.runs.retain(|run| run.last().seq > upto.seq());
        self.hide_upto(&upto);
        let manifest = self.manifest_mut();
        manifest.live.remove_range(manifest.base_upto.seq().0..=upto.seq().0);
        manifest.base_upto = upto;
    }

    /// Puts an index in the place of the runs that it was made from. Returns `false`, and changes
    /// nothing, if a rollback or the base has taken the last of them.
    pub fn replace(&mut self, inputs: &[Arc<Run>], index: Run) -> bool {
        let is_last = |run: &Arc<Run>| {
            inputs
                .last()
                .is_some_and(|last| last.record.id == run.record.id && last.last() == run.last())
        };
        let Some(end) = self.runs.iter().position(is_last) else { return false };
        let start = self.runs.partition_point(|run| run.last().seq < index.first());
        self.runs.splice(start..=end, [Arc::new(index)]);
        self.hide_upto(&self.base_upto().clone());
        true
    }

    /// What is left of the catalog when its handle is closed: it holds no file.
    pub(super) fn closed(&self) -> Self {
        let mut closed = self.clone();
        closed.record();
        closed.manifest_mut().base.close();
        Self { runs: Vec::new(), pin: None, ..closed }
    }

    fn hide_upto(&mut self, upto: &CommitMeta) {
        if let Some(run) = self.runs.first_mut().filter(|run| run.first() <= upto.seq()) {
            *run = Arc::new(run.since(upto.seq().next()));
        }
    }
}
