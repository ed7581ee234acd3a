//! What tests need to run the background work one step at a time.

use std::ops::ControlFlow;

use super::handle::Store;
use crate::compact::{Lane, Pace};
use crate::error::Result;
use crate::table::{DataFile, Salvaged};

/// The files that a read visits.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Shape {
    /// How many versions each index covers, oldest first.
    pub index_versions: Vec<u64>,
    /// How many versions no index covers.
    pub tail: usize,
    /// How many files each shard of the base has.
    pub shards: Vec<usize>,
    pub runs: usize,
}

impl Shape {
    /// The most runs and base files that a get looks in.
    pub fn visits(&self) -> usize {
        self.runs + self.shards.iter().max().unwrap_or(&0)
    }
}

impl Store {
    /// Does one piece of background work, and returns whether there was any.
    pub(crate) fn step(&self, lane: Lane, pace: Pace) -> Result<bool> {
        self.writer()?.compactor().step(lane, pace)
    }

    /// Does all that the background would do at rest.
    pub(crate) fn settle(&self) -> Result<()> {
        while Lane::ALL
            .into_iter()
            .try_fold(false, |any, lane| self.step(lane, Pace::Rest).map(|did| any || did))?
        {
        }
        Ok(())
    }

    /// The names of the files that the store needs now, the stock too.
    pub(crate) fn needed_files(&self) -> Vec<String> {
        self.own_writer().map(|writer| writer.catalog_writer().needed_files()).unwrap_or_default()
    }

    /// Panics with the name of the first invariant of the catalog, or of its files, that is broken.
    pub(crate) fn check_invariants(&self) {
        let catalog = self.published().load();
        if catalog.is_closed() {
            return;
        }
        catalog.check_invariants();
        let check = |file: &DataFile| {
            let checked = file.check_with(true, |error, _| ControlFlow::Break(error));
            checked.unwrap_or_else(|error| {
                panic!("broken invariant: a table's rows are in order, and can be found: {error}")
            });
        };
        for run in catalog.runs.iter().filter(|run| run.is_index()) {
            run.table().as_file().into_iter().for_each(|file| check(file));
        }
        for (index, shard) in catalog.base().shards().iter().enumerate() {
            let span = catalog.base().span(index..index + 1);
            for (depth, listed) in shard.files.iter().enumerate() {
                let file = listed.file(&catalog.store_dir).unwrap();
                check(file);
                let (below, inside) =
                    (file.rank(&span.start).unwrap(), file.rank(&span.end).unwrap());
                assert!(
                    (below, inside) == (0, file.entries()),
                    "broken invariant: a base file's keys lie in its shard"
                );
                let rows = file.salvage_rows(|step| {
                    let is_needless = depth == 0
                        && matches!(step, Salvaged::Row { row, .. } if !row.newest.is_put());
                    assert!(
                        !is_needless,
                        "broken invariant: a merge leaves no tombstone at the bottom of a stack"
                    );
                    Ok(())
                });
                rows.unwrap();
            }
        }
    }

    pub(crate) fn shape(&self) -> Shape {
        let catalog = self.published().load();
        let indexes = (0..catalog.runs.len()).filter(|at| catalog.runs[*at].is_index());
        let unindexed = (0..catalog.runs.len()).filter(|at| !catalog.runs[*at].is_index());
        Shape {
            index_versions: indexes.map(|at| catalog.totals(at..at + 1).versions).collect(),
            tail: unindexed.map(|at| catalog.totals(at..at + 1).versions as usize).sum(),
            runs: catalog.runs.len(),
            shards: catalog.base().shards().iter().map(|shard| shard.files.len()).collect(),
        }
    }
}
