//! What tests need to run the background work one step at a time.

use super::handle::Store;
use crate::compact::{Lane, Pace};
use crate::error::Result;

/// The files that a read visits.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Shape {
    /// How many versions each index covers, oldest first.
    pub index_versions: Vec<u64>,
    /// How many update files no index covers.
    pub tail: usize,
    /// How many files each shard of the base has.
    pub shards: Vec<usize>,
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

    pub(crate) fn shape(&self) -> Shape {
        let catalog = self.published().load();
        let indexes = (0..catalog.runs.len()).filter(|at| catalog.runs[*at].is_index());
        Shape {
            index_versions: indexes.map(|at| catalog.totals(at..at + 1).versions).collect(),
            tail: catalog.runs.iter().filter(|run| !run.is_index()).count(),
            shards: catalog.base().shards().iter().map(|shard| shard.files.len()).collect(),
        }
    }
}
