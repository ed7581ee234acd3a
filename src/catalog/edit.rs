//! The changes that turn one catalog into the next. None of them touches the disk.

use std::sync::Arc;

use super::manifest::Manifest;
use super::run::Run;
use super::state::Catalog;
use crate::table::Stamp;

impl Catalog {
    pub fn manifest_mut(&mut self) -> &mut Manifest {
        Arc::make_mut(&mut self.manifest)
    }

    /// Brings the manifest up to date with the head and the runs.
    pub fn record(&mut self) {
        let (next, head) = (self.next_file(), self.head.clone());
        let runs = self.runs.iter().flat_map(|run| run.records()).copied().collect();
        let manifest = self.manifest_mut();
        manifest.live.insert_range(manifest.next.0..next.0);
        manifest.live.optimize();
        (manifest.next, manifest.head, manifest.runs) = (next, head, runs);
    }

    /// Adds a commit, given as the run of its update file.
    pub(super) fn append(&mut self, run: Arc<Run>) {
        if let Some(update) = run.file.as_update() {
            self.head = update.stamp.clone();
        }
        // A genesis version takes the place of the empty one.
        if self.head.version() == 0 {
            self.manifest_mut().oldest = self.head.clone();
        }
        self.runs.push(run);
    }

    /// Drops the versions after `target`. The catalog must be recorded.
    pub fn roll_back(&mut self, target: Stamp) {
        self.runs.truncate(self.runs_upto(target.file()).len());
        if let Some(run) = self.runs.last_mut().filter(|run| run.last().file > target.file()) {
            *run = Arc::new(run.until(target.mark));
        }
        let manifest = self.manifest_mut();
        manifest.live.remove_range(target.file().next().0..manifest.next.0);
        manifest.copy_of = None;
        self.head = target;
    }

    /// Makes `target` the oldest version.
    pub fn clean_up(&mut self, target: Stamp) {
        let manifest = self.manifest_mut();
        (manifest.oldest, manifest.copy_of) = (target, None);
    }

    /// Lets go of the versions up to `upto`, which every shard now holds. The catalog must be recorded.
    pub fn absorb(&mut self, upto: Stamp) {
        self.runs.retain(|run| run.last().file > upto.file());
        self.hide_upto(&upto);
        let manifest = self.manifest_mut();
        manifest.live.remove_range(manifest.base_upto.file().0..=upto.file().0);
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
        let start = self.runs.partition_point(|run| run.last().file < index.first());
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

    fn hide_upto(&mut self, upto: &Stamp) {
        if let Some(run) = self.runs.first_mut().filter(|run| run.first() <= upto.file()) {
            *run = Arc::new(run.since(upto.file().next()));
        }
    }
}
