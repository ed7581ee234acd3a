//! The catalog in force, which readers load without a lock.

use std::sync::{Arc, Condvar, Mutex};
use std::time::Duration;

use arc_swap::{ArcSwap, Guard};

use super::edit::Commit;
use super::state::Catalog;
use crate::sync::{lock, wait_while};

/// The catalog that readers see now. Each change swaps in a new one.
#[derive(Debug)]
pub(crate) struct PublishedCatalog {
    catalog: ArcSwap<Catalog>,
    /// Held while the catalog is replaced, and never over I/O.
    swapping: Mutex<Swapping>,
    changed: Condvar,
}

#[derive(Debug, Default)]
struct Swapping {
    /// How many threads wait for the head to move.
    waiters: usize,
    /// While an edit is being made durable, the commits that were shown meanwhile.
    since_edit: Option<Vec<Commit>>,
}

/// A change to the catalog that takes a while, during which commits go on. There is one at a time.
#[derive(Debug)]
pub(crate) struct Edit<'a>(&'a PublishedCatalog);

impl PublishedCatalog {
    pub fn new(catalog: Catalog) -> Self {
        Self {
            catalog: ArcSwap::from_pointee(catalog),
            swapping: Mutex::default(),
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
        self.swap_with(|now, _| change(now))
    }

    /// Shows these commits, which follow the head.
    pub fn append(&self, commits: impl IntoIterator<Item = Commit>) {
        self.swap_with(|now, since_edit| {
            let mut next = now.clone();
            for commit in commits {
                next.append(&commit);
                since_edit
                    .iter_mut()
                    .zip([commit])
                    .for_each(|(commits, commit)| commits.push(commit));
            }
            next
        });
    }

    /// Starts an edit of the catalog that is returned.
    pub fn edit(&self) -> (Edit<'_>, Catalog) {
        let mut swapping = lock(&self.swapping);
        debug_assert!(swapping.since_edit.is_none(), "broken invariant: one edit at a time");
        swapping.since_edit = Some(Vec::new());
        (Edit(self), Catalog::clone(&self.peek()))
    }

    fn swap_with(
        &self,
        change: impl FnOnce(&Catalog, &mut Option<Vec<Commit>>) -> Catalog,
    ) -> Arc<Catalog> {
        let mut swapping = lock(&self.swapping);
        let next = Arc::new(change(&self.peek(), &mut swapping.since_edit));
        let old = self.catalog.swap(next);
        if swapping.waiters > 0 {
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
        let mut swapping = lock(&self.swapping);
        swapping.waiters += 1;
        wait_while(&self.changed, swapping, timeout, |_| {
            let catalog = self.peek();
            catalog.head.id == head && !catalog.is_closed()
        })
        .waiters -= 1;
    }
}

impl Edit<'_> {
    /// Shows the edited catalog, with the commits made meanwhile. Returns the one before.
    pub fn finish(self, mut edited: Catalog) -> Arc<Catalog> {
        self.0.swap_with(|_, since_edit| {
            since_edit.iter().flatten().for_each(|commit| edited.append(commit));
            edited
        })
    }
}

impl Drop for Edit<'_> {
    fn drop(&mut self) {
        let _commits = lock(&self.0.swapping).since_edit.take();
    }
}
