//! The stock: empty update files whose names are already durable, so that a commit needs one sync.

use std::sync::Mutex;
use std::sync::atomic::{AtomicU64, Ordering};

use super::catalog_writer::{CatalogWriter, Urgency};
use super::names;
use crate::error::{Error, Result};
use crate::sync::lock;
use crate::table::SeqNo;

#[derive(Debug, Default)]
pub(super) struct Stock {
    /// The files from the next commit's up to this one are ready. Zero until the first commit.
    end: AtomicU64,
    making: Mutex<Making>,
}

#[derive(Debug, Default)]
struct Making {
    /// How many files were made last time. It starts small, for programs that commit once.
    batch: u64,
    /// No file from this one on has been made.
    made_end: SeqNo,
    /// A file in the last subfolder whose name was made durable.
    folder: Option<SeqNo>,
}

impl Stock {
    /// Has the next commit make the stock anew.
    pub fn discard(&self) {
        let mut making = lock(&self.making);
        // With no batch the background makes nothing, and leaves the next file to its commit.
        (making.batch, making.folder) = (0, None);
        self.end.store(0, Ordering::Release);
    }
}

impl CatalogWriter {
    /// The number of the next commit, whose file is ready. No other commit may run meanwhile.
    pub fn next_seq(&self) -> Result<SeqNo> {
        self.check_running()?;
        self.restore_reserve()?;
        let next = self.published.peek().next_seq();
        if next.0 >= self.stock.end.load(Ordering::Acquire) {
            self.refill(&mut lock(&self.stock.making), 1)?;
        }
        Ok(next)
    }

    /// Makes more files if commits are using them up. Returns whether it did.
    pub fn restock(&self) -> Result<bool> {
        let mut making = lock(&self.stock.making);
        let wanted = making.batch;
        self.refill(&mut making, wanted)
    }

    /// The numbers of the files that may be waiting for a commit.
    pub(super) fn with_stock<T>(&self, then: impl FnOnce(std::ops::Range<u64>) -> T) -> T {
        let making = lock(&self.stock.making);
        let next = self.published.peek().next_seq();
        then(next.0..making.made_end.max(next).0)
    }

    fn refill(&self, making: &mut Making, wanted: u64) -> Result<bool> {
        let (next, limit) = {
            let catalog = self.published.peek();
            (catalog.next_seq().0, catalog.manifest.limit.0)
        };
        let start = self.stock.end.load(Ordering::Acquire).max(next);
        if start - next >= wanted {
            return Ok(false);
        }
        let batch = (2 * making.batch).clamp(2, self.tuning.stock_files);
        let end = start + batch;
        // Recovery looks only below the manifest's limit.
        if end > limit {
            self.edit(Urgency::Routine, Vec::new(), |catalog| {
                let manifest = catalog.manifest_mut();
                (manifest.limit, manifest.copy_of) = (SeqNo(end + self.tuning.number_step), None);
                Ok(true)
            })?;
        }
        making.made_end = making.made_end.max(SeqNo(end));
        self.halt_on_unknown_outcome(self.create_files(making, start, end))?;
        making.batch = batch;
        self.stock.end.store(end, Ordering::Release);
        Ok(true)
    }

    fn create_files(&self, making: &mut Making, start: u64, end: u64) -> Result<()> {
        let dir = self.dir();
        for file in (start..end).map(SeqNo) {
            let name = names::update(file);
            if !making.folder.is_some_and(|known| names::same_folder(known, file)) {
                dir.ensure_folder(&names::update_folder(file))?;
                making.folder = Some(file);
            }
            dir.in_folder(&name, || dir.create(&name))?;
            if file.next().0 == end || !names::same_folder(file, file.next()) {
                dir.sync(&names::update_folder(file)).map_err(Error::halts_unless_unopened)?;
            }
        }
        Ok(())
    }
}
