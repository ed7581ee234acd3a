//! How much a merge may write.
//!
//! A merge that cannot fit should not fill the disk to learn that, so it goes by the system's
//! figure of free space. But that figure is an estimate. Quotas make it too high. Compression makes
//! it too low, and btrfs says zero long before a write fails. So it never has the last word on a
//! merge that frees space, or on one that commits wait for.

use std::cell::Cell;
use std::sync::atomic::{AtomicU64, Ordering};

use crate::error::{Error, Result};
use crate::persist::{CatalogWriter, Urgency};

/// Merges leave one in this many bytes of the reserve's size free, for their manifest.
const MANIFEST_SHARE: u64 = 4;

/// The room that was reported when a merge last tried to take more, and the disk was indeed full.
#[derive(Debug, Default)]
pub(super) struct ConfirmedRoom(AtomicU64);

/// One merge's view of the free space.
pub(super) struct Room<'a> {
    catalog_writer: &'a CatalogWriter,
    confirmed: &'a ConfirmedRoom,
    reported: Cell<u64>,
    /// A report of less than this sets no limit.
    ignored_below: Cell<u64>,
}

impl<'a> Room<'a> {
    pub fn new(catalog_writer: &'a CatalogWriter, confirmed: &'a ConfirmedRoom) -> Self {
        let (reported, ignored_below) = (Cell::new(u64::MAX), Cell::new(0));
        Self { catalog_writer, confirmed, reported, ignored_below }
    }

    /// How much seems to fit in `folder`, with room left for a manifest.
    pub fn measure(&self, folder: &str) -> u64 {
        let free = self.catalog_writer.dir().free_bytes(folder);
        self.reported.set(free.saturating_sub(self.reserve_bytes() / MANIFEST_SHARE));
        self.reported.get()
    }

    /// How much may be written, where `room` is left of what was measured.
    pub fn limit(&self, room: u64) -> u64 {
        if self.reported.get() < self.ignored_below.get() { u64::MAX } else { room }
    }

    /// Fails as a full disk does if `bytes` may not be written.
    pub fn check(&self, bytes: u64, room: u64) -> Result<()> {
        if bytes <= self.limit(room) {
            return Ok(());
        }
        Err(Error::past_room(self.catalog_writer.dir().root(), bytes, room))
    }

    /// For a merge that frees nothing. While commits may write, so may it, if they wait for it or
    /// if the figure is so low that trying costs next to nothing.
    pub fn keep_up_with_commits(&self, are_waiting: bool) {
        if self.catalog_writer.holds_reserve() {
            self.ignored_below.set(if are_waiting { u64::MAX } else { self.reserve_bytes() });
        }
    }

    /// Does `work`, which frees space. If that does not fit, it gets the reserve for a second try.
    pub fn with_reserve<T>(&self, mut work: impl FnMut(Urgency) -> Result<T>) -> Result<T> {
        self.ignored_below.set(self.reserve_bytes());
        let worked = match work(Urgency::Routine) {
            Err(error) if error.is_full_disk() => self.use_reserve(&error, work),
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

    fn use_reserve<T>(&self, why: &Error, mut work: impl FnMut(Urgency) -> Result<T>) -> Result<T> {
        let loan = self.catalog_writer.lend_reserve()?;
        // Unless the disk itself has refused a write, commits may still fit, and need not wait.
        let _loan =
            (!why.is_past_room() || self.catalog_writer.has_met_full_disk()).then_some(loan);
        let worked = work(Urgency::MakesRoom);
        let (reported, confirmed) = (self.reported.get(), &self.confirmed.0);
        if !worked.as_ref().is_err_and(Error::is_past_room)
            || reported / 2 <= confirmed.load(Ordering::Relaxed)
        {
            return worked;
        }
        self.ignored_below.set(u64::MAX);
        work(Urgency::MakesRoom).inspect_err(|error| {
            if error.is_full_disk() {
                confirmed.store(reported, Ordering::Relaxed);
            }
        })
    }

    fn reserve_bytes(&self) -> u64 {
        self.catalog_writer.tuning().reserve_bytes
    }
}
