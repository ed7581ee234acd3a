//! The phases that write. A rate counts all the time from the first commit to the last.

use std::time::{Duration, Instant};

use anyhow::{Result, ensure};

use super::digest::Digest;
use super::os;
use crate::engine::{Engine, Reader};
use crate::figures::{Figures, Measure};
use crate::workload::{Changes, Name, Script, Workload};

pub struct Committer<'a> {
    workload: Workload,
    changes: Changes<'a>,
    latencies: Vec<Duration>,
    limit: Duration,
    gets_before_deletes: bool,
}

impl<'a> Committer<'a> {
    pub fn new(script: &'a Script, limit: Duration, readable: bool) -> Self {
        let workload = script.workload;
        Self {
            workload,
            changes: Changes::new(script),
            latencies: Vec::with_capacity(workload.commits as usize),
            limit,
            gets_before_deletes: readable && workload.gets_before_deletes,
        }
    }

    pub fn load(&mut self, engine: &mut impl Engine) -> Result<()> {
        for version in 1..=self.workload.loads {
            self.changes.fill(version);
            engine.commit(version, self.changes.iter())?;
        }
        if self.workload.loads > 1 {
            eprint!(" loaded");
            os::settle()?;
        }
        Ok(())
    }

    /// Returns false if the time limit cut it short.
    #[inline(never)] // To show as one entry in a profile.
    pub fn durable(&mut self, engine: &mut impl Engine, figures: &mut Figures) -> Result<bool> {
        let Workload { loads, commits, .. } = self.workload;
        let changes_per_commit = self.workload.changes_per_commit() as f64;
        let thousands_a_second = |commits: u64, since: Instant| {
            commits as f64 * changes_per_commit / 1e3 / since.elapsed().as_secs_f64()
        };
        let tenth = commits / 10;
        let mut digest = Digest::default();

        eprint!(" k changes/s by tenth:");
        let start = Instant::now();
        let mut tenth_start = start;
        for done in 1..=commits {
            self.changes.fill(loads + done);
            if self.gets_before_deletes {
                self.get_doomed(engine, &mut digest)?;
            }
            let before = Instant::now();
            engine.commit(loads + done, self.changes.iter())?;
            self.latencies.push(before.elapsed());
            if done % tenth == 0 {
                eprint!(" {:.0}", thousands_a_second(tenth, tenth_start));
                tenth_start = Instant::now();
            }
            if before - start > self.limit {
                eprint!(", stopped after {done} of {commits} commits");
                figures.set(Measure::Unfinished, thousands_a_second(done, start));
                return Ok(false);
            }
        }
        if self.workload.name == Name::Small {
            figures.set(Measure::Commits, commits as f64 / start.elapsed().as_secs_f64());
        } else {
            figures.set(Measure::Changes, thousands_a_second(commits, start));
        }
        eprint!(";");

        self.latencies.sort_unstable();
        for (measure, percentile) in [(Measure::CommitMedian, 50), (Measure::CommitP99, 99)] {
            let latency = self.latencies[self.latencies.len() * percentile / 100];
            figures.set(measure, latency.as_secs_f64() * 1e3);
        }
        if self.gets_before_deletes {
            ensure!(
                digest.found == commits * self.workload.deletes as u64,
                "a key was gone before its delete"
            );
            figures.answer("gets before deletes", digest.checksum);
        }
        Ok(true)
    }

    /// Reads the keys that the next commit deletes, all at once where the engine offers that.
    fn get_doomed(&self, engine: &impl Engine, digest: &mut Digest) -> Result<()> {
        let deletes = self.changes.iter().filter(|(_, value)| value.is_none());
        let keys: Vec<_> = deletes.map(|(key, _)| key).collect();
        engine.reader()?.get_many(&keys, |value| digest.add(value))
    }

    /// The last sync is timed too, or the rate would be one that cannot be sustained.
    #[inline(never)]
    pub fn deferred(&mut self, engine: &mut impl Engine, figures: &mut Figures) -> Result<()> {
        eprint!(" deferred");
        let (head, commits) = (self.workload.head(), self.workload.deferred_commits);
        let start = Instant::now();
        for version in head + 1..=head + commits {
            self.changes.fill(version);
            engine.commit(version, self.changes.iter())?;
        }
        engine.sync()?;
        figures.set(Measure::DeferredCommits, commits as f64 / start.elapsed().as_secs_f64());
        Ok(())
    }
}
