//! The short background jobs: the stock, retention, checkpoints, the reserve, and deleting files.

use super::pace::Pace;
use super::ratio::Ratio;
use super::retention::TimeWarning;
use super::{repack_plan, retention};
use crate::catalog::Catalog;
use crate::error::Result;
use crate::options::Retention;
use crate::pack::address::UPDATES;
use crate::persist::{CatalogWriter, Urgency};

/// One step deletes at most this many files.
const DELETIONS: usize = 32;
/// A checkpoint renews the open numbers once commits have used this share of them.
const NUMBERS_USED: Ratio = Ratio(1, 2);
/// Deferred commits are synced once this many files wait for it.
const UNSYNCED_FILES: usize = 8;
/// About what a pack or a base file adds to a manifest, with its spare copy.
const LISTING_BYTES: u64 = 64;

/// The work of the files lane.
#[derive(Clone, Copy)]
pub(super) struct FileChores<'a> {
    pub catalog_writer: &'a CatalogWriter,
    pub retention: Retention,
    pub time_warning: &'a TimeWarning,
}

impl FileChores<'_> {
    /// Each part is tried, since on a full disk the later ones make room for the earlier.
    pub fn step(self, pace: Pace) -> Result<bool> {
        let parts = [
            self.catalog_writer.restock(),
            self.retain(pace),
            self.checkpoint(pace),
            self.catalog_writer.collect(DELETIONS),
        ];
        self.catalog_writer.resize_reserve();
        let has_deleted = matches!(parts[3], Ok(true));
        match parts.into_iter().try_fold(false, |any, part| part.map(|did| any || did)) {
            Err(error) if has_deleted && error.is_full_disk() => Ok(true),
            stepped => stepped,
        }
    }

    /// Applies the retention rule, if enough is due.
    pub fn retain(self, pace: Pace) -> Result<bool> {
        self.time_warning.check(&self.catalog_writer.published().load(), self.retention)?;
        let due = |catalog: &Catalog| {
            retention::due(catalog, self.retention, pace, self.catalog_writer.tuning())
        };
        Ok(due(&self.catalog_writer.published().load())?.is_some()
            && self.catalog_writer.cleanup(due)?)
    }

    /// Writes a manifest or syncs the log, if bytes or a rest call for it.
    pub fn checkpoint(self, pace: Pace) -> Result<bool> {
        let (catalog_writer, catalog) =
            (self.catalog_writer, self.catalog_writer.published().load());
        let (log, tuning, manifest) =
            (catalog_writer.log(), catalog_writer.tuning(), &catalog.manifest);
        if let Some(open) = catalog.packs.active_pack().map(|pack| pack.record())
            && pace != Pace::Busy
            && open.live_bytes < open.all_bytes
            && (repack_plan::is_wasteful(open, pace)
                || catalog_writer.lacks_room(UPDATES, 2 * tuning.reserve_bytes))
        {
            // Only a closed pack can be repacked or deleted.
            log.close_pack();
            return catalog_writer.checkpoint(Urgency::MakesRoom);
        }
        let (commits, bytes) = (
            catalog.unrecorded(),
            (catalog.head.position.totals - manifest.head.position.totals).bytes,
        );
        let manifest_bytes =
            LISTING_BYTES * (catalog.packs.len() + catalog.base().files().count()) as u64;
        // A marker says as much as a manifest, unless the pack is later cut short.
        let is_worth_it = pace == Pace::Full
            || catalog.packs.active_pack().is_none()
            || manifest_bytes <= bytes + tuning.cheap_bytes / 8;
        let is_due = commits >= NUMBERS_USED.of(tuning.seq_step)
            || catalog.next_pack.0 - manifest.next_pack.0 >= NUMBERS_USED.of(tuning.pack_step)
            || log.has_closed_packs(catalog.next_seq())
            || commits > 0 && pace != Pace::Busy && is_worth_it;
        drop(catalog);
        let (unsynced_files, unsynced_bytes) = log.unsynced();
        match pace {
            _ if is_due => catalog_writer.checkpoint(Urgency::Routine),
            Pace::Busy
                if unsynced_files < UNSYNCED_FILES && unsynced_bytes < 2 * tuning.pack_bytes =>
            {
                Ok(false)
            }
            Pace::Busy => log.sync_all().map(|()| true),
            _ => Ok(commits > 0 && log.vouch_for_all()?),
        }
    }
}
