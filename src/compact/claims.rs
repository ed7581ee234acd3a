//! What the lanes must know of each other's work, and of what has failed.

use std::collections::{BTreeSet, HashSet};
use std::path::Path;
use std::sync::{Arc, Weak};

use super::pace::Pace;
use super::plan::{REST_DEAD, RunShape};
use crate::catalog::{Catalog, Run};
use crate::pack::PackAddress;
use crate::table::{DataFile, FileRole, KeyTable, SeqRange};
use crate::tuning::Tuning;

/// At rest, a memtable becomes an index once it has this share of the largest one's rows. Below
/// that, sorting it costs a scan or an open next to nothing.
const REST_MEMTABLE_SHARE: u64 = 64;
/// While busy it must be full, and have this share.
const BUSY_MEMTABLE_SHARE: u64 = 4;

/// The runs and packs that a merge must leave alone, and the indexes that take memory.
#[derive(Debug, Default)]
pub(super) struct Claims {
    /// What each lane is merging.
    merging: [Option<SeqRange>; 3],
    /// The runs and the packs that a merge has failed to read.
    damaged_runs: HashSet<u128>,
    damaged_packs: BTreeSet<PackAddress>,
    /// The indexes that have no file. A snapshot can keep one long after a merge has replaced it.
    in_memory: Vec<Weak<DataFile>>,
}

impl Claims {
    pub fn claim(&mut self, lane: usize, runs: &[Arc<Run>]) {
        self.merging[lane] = runs
            .first()
            .zip(runs.last())
            .map(|(first, last)| SeqRange { first: first.first(), last: last.last().seq });
    }

    /// Keeps later merges away from the runs and the pack that lie in this file.
    pub fn note_damage(&mut self, catalog: &Catalog, path: &Path) {
        let runs = catalog
            .runs
            .iter()
            .filter(|run| run.table().as_file().is_some_and(|file| file.source.path() == path));
        self.damaged_runs.extend(runs.map(|run| run.record().id));
        let packs = catalog.packs.iter().map(|pack| pack.record().address);
        self.damaged_packs
            .extend(packs.filter(|address| catalog.store_dir.dir.path(&address.name()) == path));
    }

    pub fn forget_damage(&mut self) {
        (self.damaged_runs, self.damaged_packs) = Default::default();
    }

    pub fn damaged_packs(&self) -> &BTreeSet<PackAddress> {
        &self.damaged_packs
    }

    pub fn note_in_memory(&mut self, index: &Arc<DataFile>) {
        self.in_memory.push(Arc::downgrade(index));
    }

    /// How many more bytes of indexes may stay in memory.
    pub fn memory_left(&mut self, tuning: &Tuning) -> u64 {
        self.in_memory.retain(|index| index.strong_count() > 0);
        let used: u64 =
            self.in_memory.iter().filter_map(Weak::upgrade).map(|index| index.source.len()).sum();
        (2 * tuning.buffer_bytes as u64).saturating_sub(used)
    }

    /// The runs as the planner sees them.
    pub fn shapes(&self, catalog: &Catalog, pace: Pace, tuning: &Tuning) -> Vec<RunShape> {
        let shapes = catalog.runs.iter().enumerate().map(|(index, run)| {
            let (totals, is_last) =
                (catalog.totals(index..index + 1), index + 1 == catalog.runs.len());
            let (rows, entries) = (totals.rows(), run.table().entries());
            let is_due = match (run.table(), pace) {
                (KeyTable::Memory(_), Pace::Busy) => {
                    !is_last
                        && rows * BUSY_MEMTABLE_SHARE >= tuning.memtable_rows as u64
                        && totals.versions >= tuning.memory_index_versions
                }
                (KeyTable::Memory(_), Pace::Rest) => {
                    totals.versions > 1 && rows * REST_MEMTABLE_SHARE >= tuning.memtable_rows as u64
                }
                (KeyTable::Memory(_), Pace::Full) => totals.versions > 1,
                (KeyTable::File(file), _) => match file.role {
                    FileRole::Index { seqs: [first, last], .. }
                        if first < run.first() || last > run.last().seq =>
                    {
                        pace == Pace::Full
                            || pace == Pace::Rest
                                && entries.saturating_sub(rows) >= REST_DEAD.of(entries)
                    }
                    FileRole::Index { .. } => pace == Pace::Full && file.needs_lifespans(),
                    _ => file.needs_lifespans(),
                },
            };
            let is_growing = pace == Pace::Busy && is_last && run.table().as_memtable().is_some();
            let is_claimed = self.merging.iter().flatten().any(|claim| claim.contains(run.first()));
            RunShape {
                rows,
                is_barrier: is_growing
                    || is_claimed
                    || self.damaged_runs.contains(&run.record().id),
                is_due,
            }
        });
        shapes.collect()
    }
}
