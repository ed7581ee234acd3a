//! How eager the compactor is, and how it slows a writer that outruns it.

use std::time::Duration;

use super::ratio::Ratio;
use crate::catalog::Catalog;
use crate::table::SeqNo;
use crate::tuning::Tuning;

/// With more runs than this, commits slow down.
const EASY_RUNS: u64 = 48;
/// The delay grows with the square of the runs beyond those, so a short lag costs next to nothing.
const NANOS_PER_SQUARED_RUN: u64 = 2000;
/// They also slow down once this many passes' worth of cleaned-up versions wait. Each further one
/// adds a nanosecond a byte, up to about what moving a byte to the base takes.
const EASY_PASSES: u64 = 4;
const MOST_NANOS_PER_BYTE: u64 = 4;
const LONGEST_DELAY: Duration = Duration::from_millis(50);
/// A pass over the base waits until it frees this share of the bytes that it must look through.
const PASS_SHARE: Ratio = Ratio(1, 8);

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

/// How many bytes a pass that moves the commits up to `upto` into the base must free to be worth it.
pub(super) fn worthwhile_pass(catalog: &Catalog, upto: SeqNo, pace: Pace, tuning: &Tuning) -> u64 {
    let indexes = catalog.runs_upto(upto).iter().map(|run| run.table().table_bytes());
    let cost = catalog.base().bytes() + indexes.sum::<u64>();
    match pace {
        Pace::Busy => PASS_SHARE.of(cost).max(tuning.absorb_bytes),
        Pace::Rest if cost > tuning.cheap_bytes => PASS_SHARE.of(cost),
        _ => 0,
    }
}

/// Whether commits are slowed down until runs have been merged.
pub(super) fn is_crowded(catalog: &Catalog) -> bool {
    catalog.runs.len() as u64 > EASY_RUNS
}

/// How long a commit of this size should wait, for the compactor to catch up.
pub(super) fn delay(catalog: &Catalog, tuning: &Tuning, bytes: u64) -> Duration {
    let excess = (catalog.runs.len() as u64).saturating_sub(EASY_RUNS);
    let mut nanos = excess * excess * NANOS_PER_SQUARED_RUN;
    let waiting = catalog.unabsorbed().bytes;
    if waiting > EASY_PASSES * tuning.absorb_bytes {
        let pass = worthwhile_pass(catalog, catalog.oldest().seq(), Pace::Busy, tuning).max(1);
        let overdue = waiting.saturating_sub(EASY_PASSES * pass);
        nanos += Ratio(overdue, pass).of(bytes).min(MOST_NANOS_PER_BYTE * bytes);
    }
    Duration::from_nanos(nanos).min(LONGEST_DELAY)
}
