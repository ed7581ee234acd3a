//! The phases that read from warm caches.

use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Result, anyhow, ensure};

use super::digest::Digest;
use super::pass::{Pass, Read};
use crate::engine::{Engine, Reader};
use crate::figures::{Figures, Measure};
use crate::workload::{Probes, Script, Wanted};

pub struct Reads<'a> {
    script: &'a Script,
    probes: Probes,
    time: Duration,
    /// The version that the store is at.
    head: u64,
}

impl<'a> Reads<'a> {
    pub fn new(script: &'a Script, time: Duration) -> Self {
        Self { script, probes: Probes::new(), time, head: 0 }
    }

    /// Draws new keys for the phase of this name.
    pub fn draw(&mut self, phase: &str, wanted: Wanted) -> &Probes {
        self.probes.fill(self.script, phase, wanted);
        &self.probes
    }

    /// Checksums the whole store, which is now at `head`, and returns the nanoseconds that a row
    /// took. That also fills the engine's caches for the timed phases, so it comes before them.
    pub fn contents(
        &mut self,
        engine: &impl Engine,
        head: u64,
        figures: &mut Figures,
    ) -> Result<f64> {
        eprint!(" contents");
        self.head = head;
        let mut digest = Digest::default();
        let start = Instant::now();
        // LMDB refuses an empty key, and no key here sorts before this one.
        engine.reader()?.scan(&[0], |key, value| {
            digest.add_row(key, value);
            true
        })?;
        let elapsed = start.elapsed();
        let (found, expected) = (digest.found, self.script.live_keys(head));
        ensure!(found == expected, "the store holds {found} keys instead of {expected}");
        figures.answer(&format!("contents at {head}"), digest.checksum);
        Ok(elapsed.as_secs_f64() * 1e9 / found as f64)
    }

    pub fn gets(&mut self, engine: &impl Engine, figures: &mut Figures) -> Result<()> {
        eprint!(" gets");
        let live = Wanted::LiveAt(self.head);
        self.warm_up(engine, Read::Get, live)?;
        self.timed(engine, Measure::Get, Read::Get, live, figures)?;
        self.timed(engine, Measure::Miss, Read::Get, Wanted::Absent, figures)
    }

    pub fn scans(&mut self, engine: &impl Engine, figures: &mut Figures) -> Result<()> {
        eprint!(" scans");
        self.timed(engine, Measure::Scan, Read::Scan(100), Wanted::LiveAt(self.head), figures)
    }

    pub fn short_scans(&mut self, engine: &impl Engine, figures: &mut Figures) -> Result<()> {
        eprint!(" scans");
        self.timed(engine, Measure::ShortScan, Read::Scan(10), Wanted::LiveAt(self.head), figures)
    }

    pub fn at_random_versions(
        &mut self,
        engine: &impl Engine,
        figures: &mut Figures,
    ) -> Result<()> {
        eprint!(" history");
        let live = Wanted::LiveAtRandom(self.head);
        self.warm_up(engine, Read::GetAt, live)?;
        self.timed(engine, Measure::GetAt, Read::GetAt, live, figures)?;
        self.timed(engine, Measure::ScanAt, Read::ScanAt(100), live, figures)
    }

    /// Many keys in one call, and then gets on two threads.
    pub fn in_parallel(&mut self, engine: &impl Engine, figures: &mut Figures) -> Result<()> {
        let live = Wanted::LiveAt(self.head);
        self.timed(engine, Measure::GetMany, Read::GetMany, live, figures)?;

        let pass = Pass::new(Read::Get, self.time);
        let probes = self.draw("two threads", live);
        let run = |first| Pass { first, ..pass }.run(engine.reader()?, probes);
        let (one, other) = thread::scope(|scope| {
            let other = scope.spawn(|| run(Probes::COUNT / 2));
            (run(0), other.join())
        });
        let (one, other) = (one?, other.map_err(|_| anyhow!("a reader panicked"))??);
        let gets_a_second = one.seconds_a_read.recip() + other.seconds_a_read.recip();
        figures.set(Measure::TwoThreads, 1e9 / gets_a_second);
        figures.answer("two threads", one.digest.checksum ^ other.digest.checksum);
        Ok(())
    }

    pub fn around_rollback(
        &mut self,
        engine: &mut impl Engine,
        target: u64,
        figures: &mut Figures,
    ) -> Result<()> {
        eprint!(" rollback");
        let (measure, live) = (Measure::GetAfterRollback, Wanted::LiveAt(target));
        self.draw(measure.label(), live);
        let start = Instant::now();
        engine.rollback(self.head, target)?;
        figures.set(Measure::Rollback, start.elapsed().as_secs_f64() * 1e3);
        // As short as a pass can be: a long one would hide a slow start.
        self.record(engine, measure, Pass::new(Read::Get, Duration::ZERO), live, figures)
    }

    /// A scan touches no filter, hash index or old version, so those need gets to warm them. The
    /// count is fixed, since a fixed time would leave a slower engine colder.
    fn warm_up(&mut self, engine: &impl Engine, read: Read, wanted: Wanted) -> Result<()> {
        let pass = Pass { checked: Probes::COUNT / 2, ..Pass::new(read, Duration::ZERO) };
        pass.run(engine.reader()?, self.draw("warm-up", wanted))?;
        Ok(())
    }

    fn timed(
        &mut self,
        engine: &impl Engine,
        measure: Measure,
        read: Read,
        wanted: Wanted,
        figures: &mut Figures,
    ) -> Result<()> {
        self.draw(measure.label(), wanted);
        self.record(engine, measure, Pass::new(read, self.time), wanted, figures)
    }

    fn record(
        &self,
        engine: &impl Engine,
        measure: Measure,
        pass: Pass,
        wanted: Wanted,
        figures: &mut Figures,
    ) -> Result<()> {
        let outcome = pass.run(engine.reader()?, &self.probes)?;
        let (phase, found) = (measure.label(), outcome.digest.found);
        if pass.read.is_scan() {
            figures.set(measure, outcome.seconds_a_read * 1e6);
        } else {
            // This check holds even when there is no other engine to compare with.
            let expected = if matches!(wanted, Wanted::Absent) { 0 } else { pass.checked as u64 };
            ensure!(found == expected, "{phase}: found {found} keys instead of {expected}");
            figures.set(measure, outcome.seconds_a_read * 1e9);
        }
        figures.answer(phase, outcome.digest.checksum);
        Ok(())
    }
}
