//! Whether a sync should wait for company.
//!
//! Threads that commit without a pause would otherwise form two groups that take turns, since a
//! sync begins while those that the last one released are still waking.

use std::time::Duration;

/// Such threads are back by then, however slow the disk is.
const MOST_PATIENCE: Duration = Duration::from_micros(200);

/// What the next sync of the commit log can expect.
#[derive(Debug, Default)]
pub(super) struct LastSync {
    /// How many commits were pending when it ended, and so how many threads were committing.
    pub writers: usize,
    pub took: Duration,
}

impl LastSync {
    /// Whether to go on waiting with this many commits pending. A lone writer never does, and a
    /// thread that does not come back costs at most half a sync.
    pub fn is_worth_waiting(&self, pending: usize, waited: Duration) -> bool {
        pending < self.writers && waited < MOST_PATIENCE.min(self.took / 2)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn waits(writers: usize, took_micros: u64, pending: usize, waited_micros: u64) -> bool {
        let last = LastSync { writers, took: Duration::from_micros(took_micros) };
        last.is_worth_waiting(pending, Duration::from_micros(waited_micros))
    }

    #[test]
    fn a_lone_writer_never_waits_and_several_wait_until_all_are_back() {
        assert!(!waits(1, 300, 1, 0));
        assert!(waits(8, 300, 7, 0));
        assert!(!waits(8, 300, 8, 0));
    }

    #[test]
    fn the_wait_ends_after_half_a_sync_and_is_short_on_a_slow_disk_too() {
        assert!(waits(8, 40, 1, 19) && !waits(8, 40, 1, 20));
        assert!(waits(8, 10_000, 1, 199) && !waits(8, 10_000, 1, 200));
    }
}
