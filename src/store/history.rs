//! Moving through the history: finding versions, and dropping them.

use std::ops::RangeBounds;
use std::time::SystemTime;

use super::handle::Store;
use crate::batch::Batch;
use crate::error::Result;
use crate::read::{self, Versions};
use crate::version::Version;

impl Store {
    /// The newest version. It is 0 in a store with no commit.
    pub fn head(&self) -> Version {
        self.published().peek().head.version()
    }

    /// The oldest kept version. It is 0 until the first cleanup.
    pub fn oldest(&self) -> Version {
        self.published().peek().oldest().version()
    }

    /// Drops the versions after `version`, atomically and durably. Their ids can be used again.
    ///
    /// It takes one small write, however many versions go. Their space returns in the background.
    ///
    /// ```
    /// use varvemap::Batch;
    ///
    /// # let dir = tempfile::tempdir()?;
    /// # let store = varvemap::Store::open(&dir)?;
    /// let good = store.commit(Batch::new().put("total", "10"))?;
    /// store.commit(Batch::new().put("total", "garbage"))?;
    /// store.rollback(good)?;
    /// assert_eq!(store.get("total")?.unwrap(), b"10");
    /// assert_eq!(store.head(), good);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn rollback(&self, version: Version) -> Result<()> {
        self.reorganize(version, &[]).map(drop)
    }

    /// Discards the versions after `ancestor` and commits `batches` on it, in order, as one atomic
    /// and durable step. Returns the new head.
    ///
    /// A reader, a follower or a crash sees the old head or the new one, and never the ancestor or
    /// a part of the new branch as the head. Ids and range deletes are judged along the new branch.
    /// [`based_on`](Batch::based_on) is a conflict unless it is the first batch's and names the
    /// ancestor. If any batch is refused, nothing changes. With no batch this is
    /// [`rollback`](Store::rollback).
    ///
    /// ```
    /// use varvemap::Batch;
    ///
    /// # let dir = tempfile::tempdir()?;
    /// # let store = varvemap::Store::open(&dir)?;
    /// let fork_point = store.commit(Batch::new().put("alice", "10"))?;
    /// store.commit(Batch::new().put("alice", "0"))?;
    ///
    /// let mut branch = [Batch::new(), Batch::new()];
    /// branch[0].put("bob", "3");
    /// branch[1].put("carol", "4");
    /// assert_eq!(store.reorganize(fork_point, &branch)?, 3);
    /// assert_eq!(store.get("alice")?.unwrap(), b"10");
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn reorganize(&self, ancestor: Version, batches: &[Batch]) -> Result<Version> {
        self.writer()?.reorganize(ancestor, batches)
    }

    /// Makes the newest version at or below `version` the oldest one, atomically and durably.
    ///
    /// At or below [`oldest`](Store::oldest) it does nothing, and above the head it is
    /// [`Error::UnknownVersion`](crate::Error::UnknownVersion). Space returns in the background.
    ///
    /// ```
    /// # let dir = tempfile::tempdir()?;
    /// # let store = varvemap::Store::open(&dir)?;
    /// for height in [10, 20, 30] {
    ///     store.commit(varvemap::Batch::new().set_version(height))?;
    /// }
    /// store.cleanup(25)?;
    /// assert_eq!(store.oldest(), 20);
    /// assert!(store.snapshot_at(10).is_err());
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn cleanup(&self, version: Version) -> Result<()> {
        self.writer()?.cleanup(version)
    }

    /// The kept versions whose ids lie in `range`, oldest first. The empty version 0 is never listed.
    ///
    /// ```
    /// # let dir = tempfile::tempdir()?;
    /// # let store = varvemap::Store::open(&dir)?;
    /// store.commit(varvemap::Batch::new().put("alice", "10").put("bob", "5"))?;
    /// let newest = store.versions(..).next_back().unwrap()?;
    /// assert_eq!((newest.version, newest.changes), (1, 2));
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn versions(&self, range: impl RangeBounds<Version>) -> Versions {
        Versions::new(
            self.catalog_or_closed(),
            range.start_bound().cloned(),
            range.end_bound().cloned(),
        )
    }

    /// The newest kept version with this tag.
    ///
    /// ```
    /// # let dir = tempfile::tempdir()?;
    /// # let store = varvemap::Store::open(&dir)?;
    /// store.commit(varvemap::Batch::new().set_version(700).set_tag([0xAB; 32]))?;
    /// assert_eq!(store.version_by_tag([0xAB; 32])?, Some(700));
    /// assert_eq!(store.version_by_tag([0xCD; 32])?, None);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn version_by_tag(&self, tag: impl AsRef<[u8]>) -> Result<Option<Version>> {
        read::version_by_tag(&*self.catalog()?, tag.as_ref())
    }

    /// The newest kept version whose time is at or before `time`.
    ///
    /// ```
    /// use std::time::{Duration, UNIX_EPOCH};
    ///
    /// # let dir = tempfile::tempdir()?;
    /// # let store = varvemap::Store::open(&dir)?;
    /// let day = |number: u64| UNIX_EPOCH + Duration::from_secs(number * 86_400);
    /// let monday = store.commit(varvemap::Batch::new().set_time(day(4)))?;
    /// store.commit(varvemap::Batch::new().set_time(day(8)))?;
    /// assert_eq!(store.version_at(day(5))?, Some(monday));
    /// assert_eq!(store.version_at(day(3))?, None);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn version_at(&self, time: SystemTime) -> Result<Option<Version>> {
        read::version_at(&*self.catalog()?, time)
    }
}
