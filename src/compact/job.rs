//! What every merge needs: a catalog to read, a file to write, and a way to be stopped.

use std::io::ErrorKind;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use crate::catalog::{Catalog, CatalogWriter};
use crate::error::{Error, Result};
use crate::fs::FileWriter;
use crate::table::DataFileWriter;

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
            .saturating_sub(self.catalog_writer.tuning.reserve_bytes / 4))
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
        let (dir, tuning) = (self.catalog_writer.dir(), &self.catalog_writer.tuning);
        let sink = FileWriter::new(dir, tuning.buffer_bytes, bytes).within(room);
        DataFileWriter::new(
            sink,
            dir.random()?,
            self.catalog.manifest.identity,
            tuning.partition_rows,
        )
    }
}
