//! Committing a batch.

use super::draft::Draft;
use super::handle::Store;
use super::{declare, order};
use crate::batch::Batch;
use crate::error::Result;
use crate::options::Durability;
use crate::table::Entry;
use crate::version::Version;

/// About what a row takes beside its key and its value.
const ROW_BYTES: usize = 20;

impl Store {
    /// Applies a batch as one new version, and returns its id.
    ///
    /// After [`Error::Halted`](crate::Error::Halted) the outcome is unknown, and the next open
    /// shows the version whole or not at all. After any other error the commit has not happened,
    /// and the same batch can be tried again.
    pub fn commit(&self, batch: &Batch) -> Result<Version> {
        let _head = self.lock_head()?;
        let (writer, options) = (self.writer()?, &self.0.options);
        let catalog = self.0.current.load();
        batch.label.version_after(&catalog.head)?;
        let batch = declare::resolve(batch, &catalog)?;

        let (count, id) = (batch.point_count(), catalog.place.dir.random()?);
        let mut draft = Draft::new(writer, id, (batch.byte_len() + count * ROW_BYTES) as u64)?;
        draft.file.expect_rows(count as u64);
        draft.delete_ranges(&catalog, &batch.ranges);
        for place in order::last_of_each(count, |place| batch.point(place).0) {
            let (key, value) = batch.point(place);
            draft.add(key, place as u64, |file| {
                value.map_or(Ok(Entry::TOMBSTONE), |value| file.value(value, options.compression))
            })?;
        }
        Ok(draft.commit(writer, &catalog.head, &batch.label, options.durability)?.version())
    }

    /// Makes every commit so far survive a power cut. Only
    /// [`Durability::Deferred`](crate::Durability::Deferred) leaves any that do not.
    pub fn sync(&self) -> Result<()> {
        let writer = self.writer()?;
        let (keeper, is_deferred) =
            (writer.keeper(), self.0.options.durability == Durability::Deferred);
        let follows_synced = keeper.current.peek().head.file() == keeper.durable().next();
        keeper.sync()?;
        // Unless the head or a manifest says that the earlier commits are durable, recovery would
        // take damage to one of them for a torn end, and drop it with all that follow.
        if is_deferred
            && !follows_synced
            && keeper.current.peek().unrecorded() > 1
            && let Ok(_head) = self.lock_head()
        {
            match keeper.checkpoint() {
                Ok(_) => writer.workers.edited(),
                Err(error) => log::warn!("the commits are synced, but not yet recorded: {error}"),
            }
        }
        Ok(())
    }
}
