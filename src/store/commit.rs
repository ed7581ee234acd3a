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
        Ok(self.writer()?.commit(batch)?.version())
    }

    /// Sets a key in the default keyspace, as a version of its own, and returns that version's id.
    /// For several keys, one [`Batch`] is far faster.
    ///
    /// ```
    /// # let dir = tempfile::tempdir()?;
    /// # let store = varvemap::Store::open(&dir)?;
    /// assert_eq!(store.put("alice", "10")?, 1);
    /// assert_eq!(store.get("alice")?.unwrap(), "10");
    /// assert_eq!(store.delete("alice")?, 2);
    /// assert!(!store.contains_key("alice")?);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn put(&self, key: impl AsRef<[u8]>, value: impl AsRef<[u8]>) -> Result<Version> {
        self.commit(Batch::new().put(key, value))
    }

    /// Removes a key from the default keyspace, as a version of its own, and returns that version's
    /// id. The key need not be there.
    pub fn delete(&self, key: impl AsRef<[u8]>) -> Result<Version> {
        self.commit(Batch::new().delete(key))
    }

    /// Makes every commit so far survive a power cut. Only
    /// [`Durability::Deferred`](crate::Durability::Deferred) leaves any that do not.
    pub fn sync(&self) -> Result<()> {
        self.writer()?.sync()
    }
}
