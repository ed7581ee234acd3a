//! Committing a batch.

use super::handle::Store;
use crate::batch::Batch;
use crate::error::Result;
use crate::version::Version;

impl Store {
    /// Applies a batch as one new version, and returns its id.
    ///
    /// After [`Error::Halted`](crate::Error::Halted) the outcome is unknown, and the next open
    /// shows the version whole or not at all. After any other error the commit has not happened,
    /// and the same batch can be tried again.
    pub fn commit(&self, batch: &Batch) -> Result<Version> {
        Ok(self.writer()?.commit_if(batch, |_| Ok(()))?.version())
    }

    /// Makes every commit so far survive a power cut. Only
    /// [`Durability::Deferred`](crate::Durability::Deferred) leaves any that do not.
    pub fn sync(&self) -> Result<()> {
        self.writer()?.sync()
    }
}
