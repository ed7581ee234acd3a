//! The catalog in force, which readers load without a lock.

use std::sync::{Arc, Condvar, Mutex};
use std::time::Duration;

use arc_swap::{ArcSwap, Guard};

use super::state::Catalog;
use crate::sync::{lock, wait_while};

#[derive(Debug)]
pub(crate) struct PublishedCatalog {
    catalog: ArcSwap<Catalog>,
    /// The swap lock, which is never held over I/O. It counts the threads that wait.
    waiters: Mutex<usize>,
    changed: Condvar,
}

impl PublishedCatalog {
    pub fn new(catalog: Catalog) -> Self {
        Self {
            catalog: ArcSwap::from_pointee(catalog),
            waiters: Mutex::new(0),
            changed: Condvar::new(),
        }
    }

    /// For a short look. It writes no memory that other readers share.
    #[inline]
    pub fn peek(&self) -> Guard<Arc<Catalog>> {
        self.catalog.load()
    }

    pub fn load(&self) -> Arc<Catalog> {
        self.catalog.load_full()
    }

    /// Replaces the catalog with what `change` makes of it, and returns the old one.
    pub fn swap(&self, change: impl FnOnce(&Catalog) -> Catalog) -> Arc<Catalog> {
        let waiters = lock(&self.waiters);
        let next = Arc::new(change(&self.peek()));
        let old = self.catalog.swap(next);
        if *waiters > 0 {
            self.changed.notify_all();
        }
        old
    }

    /// Lets go of all files, and wakes those who wait.
    pub fn close(&self) {
        self.swap(Catalog::closed);
    }

    /// Waits while the handle is open and its head has this id, for at most `timeout`.
    pub fn wait(&self, head: u128, timeout: Duration) {
        let mut waiters = lock(&self.waiters);
        *waiters += 1;
        *wait_while(&self.changed, waiters, timeout, |_| {
            let catalog = self.peek();
            catalog.head.id == head && !catalog.is_closed()
        }) -= 1;
    }
}
