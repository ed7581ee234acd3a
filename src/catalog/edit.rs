//! The changes that turn one catalog into the next. None of them writes to the disk.

use std::sync::Arc;

use super::manifest::{Manifest, Superseded};
use super::run::{CommitRows, Run, RunRecord};
use super::state::Catalog;
use crate::error::Result;
use crate::pack::{Pack, PackAddress, PackRecord};
use crate::table::envelope::FORMAT;
use crate::table::{CommitMeta, SeqNo, SeqRange};

/// A commit that has been written, as a catalog takes it.
#[derive(Clone, Debug)]
pub(crate) struct Commit {
    pub meta: CommitMeta,
    pub rows: CommitRows,
    /// The pack as this commit left it. A file of format 1 has none.
    pub pack: Option<Pack>,
}

impl Catalog {
    pub fn manifest_mut(&mut self) -> &mut Manifest {
        Arc::make_mut(&mut self.manifest)
    }

    /// Brings the manifest up to date with the head, the runs and the packs. The catalog is then
    /// called *recorded*. Nothing is written.
    pub fn update_manifest(&mut self) {
        let mut runs: Vec<RunRecord> = self.runs.iter().map(|run| run.record()).collect();
        // The last of several versions without an index vouches for the others, through its parents.
        runs.dedup_by(|next, run| {
            let joins = !next.is_index && !run.is_index;
            if joins {
                *run = RunRecord { first: run.first, ..*next };
            }
            joins
        });
        let (next, next_pack, head, packs) =
            (self.next_seq(), self.next_pack, self.head.clone(), self.packs.clone());
        let manifest = self.manifest_mut();
        manifest.live.insert_range(manifest.next.0..next.0);
        manifest.live.optimize();
        (manifest.next, manifest.limit) = (next, manifest.limit.max(next));
        (manifest.next_pack, manifest.pack_limit) = (next_pack, manifest.pack_limit.max(next_pack));
        (manifest.format, manifest.head, manifest.runs, manifest.packs) =
            (FORMAT, head, runs, packs);
    }

    /// Adds the commit after the head.
    pub fn append(&mut self, commit: &Commit) {
        match &commit.pack {
            Some(pack) => {
                self.packs.append(pack);
                if let PackAddress::Log(number) = pack.record().address {
                    self.next_pack = number.plus(1);
                }
            }
            None => self.packs.append_format1(commit.meta.position),
        }
        self.advance(&commit.meta, &commit.rows);
    }

    /// Adds the commits of a pack that was written whole, and is in its place.
    pub fn append_pack(&mut self, record: PackRecord) -> Result<()> {
        self.packs.append(&Pack::new(record, false));
        for seq in (record.first.0..=record.last.0).map(SeqNo) {
            let update = self.open_update(seq)?;
            self.advance(&update.meta().clone(), &CommitRows::of(update)?);
        }
        Ok(())
    }

    fn advance(&mut self, meta: &CommitMeta, rows: &CommitRows) {
        debug_assert!(
            meta.seq() == self.next_seq() && meta.ordinal() == self.head.ordinal() + 1,
            "broken invariant: commits are appended in order"
        );
        Run::push(&mut self.runs, meta, rows, self.manifest.identity.seed, self.memtable_rows);
        self.head = meta.clone();
        // A genesis version takes the place of the empty one.
        if meta.version() == 0 {
            self.manifest_mut().oldest = meta.clone();
        }
    }

    /// Drops the versions after `target`. The catalog must be recorded.
    pub fn roll_back(&mut self, target: CommitMeta) {
        self.runs.truncate(self.runs_upto(target.seq()).len());
        if let Some(run) = self.runs.last_mut().filter(|run| run.last().seq > target.seq()) {
            *run = Arc::new(run.until(&target));
        }
        self.packs.roll_back(self.base_upto().seq(), target.position, self.head.position);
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

    /// Lets go of the versions up to `upto`, which every shard now holds, and of the packs that
    /// hold no later one. The catalog must be recorded.
    pub fn absorb(&mut self, upto: CommitMeta) {
        self.hide_upto(upto.seq());
        self.packs.absorb(self.base_upto().position, upto.position);
        let manifest = self.manifest_mut();
        manifest.live.remove_range(manifest.base_upto.seq().0..=upto.seq().0);
        (manifest.base_upto, manifest.superseded) = (upto, Superseded::default());
    }

    /// Puts an index in the place of the runs that it was made from. Returns `false`, and changes
    /// nothing, if a rollback or the base has taken its last version.
    pub fn replace(&mut self, index: Run) -> bool {
        let last = index.last().seq;
        // A later run can span the numbers that a rollback has discarded.
        let is_live = self.commits_in(SeqRange { first: last, last }).next().is_some();
        let end = self.runs.partition_point(|run| run.last().seq < last);
        let Some(last_input) = self.runs.get(end).filter(|run| is_live && run.first() <= last)
        else {
            return false;
        };
        // A memtable may have grown meanwhile.
        let rest = (last_input.last().seq > last).then(|| last_input.since(last.next()));
        let start = self.runs.partition_point(|run| run.last().seq < index.first());
        self.runs.splice(start..=end, [index].into_iter().chain(rest).map(Arc::new));
        self.hide_upto(self.base_upto().seq());
        true
    }

    /// Has the runs that are read from the commits of a new pack use that pack.
    pub fn reopen_runs_in(&mut self, pack: &PackRecord) -> Result<()> {
        for index in 0..self.runs.len() {
            let run = &self.runs[index];
            if run.is_update_file() && (pack.first..=pack.last).contains(&run.last().seq) {
                self.runs[index] = Arc::new(run.moved_to(self.open_update(run.last().seq)?.data));
            }
        }
        Ok(())
    }

    /// What is left of the catalog when its handle is closed: it holds no file.
    pub(super) fn closed(&self) -> Self {
        let mut closed = self.clone();
        closed.packs = self.packs.unopened(self.base_upto().seq());
        closed.update_manifest();
        closed.manifest_mut().base.close();
        closed.runs.clear();
        closed.unpin();
        closed
    }

    fn hide_upto(&mut self, upto: SeqNo) {
        self.runs.retain(|run| run.last().seq > upto);
        if let Some(run) = self.runs.first_mut().filter(|run| run.first() <= upto) {
            *run = Arc::new(run.since(upto.next()));
        }
    }
}
