//! What every merge needs: a catalog to read, a file to write, and a way to be stopped.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use super::room::Room;
use crate::catalog::Catalog;
use crate::error::{Error, Result};
use crate::fs::FileWriter;
use crate::pack::address::UPDATES;
use crate::persist::CatalogWriter;
use crate::table::DataFileWriter;

/// One step of an index merge, a base merge or a repack, on the catalog that it started with.
pub(super) struct MergeJob<'a> {
    pub catalog_writer: &'a CatalogWriter,
    pub catalog: Arc<Catalog>,
    pub stop: &'a AtomicBool,
    pub room: Room<'a>,
}

impl MergeJob<'_> {
    /// Fails once the store is being closed.
    #[inline]
    pub fn proceed(&self) -> Result<()> {
        if self.stop.load(Ordering::Relaxed) { Err(Error::Closed) } else { Ok(()) }
    }

    /// Whether the disk of the packs is so full that any space is worth freeing.
    pub fn is_tight(&self) -> bool {
        let tuning = self.catalog_writer.tuning();
        let pack = tuning.full_pack_len(self.catalog.history().bytes);
        self.catalog_writer.lacks_room(UPDATES, 2 * tuning.reserve_bytes.max(pack))
    }

    /// Starts a file of about `bytes` for `folder`, which fails before it takes more than `room`.
    pub fn writer(&self, folder: &'static str, bytes: u64, room: u64) -> Result<DataFileWriter> {
        let (dir, tuning) = (self.catalog_writer.dir(), self.catalog_writer.tuning());
        let sink =
            FileWriter::new(dir, folder, tuning.buffer_bytes, bytes).within(self.room.limit(room));
        DataFileWriter::new(
            sink,
            dir.random()?,
            self.catalog.manifest.identity,
            tuning.partition_rows,
        )
    }
}
