//! Takes one sync out of the library, to show that the sweep notices.
//!
//! The setting belongs to a thread, so other tests run beside it with every sync in place.

use std::cell::{Cell, RefCell};
use std::collections::BTreeSet;
use std::panic::Location;

/// A place in the source that calls `Dir::sync` or `Handle::sync`.
pub(crate) type Site = &'static Location<'static>;

thread_local! {
    static SKIPPED: Cell<Option<Site>> = const { Cell::new(None) };
    static SEEN: RefCell<Option<BTreeSet<Site>>> = const { RefCell::new(None) };
}

pub(crate) fn skips_sync(site: Site) -> bool {
    SEEN.with_borrow_mut(|seen| seen.as_mut().map(|seen| seen.insert(site)));
    SKIPPED.get() == Some(site)
}

/// Runs `work` as if the sync at `site` had been deleted.
pub(crate) fn without_sync<T>(site: Site, work: impl FnOnce() -> T) -> T {
    SKIPPED.set(Some(site));
    let result = work();
    SKIPPED.set(None);
    result
}

/// The sites that `work` reaches.
pub(crate) fn syncs_made_by(work: impl FnOnce()) -> BTreeSet<Site> {
    SEEN.set(Some(BTreeSet::new()));
    work();
    SEEN.take().unwrap_or_default()
}
