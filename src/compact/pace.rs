//! How eager the compactor is, and how it slows a writer that outruns it.

use std::time::Duration;

use crate::catalog::Catalog;
use crate::tuning::Tuning;

/// With more runs than this, commits slow down.
const EASY_RUNS: u64 = 48;
const LONGEST_DELAY: Duration = Duration::from_millis(50);
/// One pass over the base takes in at most this many update files, which bounds its mappings.
pub(super) const PASS_VERSIONS: u64 = 8192;

/// How much a merge must gain to be worth doing.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Pace {
    /// Commits keep coming, so work waits until it can be done in bulk.
    Busy,
    /// Nothing is being written, so reads and disk space come first.
    Rest,
    /// The user asked for all that can be done.
    Full,
}

/// While busy, cleaned-up versions wait until they fill this many bytes.
pub(super) fn absorb_bytes(catalog: &Catalog, tuning: &Tuning) -> u64 {
    tuning.absorb_bytes.max(catalog.base().bytes() / 8)
}

/// How long a commit of this size should wait, for the compactor to catch up.
pub(super) fn delay(catalog: &Catalog, tuning: &Tuning, bytes: u64) -> Duration {
    let excess = (catalog.runs.len() as u64).saturating_sub(EASY_RUNS);
    let mut nanos = excess * excess * 2000;
    let unabsorbed = catalog.unabsorbed().bytes;
    if unabsorbed > 4 * tuning.absorb_bytes {
        // Up to four nanoseconds a byte, which is about what moving it to the base takes.
        let quarters = (4 * unabsorbed / absorb_bytes(catalog, tuning)).saturating_sub(16);
        nanos += bytes * quarters.min(16) / 4;
    }
    Duration::from_nanos(nanos).min(LONGEST_DELAY)
}
