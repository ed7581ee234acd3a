//! The phases that write. A rate counts all the time from the first commit to the last.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Result, anyhow, ensure};

use super::clock::{Clock, thousand_changes};
use super::digest::Digest;
use super::os;
use crate::args::Args;
use crate::engine::{Class, Engine, Reader};
use crate::figures::{Figures, Measure};
use crate::workload::{Changes, Name, Script, WRITERS, Workload};

/// The size of the commits that follow a sample. Each rewrites most of a tree, so they are few.
const MERGED_CHANGES: usize = 1 << 20;

/// The error of a phase that took longer than `--limit`.
#[derive(Debug)]
pub struct OutOfTime;

impl std::fmt::Display for OutOfTime {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("stopped by --limit")
    }
}

pub struct Committer<'a> {
    script: &'a Script,
    workload: Workload,
    changes: Changes<'a>,
    latencies: Vec<Duration>,
    sample: Duration,
    limit: Duration,
    class: Class,
    /// The last version that was committed.
    head: u64,
    /// How many commits were not timed, because `--sample` had passed.
    untimed: u64,
}

impl<'a> Committer<'a> {
    pub fn new(script: &'a Script, args: &Args, class: Class) -> Self {
        let workload = script.workload;
        Self {
            script,
            workload,
            changes: Changes::new(script),
            latencies: Vec::with_capacity(workload.commits as usize),
            sample: args.sample,
            limit: args.limit,
            class,
            head: 0,
            untimed: 0,
        }
    }

    pub fn head(&self) -> u64 {
        self.head
    }

    /// Whether the engine got other commits than the workload's, though the same changes.
    pub fn was_sampled(&self) -> bool {
        self.untimed > 0
    }

    /// Makes the next commit, and returns how long the engine took for it.
    pub fn one(&mut self, engine: &mut impl Engine) -> Result<Duration> {
        self.changes.fill(self.head + 1);
        self.commit_filled(engine)
    }

    fn commit_filled(&mut self, engine: &mut impl Engine) -> Result<Duration> {
        self.head += 1;
        let start = Instant::now();
        engine.commit(self.head, self.changes.iter())?;
        Ok(start.elapsed())
    }

    fn execute_filled(
        &mut self,
        engine: &mut impl Engine,
        digest: &mut Digest,
    ) -> Result<Duration> {
        self.head += 1;
        let start = Instant::now();
        engine.execute(self.head, self.changes.steps(), |value| digest.add(value))?;
        Ok(start.elapsed())
    }

    pub fn load(&mut self, engine: &mut impl Engine) -> Result<()> {
        while self.head < self.workload.loads {
            self.one(engine)?;
        }
        if self.workload.loads > 1 {
            eprint!(" loaded");
            os::settle()?;
        }
        Ok(())
    }

    #[inline(never)] // To show as one entry in a profile.
    pub fn durable<E: Engine>(&mut self, engine: &mut E, figures: &mut Figures) -> Result<()> {
        let Workload { commits, deletes, .. } = self.workload;
        let gets_first = self.workload.gets_before_deletes && self.class != Class::Floor;
        let executes = self.workload.name == Name::Execute;
        let mut digest = Digest::default();

        eprint!(" durable");
        let mut clock = Clock::start(&self.workload, commits, self.allowed::<E>());
        while clock.goes_on() {
            self.changes.fill(self.head + 1);
            if gets_first {
                self.get_doomed(engine, &mut digest)?;
            }
            let latency = if executes {
                self.execute_filled(engine, &mut digest)
            } else {
                self.commit_filled(engine)
            }?;
            self.latencies.push(latency);
            clock.tick();
        }
        let done = clock.done;
        let rate = self.finish(engine, commits, done, clock.start.elapsed(), figures)?;
        if matches!(self.workload.name, Name::Small | Name::Tiny) {
            figures.set(Measure::Commits, rate);
        } else {
            figures.set(Measure::Changes, thousand_changes(&self.workload, rate));
        }

        self.latencies.sort_unstable();
        for (measure, percentile) in [(Measure::CommitMedian, 50), (Measure::CommitP99, 99)] {
            let latency = self.latencies[self.latencies.len() * percentile / 100];
            figures.set(measure, latency.as_secs_f64() * 1e3);
        }
        if executes {
            let Workload { inserts, overwrites, .. } = self.workload;
            let gets = (deletes + overwrites + inserts.div_ceil(2)) as u64;
            ensure!(digest.found == done * gets, "a transaction missed a key");
            figures.answer(&format!("gets in {done} transactions"), digest.checksum);
        }
        if gets_first {
            ensure!(digest.found == done * deletes as u64, "a key was gone before its delete");
            figures.answer(&format!("gets before {done} commits"), digest.checksum);
        }
        Ok(())
    }

