//! Compacting on demand, and counting what a store holds.

use super::handle::Store;
use crate::error::Result;

/// The usual unit in which a file takes disk space.
const BLOCK: u64 = 4096;

/// What a store holds, from [`Store::stats`].
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Stats {
    /// The number of kept versions.
    pub versions: u64,
    /// The number of update files, with those of cleaned-up versions that are not yet in the base.
    pub update_files: u64,
    /// The number of files that hold those. Small update files share one.
    pub packs: u64,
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
        let ordinals = catalog.ordinals();
        let format1 = catalog.packs.format1_upto().totals - catalog.base_upto().position.totals;
        let packs =
            catalog.packs.iter().map(|pack| pack.record().file_len().next_multiple_of(BLOCK));
        let saved = catalog
            .runs
            .iter()
            .filter(|run| run.is_saved_index())
            .filter_map(|run| run.table().as_file());
        Stats {
            versions: ordinals.end - ordinals.start,
            update_files: catalog.history().versions,
            packs: format1.versions + catalog.packs.len() as u64,
            index_files: catalog.runs.iter().filter(|run| run.is_index()).count() as u64,
            base_files: catalog.base().files().count() as u64,
            disk_bytes: format1.bytes
                + packs.chain(saved.map(|file| file.source.len())).sum::<u64>()
                + catalog.base().bytes(),
            background_error: self.own_writer().and_then(|writer| writer.compactor().last_error()),
        }
    }
}
