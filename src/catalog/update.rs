//! Putting a commit's update file in its place, and showing it.

use std::sync::Arc;
use std::sync::atomic::Ordering;

use super::catalog_writer::CatalogWriter;
use super::names;
use super::run::Run;
use crate::error::{Error, Result};
use crate::fs::{FileReader, FinishedFile, MappingPriority, Mode};
use crate::table::{CommitMeta, DataFile};

/// Past this many runs, no further update file stays in memory.
const MAX_CACHED: usize = 64;

/// How an update file gets its name.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Placing {
    /// Written into the stock file, and synced.
    Synced,
    /// Written into the stock file, and synced later.
    Deferred,
    /// Synced as a temporary file, and renamed over the stock file. All earlier ones are durable.
    Renamed,
}

impl CatalogWriter {
    /// Makes `output`, the update file of `meta`, the new head. No other commit may run meanwhile.
    pub fn commit(&self, output: FinishedFile, meta: &CommitMeta, placing: Placing) -> Result<()> {
        let file = self.halt_on_unknown_outcome(match output {
            FinishedFile::Memory(bytes) if placing != Placing::Renamed => {
                self.write_in_place(bytes, meta, placing)
            }
            output => self.rename_into_place(output, meta),
        })?;
        let run = Arc::new(Run::update(file, meta));
        self.published.swap(|now| {
            let mut next = now.clone();
            next.append(run);
            next
        });
        Ok(())
    }

    fn write_in_place(
        &self,
        bytes: Vec<u8>,
        meta: &CommitMeta,
        placing: Placing,
    ) -> Result<DataFile> {
        let (dir, name) = (self.dir(), names::update(meta.seq()));
        let file = DataFile::fresh(FileReader::in_memory(dir, name.clone(), bytes))?;
        let bytes = file.source.region().unwrap_or_default();
        let handle = match dir.find(&name, Mode::Write)? {
            Some(handle) => handle,
            // Tools that tidy up like to remove empty files.
            None => {
                self.stock.discard();
                self.next_seq()?;
                dir.file(&name, Mode::Write)?
            }
        };
        if let Err(error) = handle.write_at(bytes, 0) {
            // The part that was written is no commit, but the next try needs an empty file.
            if handle.clear().is_err() {
                self.stock.discard();
            }
            return Err(error);
        }
        if placing == Placing::Synced {
            handle.sync().map_err(Error::halts)?;
            self.durable.fetch_max(meta.seq().0, Ordering::Release);
        }
        let is_crowded = self.published.peek().runs.len() >= MAX_CACHED;
        if bytes.len() <= self.tuning.cached_update_bytes && !is_crowded {
            return Ok(file);
        }
        // The commit has happened, so if the file does not open, its bytes stay in memory.
        Ok(self.store_dir.open(name, meta.id, MappingPriority::Keys).unwrap_or(file))
    }

    fn rename_into_place(&self, output: FinishedFile, meta: &CommitMeta) -> Result<DataFile> {
        let (dir, name) = (self.dir(), names::update(meta.seq()));
        self.sync()?;
        let mut temp = output.into_synced_file(dir)?;
        dir.in_folder(&name, || temp.rename(&name)).map_err(Error::halts_unless_full)?;
        dir.sync(&names::update_folder(meta.seq())).map_err(Error::halts)?;
        self.durable.fetch_max(meta.seq().0, Ordering::Release);
        self.store_dir.open(name, meta.id, MappingPriority::Keys).map_err(Error::halts)
    }
}
