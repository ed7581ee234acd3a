//! Moving through the history: finding versions, dropping them, and following new ones.

use std::ops::RangeBounds;
use std::time::{Duration, Instant, SystemTime};

use super::handle::Store;
use crate::error::Result;
use crate::read::{self, Snapshot, Versions};
use crate::version::Version;

/// A read-only handle looks for a change this often at first, and ever more rarely up to the last.
const FIRST_POLL: Duration = Duration::from_millis(1);
const LAST_POLL: Duration = Duration::from_millis(20);

impl Store {
    /// The newest version. It is 0 in a store with no commit.
    pub fn head(&self) -> Version {
        self.0.current.peek().head.version()
    }

    /// The oldest kept version. It is 0 until the first cleanup.
    pub fn oldest(&self) -> Version {
        self.0.current.peek().oldest().version()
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
        let _head = self.lock_head()?;
        let writer = self.writer()?;
        if writer.keeper().rollback(version)? {
            writer.workers.edited();
        }
        Ok(())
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
        let _head = self.lock_head()?;
        let writer = self.writer()?;
        let moved = writer.keeper().cleanup(|catalog| {
            if version > catalog.head.version() {
                return Err(catalog.unknown(version));
            }
            catalog.last_stamp(|stamp| stamp.version() <= version)
        })?;
        if moved {
            writer.workers.edited();
        }
        Ok(())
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

    /// Returns the head once it is no longer the state `since`, or `None` at the timeout.
    ///
    /// With [`Snapshot::diff`] it makes a change feed that survives rollbacks. A read-only handle
    /// refreshes itself while it waits, and sees a change within about 20 ms.
    ///
    /// ```
    /// use std::time::Duration;
    ///
    /// # let dir = tempfile::tempdir()?;
    /// # let store = varvemap::Store::open(&dir)?;
    /// let (seen, writer) = (store.snapshot(), store.clone());
    /// let thread = std::thread::spawn(move || writer.commit(varvemap::Batch::new().put("alice", "10")));
    ///
    /// let head = store.wait_for_change(&seen, Duration::from_secs(60))?.unwrap();
    /// assert_eq!(seen.diff(&head).next().unwrap()?.key, b"alice");
    /// # thread.join().unwrap()?;
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn wait_for_change(&self, since: &Snapshot, timeout: Duration) -> Result<Option<Snapshot>> {
        self.check_open()?;
        let (seen, start, mut poll) = (since.info()?.fingerprint, Instant::now(), FIRST_POLL);
        loop {
            let left = timeout.saturating_sub(start.elapsed());
            self.refresh()?;
            let catalog = self.0.current.load();
            catalog.check_open()?;
            if catalog.head.id != seen {
                return Ok(Some(Snapshot::new(read::View::head(catalog))));
            }
            if left.is_zero() {
                return Ok(None);
            }
            // A catalog held over the wait would keep its files from being deleted.
            drop(catalog);
            self.0
                .current
                .wait(seen, if self.own_writer().is_some() { left } else { left.min(poll) });
            poll = (2 * poll).min(LAST_POLL);
        }
    }

    /// Has a read-only handle catch up with the writer, and returns the head. Any other handle is
    /// always up to date.
    ///
    /// ```
    /// # let dir = tempfile::tempdir()?;
    /// let writer = varvemap::Store::open(&dir)?;
    /// let reader = varvemap::Options::new().read_only(true).open(&dir)?;
    /// writer.commit(varvemap::Batch::new().put("alice", "10"))?;
    /// assert_eq!(reader.head(), 0);
    /// assert_eq!(reader.refresh()?, 1);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn refresh(&self) -> Result<Version> {
        self.check_open()?;
        if self.own_writer().is_none() {
            let _head = self.lock_head()?;
            if let Some(next) = self.0.current.load().refreshed()? {
                self.0.current.swap(|_| next);
            }
        }
        Ok(self.head())
    }
}
