//! Compacting on demand, and counting what a store holds.

use super::handle::Store;
use crate::error::Result;

/// What a store holds, from [`Store::stats`].
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Stats {
    /// The number of kept versions.
    pub versions: u64,
    /// The number of update files, with those of cleaned-up versions that are not yet in the base.
    pub update_files: u64,
    /// The number of indexes. A small one may be only in memory.
    pub index_files: u64,
    /// The number of base files.
    pub base_files: u64,
    /// About how much space those files take. Files that wait to be deleted do not count.
    pub disk_bytes: u64,
    /// The last failure of the background work, or the last damage that it met.
    pub background_error: Option<String>,
}

impl Store {
    /// Applies the retention rule, merges all that can be merged, and deletes the files that
    /// nothing needs. The background does enough of this by itself for reads and space to stay good.
    ///
    /// ```
    /// # let dir = tempfile::tempdir()?;
    /// # let store = varvemap::Store::open(&dir)?;
    /// for balance in ["10", "7", "3"] {
    ///     store.commit(varvemap::Batch::new().put("alice", balance))?;
    /// }
    /// store.cleanup(store.head())?;
    /// store.compact()?;
    /// let stats = store.stats();
    /// assert_eq!((stats.versions, stats.update_files, stats.base_files), (1, 0, 1));
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn compact(&self) -> Result<()> {
        self.writer()?.compact()
    }

    /// Counts of versions, files and bytes, and the last background error.
    pub fn stats(&self) -> Stats {
        let catalog = self.catalog_or_closed();
        let (updates, ordinals) = (
            catalog.head.position.totals - catalog.base_upto().position.totals,
            catalog.ordinals(),
        );
        let saved = catalog.runs.iter().filter(|run| run.is_saved_index());
        Stats {
            versions: ordinals.end - ordinals.start,
            update_files: updates.versions,
            index_files: catalog.runs.iter().filter(|run| run.is_index()).count() as u64,
            base_files: catalog.base().files().count() as u64,
            disk_bytes: updates.bytes
                + catalog.base().bytes()
                + saved.map(|run| run.file.source.len()).sum::<u64>(),
            background_error: self.own_writer().and_then(|writer| writer.compactor().last_error()),
        }
    }
}