    /// Reads the keys that the next commit deletes, all at once where the engine offers that.
    fn get_doomed(&self, engine: &impl Engine, digest: &mut Digest) -> Result<()> {
        let deletes = self.changes.iter().filter(|(_, value)| value.is_none());
        let keys: Vec<_> = deletes.map(|(key, _)| key).collect();
        engine.reader()?.get_many(&keys, |value| digest.add(value))
    }

    /// Each thread takes the next version that no other has, and waits for its commit.
    #[inline(never)]
    pub fn threaded<E: Engine>(&mut self, engine: &mut E, figures: &mut Figures) -> Result<()> {
        eprint!(" threads");
        let commits = self.workload.threaded_commits;
        let (taken, allowed) = (AtomicU64::new(0), self.allowed::<E>());
        let start = Instant::now();
        let write = || -> Result<()> {
            let mut changes = Changes::new(self.script);
            loop {
                let commit = taken.fetch_add(1, Relaxed) + 1;
                if commit > commits {
                    return Ok(());
                }
                changes.fill(self.head + commit);
                engine.commit_shared(self.head + commit, &changes.iter().collect::<Vec<_>>())?;
                if start.elapsed() > allowed {
                    return Ok(());
                }
            }
        };
        thread::scope(|scope| {
            let writers: [_; WRITERS] = std::array::from_fn(|_| scope.spawn(write));
            writers.into_iter().try_for_each(|writer| {
                writer.join().unwrap_or_else(|_| Err(anyhow!("a writer panicked")))
            })
        })?;
        let (done, elapsed) = (taken.into_inner().min(commits), start.elapsed());
        self.head += done;
        let rate = self.finish(engine, commits, done, elapsed, figures)?;
        figures.set(Measure::ThreadedCommits, rate);
        Ok(())
    }

    /// The last sync is timed too, or the rate would be one that cannot be sustained.
    #[inline(never)]
    pub fn deferred<E: Engine>(&mut self, engine: &mut E, figures: &mut Figures) -> Result<()> {
        eprint!(" deferred");
        let commits = self.workload.deferred_commits;
        let mut clock = Clock::start(&self.workload, commits, self.allowed::<E>());
        while clock.goes_on() {
            self.head += 1;
            self.changes.fill(self.head);
            engine.commit(self.head, self.changes.iter())?;
            clock.tick();
        }
        engine.sync()?;
        let rate = self.finish(engine, commits, clock.done, clock.start.elapsed(), figures)?;
        figures.set(Measure::DeferredCommits, rate);
        if let (Name::Deep | Name::Marathon, Some(ratio)) = (self.workload.name, clock.last_tenth())
        {
            figures.set(Measure::LastTenth, ratio);
        }
        Ok(())
    }

    /// How long a phase may be timed.
    fn allowed<E: Engine>(&self) -> Duration {
        if E::MERGES { self.sample.min(self.limit) } else { self.limit }
    }

    /// Ends a phase that has made `done` of its `commits`, and returns its commits a second.
    fn finish<E: Engine>(
        &mut self,
        engine: &mut E,
        commits: u64,
        done: u64,
        elapsed: Duration,
        figures: &mut Figures,
    ) -> Result<f64> {
        let rate = done as f64 / elapsed.as_secs_f64();
        if done < commits {
            eprint!(" stopped after {done} of {commits}");
            if !E::MERGES || self.limit <= self.sample {
                figures.set(Measure::Unfinished, thousand_changes(&self.workload, rate));
                return Err(anyhow::Error::msg(OutOfTime));
            }
            self.catch_up(engine, self.head + commits - done)?;
            self.untimed += commits - done;
        }
        if self.was_sampled() {
            let so_far = (self.head - self.workload.loads) as f64;
            figures.set(Measure::Timed, 100.0 * (1.0 - self.untimed as f64 / so_far));
        }
        eprint!(";");
        Ok(rate)
    }

    /// Brings the store to version `last` in few commits. Those that an engine keeps for a rollback
    /// are made one by one.
    fn catch_up(&mut self, engine: &mut impl Engine, last: u64) -> Result<()> {
        let kept = self.workload.kept.filter(|_| self.class.rolls_back()).unwrap_or(0);
        let (mut changes, mut versions) = (Changes::new(self.script), Vec::new());
        while self.head + kept < last {
            changes.clear();
            versions.clear();
            while self.head + kept < last && versions.len() < MERGED_CHANGES {
                self.head += 1;
                changes.append(self.head);
                versions.resize(changes.iter().len(), self.head);
            }
            engine.commit_merged(versions.iter().copied().zip(changes.iter()))?;
        }
        while self.head < last {
            self.one(engine)?;
        }
        engine.sync()
    }
}
