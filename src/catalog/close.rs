//! Giving a store up, so that the next writer has nothing to recover.

use std::sync::Arc;

use super::catalog_writer::{CatalogWriter, Urgency};
use super::names;
use super::sweep::HeldGeneration;
use crate::error::Result;
use crate::sync::lock;
use crate::table::SeqNo;

/// Closing deletes at most this many files, and leaves the rest to the next writer.
const CLOSING_SWEEP: usize = 1024;

impl CatalogWriter {
    /// Records a clean close and frees the lock. No commit or merge may run now or later.
    pub fn close(&self) -> Result<()> {
        let sealed = self.seal();
        if sealed.is_ok()
            && let Err(error) = self.remove_stock().and_then(|()| self.sweep(CLOSING_SWEEP))
        {
            log::warn!("some files stay until the next open: {error}");
        }
        let last = HeldGeneration::of(&self.published.peek());
        self.published.close();
        let handed_over = self.hand_over(last);
        lock(&self.folder_lock).take();
        sealed.and(handed_over)
    }

    fn seal(&self) -> Result<bool> {
        let manifest = Arc::clone(&self.published.peek().manifest);
        let is_open = manifest.next < manifest.limit;
        self.edit(Urgency::MakesRoom, Vec::new(), |catalog| {
            let manifest = catalog.manifest_mut();
            manifest.limit = manifest.next;
            Ok(is_open)
        })
    }

    fn remove_stock(&self) -> Result<()> {
        self.with_stock(|mut stock| {
            stock.try_for_each(|file| self.dir().remove(&names::update(SeqNo(file))))
        })
    }
}
