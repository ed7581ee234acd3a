//! Following the head as it moves.

use std::time::{Duration, Instant};

use super::handle::Store;
use crate::error::Result;
use crate::read::{self, Snapshot};
use crate::version::Version;

/// A read-only handle looks for a change this often at first, and ever more rarely up to the last.
const FIRST_POLL: Duration = Duration::from_millis(1);
const LAST_POLL: Duration = Duration::from_millis(20);

impl Store {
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
        let (seen, start, mut poll) = (since.source().fingerprint()?, Instant::now(), FIRST_POLL);
        loop {
            let left = timeout.saturating_sub(start.elapsed());
            self.refresh()?;
            let catalog = self.published().load();
            catalog.check_open()?;
            if catalog.head.id != seen {
                return Ok(Some(Snapshot::new(read::View::head(catalog))));
            }
            if left.is_zero() {
                return Ok(None);
            }
            poll = poll.max(catalog.store_dir.dir.poll_period());
            // A catalog held over the wait would keep its files from being deleted.
            drop(catalog);
            self.published()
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
            self.catch_up()?;
        }
        Ok(self.head())
    }
}
