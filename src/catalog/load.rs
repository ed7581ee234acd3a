//! Opening the runs that a manifest lists.

use std::sync::Arc;

use super::generation::Pin;
use super::manifest::Manifest;
use super::run::{CommitRows, Run, RunRecord};
use super::state::Catalog;
use crate::error::{Error, Result};
use crate::table::{SeqNo, SeqRange, StoreDir};

impl Catalog {
    /// Opens the catalog of `manifest`. It goes on using what `earlier`, a catalog of the same
    /// store, has open and has checked.
    pub fn load(
        store_dir: Arc<StoreDir>,
        mut manifest: Manifest,
        memtable_rows: usize,
        pin: Pin,
        earlier: Option<&Self>,
    ) -> Result<Self> {
        let earlier = earlier.filter(|earlier| earlier.manifest.identity == manifest.identity);
        if let Some(earlier) = earlier {
            manifest.base.share_files(earlier.base());
            manifest.packs.share_files(&earlier.packs);
        }
        let known = earlier.map_or(&[][..], |earlier| &earlier.runs);
        let mut catalog = Self::without_runs(store_dir, Arc::new(manifest), memtable_rows, pin);
        let mut runs = Vec::new();
        for record in &catalog.manifest.runs {
            match known.iter().find(|run| run.record() == *record) {
                Some(same) if record.is_index => runs.push(Arc::clone(same)),
                _ if record.is_index => {
                    runs.push(Arc::new(Run::open_index(&catalog.store_dir, *record)?))
                }
                _ => catalog.load_unindexed(record, known, &mut runs)?,
            }
        }
        catalog.runs = runs;
        Ok(catalog)
    }

    /// Adds the runs of versions that have no index. Each update file names the fingerprint of the
    /// one before, and the record names that of the last, so no other file can pass for one.
    fn load_unindexed(
        &self,
        record: &RunRecord,
        known: &[Arc<Run>],
        runs: &mut Vec<Arc<Run>>,
    ) -> Result<()> {
        let (mut parent, mut pack): (Option<RunRecord>, _) = (None, None);
        let path = |seq: SeqNo| self.store_dir.dir.path(&self.packs.address_of(seq).name());
        let replaced = |seq: SeqNo| Error::corrupt(path(seq), "another file has taken its place");
        for seq in self.commits_in(SeqRange { first: record.first, last: record.last.seq }) {
            if parent.is_some_and(|parent| parent.last.seq >= seq) {
                continue;
            }
            let is_reusable = |run: &&Arc<Run>| {
                let last = run.last().seq;
                run.table().as_memtable().is_some()
                    && (run.first()..=last).contains(&seq)
                    && last <= record.last.seq
                    && self.manifest.live.contains(last.0)
            };
            if let Some(run) = known.iter().find(is_reusable) {
                runs.push(Arc::new(run.since(seq)));
            } else {
                let address = self.packs.address_of(seq);
                let is_new_pack = pack.replace(address) != Some(address);
                let update = self.packs.open_update(
                    &self.store_dir,
                    self.manifest.identity,
                    seq,
                    is_new_pack,
                )?;
                let before = runs.last().map_or(self.base_upto().position, |run| run.last());
                if (update.role.parent, update.meta().ordinal())
                    != (before.seq, before.totals.versions + 1)
                    || update.meta().version() < before.version
                {
                    return Err(replaced(seq));
                }
                if parent.is_some_and(|parent| parent.id != update.role.parent_id) {
                    return Err(replaced(self.blame(before.seq, seq, record)));
                }
                let meta = update.meta().clone();
                Run::push(
                    runs,
                    &meta,
                    &CommitRows::of(update)?,
                    self.manifest.identity.seed,
                    self.memtable_rows,
                );
            }
            parent = runs.last().map(|run| run.record());
        }
        if parent.is_none_or(|last| (last.id, last.last) != (record.id, record.last)) {
            return Err(replaced(record.last.seq));
        }
        Ok(())
    }

    /// Which of two commits that do not fit together is the stranger. It is the later one, unless
    /// the record or the commit after it vouches for that.
    fn blame(&self, parent: SeqNo, child: SeqNo, record: &RunRecord) -> SeqNo {
        let next = self.commits_in(SeqRange { first: child.next(), last: record.last.seq }).next();
        let expected =
            next.map_or(Ok(record.id), |next| self.open_update(next).map(|it| it.role.parent_id));
        let found = self.open_update(child).map(|update| update.meta().id);
        if expected.ok() == found.ok() { parent } else { child }
    }

    /// The runs of the commits within `range`, read from their update files.
    pub fn read_runs(&self, range: SeqRange) -> Result<Vec<Arc<Run>>> {
        let mut runs = Vec::new();
        for seq in self.commits_in(range) {
            let (update, meta) = (self.open_update(seq)?, self.commit_with_seq(seq)?);
            if update.meta().id != meta.id {
                return Err(update.data.source.corrupt("another file has taken its place"));
            }
            Run::push(
                &mut runs,
                &meta,
                &CommitRows::of(update)?,
                self.manifest.identity.seed,
                self.memtable_rows,
            );
        }
        Ok(runs)
    }

    /// Fails if the head's update file is damaged, also when an index stands in for it.
    pub fn check_head(&self) -> Result<()> {
        if self.runs.last().is_some_and(|run| run.is_index()) {
            let update = self.packs.open_update(
                &self.store_dir,
                self.manifest.identity,
                self.head.seq(),
                true,
            )?;
            if update.meta().id != self.head.id {
                return Err(update.data.source.corrupt("another file has taken its place"));
            }
        }
        Ok(())
    }
}
