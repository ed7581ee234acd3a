//! What every merge needs: a catalog to read, a file to write, and a way to be stopped.

use std::io::ErrorKind;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use crate::catalog::Catalog;
use crate::error::{Error, Result};
use crate::fs::FileWriter;
use crate::persist::{CatalogWriter, Urgency};
use crate::table::DataFileWriter;

/// One step of an index merge, a base merge or a repack, on the catalog that it started with.
pub(super) struct MergeJob<'a> {
    pub catalog_writer: &'a CatalogWriter,
    pub catalog: Arc<Catalog>,
    pub stop: &'a AtomicBool,
}

impl MergeJob<'_> {
    /// Fails once the store is being closed.
    #[inline]
    pub fn proceed(&self) -> Result<()> {
        if self.stop.load(Ordering::Relaxed) { Err(Error::Closed) } else { Ok(()) }
    }

    /// How much a merge may write, and still leave room for a manifest.
    pub fn room(&self) -> Result<u64> {
        Ok(self
            .catalog_writer
            .dir()
            .free_bytes()?
            .saturating_sub(self.catalog_writer.tuning().reserve_bytes / 4))
    }

    /// Whether the disk is so full that any space is worth freeing.
    pub fn is_tight(&self) -> Result<bool> {
        let tuning = self.catalog_writer.tuning();
        Ok(self.room()?
            < 2 * tuning.reserve_bytes.max(tuning.full_pack_len(self.catalog.history().bytes)))
    }

    /// Does `work`, which frees space. If it finds the disk full, it gets the reserve for a second try.
    pub fn with_reserve<T>(&self, mut work: impl FnMut(Urgency) -> Result<T>) -> Result<T> {
        let worked = match work(Urgency::Routine) {
            Err(error) if error.is_full_disk() => {
                self.catalog_writer.release_reserve().and_then(|()| work(Urgency::MakesRoom))
            }
            worked => worked,
        };
        // The reserve did not help, and must be there for a rollback that can.
        if worked.as_ref().is_err_and(Error::is_full_disk)
            && let Err(error) = self.catalog_writer.restore_reserve()
        {
            log::warn!("there is no room for the reserve: {error}");
        }
        worked
    }

    /// Fails as a full disk does if `bytes` do not fit in `room`.
    pub fn check_room(&self, bytes: u64, room: u64) -> Result<()> {
        if bytes <= room {
            return Ok(());
        }
        let cause = format!("a merge needs about {bytes} bytes, and the disk has room for {room}");
        Err(Error::io(
            self.catalog_writer.dir().root(),
            std::io::Error::new(ErrorKind::StorageFull, cause),
        ))
    }

    /// Starts a file of about `bytes`, which fails before it takes more than `room`.
    pub fn writer(&self, bytes: u64, room: u64) -> Result<DataFileWriter> {
        let (dir, tuning) = (self.catalog_writer.dir(), self.catalog_writer.tuning());
        let sink = FileWriter::new(dir, tuning.buffer_bytes, bytes).within(room);
        DataFileWriter::new(
            sink,
            dir.random()?,
            self.catalog.manifest.identity,
            tuning.partition_rows,
        )
    }
}
