//! Counts the commits of a phase, ends it in time, and shows how its rate holds up.

use std::time::{Duration, Instant};

use crate::workload::Workload;

pub struct Clock {
    workload: Workload,
    commits: u64,
    allowed: Duration,
    pub start: Instant,
    pub done: u64,
    /// When each tenth of the commits ended, from `start`.
    tenths: Vec<Duration>,
}

impl Clock {
    pub fn start(workload: &Workload, commits: u64, allowed: Duration) -> Self {
        assert!(commits > 0 && commits.is_multiple_of(10), "a phase must have ten equal parts");
        eprint!(", k changes/s by tenth:");
        let tenths = Vec::with_capacity(10);
        Self { workload: *workload, commits, allowed, start: Instant::now(), done: 0, tenths }
    }

    /// True at least once, so that there is a rate.
    pub fn goes_on(&self) -> bool {
        self.done == 0 || self.done < self.commits && self.start.elapsed() <= self.allowed
    }

    pub fn tick(&mut self) {
        self.done += 1;
        let tenth = self.commits / 10;
        if self.done.is_multiple_of(tenth) {
            let (now, began) = (self.start.elapsed(), self.tenths.last().copied());
            let rate = tenth as f64 / (now - began.unwrap_or_default()).as_secs_f64();
            eprint!(" {:.1}", thousand_changes(&self.workload, rate));
            self.tenths.push(now);
        }
    }

    /// The rate of the last tenth as a multiple of the first's, if the phase got that far.
    pub fn last_tenth(&self) -> Option<f64> {
        Some(self.tenths.first()?.div_duration_f64(*self.tenths.get(9)? - self.tenths[8]))
    }
}

pub fn thousand_changes(workload: &Workload, commits: f64) -> f64 {
    commits * workload.changes_per_commit() as f64 / 1e3
}
