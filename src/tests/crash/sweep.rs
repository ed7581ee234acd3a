//! A crash after each call that changes the disk, and another one during the recovery from it.
//!
//! Any other call leaves the disk as it found it, so a crash there is one of these.

use std::fmt;

use fastrand::Rng;

use super::check::{no_leaks, open_if_whole, recognize};
use super::history::{History, Op, draw};
use super::run::{Folders, OpResult, Run};
use super::{Checked, ensure, pass, setting};
use crate::fs::sim::{Crash, Image};
use crate::{Error, Retention};

/// One in this many first crashes has its recovery swept in turn.
const SWEPT_RECOVERIES: u32 = 40;

/// A point is one crash, after which the store is opened and checked.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Counts {
    pub histories: u64,
    /// The calls after which there was a first crash.
    pub calls: u64,
    pub points: u64,
    /// The points that follow an earlier crash.
    pub second_points: u64,
}

impl fmt::Display for Counts {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { histories, calls, points, second_points } = self;
        write!(f, "{points} crash points ({second_points} in or after a recovery) ")?;
        write!(f, "at {calls} calls of {histories} histories")
    }
}

/// A moment at which to crash.
#[derive(Clone, Copy)]
pub(super) struct CrashPoint<'a> {
    pub image: &'a Image,
    pub folders: &'a Folders,
    /// The folder that was being written.
    pub target: &'a str,
}

pub(super) struct Sweep {
    pub counts: Counts,
    pub rng: Rng,
}

impl Sweep {
    pub fn new() -> Self {
        Self { counts: Counts::default(), rng: Rng::with_seed(0) }
    }

    pub fn history(&mut self, history: &History) -> Checked {
        self.rng.seed(history.seed);
        self.counts.histories += 1;
        let swept = self.ops(&mut Run::new(history), &history.ops, true);
        swept.map_err(|failure| format!("{}: {failure}", history.describe()).into())
    }

    fn ops(&mut self, run: &mut Run, ops: &[Op], first: bool) -> Checked {
        for (index, &op) in ops.iter().enumerate() {
            self.op(run, op, first).map_err(|failure| format!("op {index}, {op:?}: {failure}"))?;
        }
        Ok(())
    }

    fn op(&mut self, run: &mut Run, op: Op, first: bool) -> Checked {
        run.disk.record(true);
        let OpResult { during, target, .. } = run.succeed(op)?;
        for moment in run.disk.take_moments() {
            self.counts.calls += u64::from(first);
            let crashes: &[Crash] = match (first, moment.kind.is_sync()) {
                // Only a sync changes what is left when all else is lost.
                (true, true) => &[Crash::Kill, Crash::LoseSome, Crash::LoseAll],
                (true, false) => &[Crash::Kill, Crash::LoseSome],
                (false, _) if self.rng.u8(..4) == 0 => &[Crash::Kill],
                (false, _) => &[Crash::LoseSome],
            };
            let point = CrashPoint { image: &moment.image, folders: &during, target: &target };
            self.crashes(point, crashes, first)
                .map_err(|failure| format!("after {:?} {}: {failure}", moment.kind, moment.name))?;
        }
        let point = CrashPoint { image: &run.disk.image(), folders: &run.folders, target: &target };
        self.crashes(point, &[Crash::LoseAll, Crash::LoseSome], first)
            .map_err(|failure| format!("after it returned: {failure}").into())
    }

    pub fn crashes(&mut self, point: CrashPoint<'_>, crashes: &[Crash], first: bool) -> Checked {
        for &crash in crashes {
            self.crash_and_recover(point, crash, first)
                .map_err(|failure| format!("{crash:?}: {failure}"))?;
        }
        Ok(())
    }

    fn crash_and_recover(&mut self, point: CrashPoint<'_>, crash: Crash, first: bool) -> Checked {
        self.counts.points += 1;
        self.counts.second_points += u64::from(!first);
        let mut run = Run::after(point.folders, point.image, crash, self.rng.u64(..));
        let home = run.folders.home.clone();
        for path in point.folders.promises.keys().filter(|path| **path != home) {
            // The other copies share files with the store, so they are looked at now and then.
            if **path == *point.target || self.rng.u8(..16) == 0 {
                self.copy(&run, path).map_err(|failure| format!("{path}: {failure}"))?;
            }
        }
        if self.rng.u8(..8) == 0 {
            read_only(&run).map_err(|failure| format!("read-only: {failure}"))?;
        }
        let resumes_backup = point.target.starts_with("/backups") && self.rng.bool();
        if first && self.rng.u32(..SWEPT_RECOVERIES) == 0 {
            let mut ops = vec![Op::Open];
            ops.extend(draw(&mut self.rng));
            ops.extend(resumes_backup.then_some(Op::Backup));
            ops.extend([Op::Commit, Op::Settle, Op::Read]);
            return self.ops(&mut run, &ops, false);
        }
        run.succeed(Op::Open)?;
        if resumes_backup {
            run.succeed(Op::Backup).map_err(|failure| format!("the next backup: {failure}"))?;
        }
        if first && (resumes_backup || !crash.cuts_power()) {
            let point = CrashPoint { image: &run.disk.image(), folders: &run.folders, ..point };
            let cut = if self.rng.bool() { Crash::LoseAll } else { Crash::LoseSome };
            self.crashes(point, &[cut], false).map_err(|failure| format!("reopened: {failure}"))?;
        }
        no_leaks(run.store.as_ref().unwrap(), &run.disk, &home)
    }

    /// Checks a fork or a backup on a disk of its own, since a writable open changes it.
    fn copy(&mut self, run: &Run, path: &str) -> Checked {
        let disk = run.disk.after(Crash::Kill, self.rng.u64(..));
        let options = run.folders.settings.options(&disk).retention(Retention::All);
        let promise = &run.folders.promises[path];
        let Some(copy) = open_if_whole(options, path, promise)? else { return Ok(()) };
        recognize(&copy, promise.outcomes())?;
        no_leaks(&copy, &disk, path)
    }
}

/// A reader needs no recovery to have run, and changes nothing.
fn read_only(run: &Run) -> Checked {
    let outcomes = run.folders.promises[&run.folders.home].outcomes();
    let may_be_new = outcomes.iter().flatten().any(|state| state.head().tag.is_none());
    run.disk.record(true);
    match run.folders.settings.options(&run.disk).read_only(true).open(&*run.folders.home) {
        Err(Error::NotAStore { .. }) if may_be_new => {}
        opened => drop(recognize(&opened?, outcomes)?),
    }
    ensure!(run.disk.take_moments().is_empty(), "changes the disk");
    run.disk.record(false);
    Ok(())
}

#[test]
fn scripted_histories_survive_a_crash_at_every_call() {
    let mut sweep = Sweep::new();
    for history in History::scripted() {
        pass(sweep.history(&history));
    }
    println!("{}", sweep.counts);
}

#[test]
fn random_histories_survive_a_crash_at_every_call() {
    let (points, mut sweep) = (setting("VARVEMAP_CRASH_POINTS", 0), Sweep::new());
    let mut seed = setting("VARVEMAP_CRASH_SEED", 0);
    while sweep.counts.histories < 4 || sweep.counts.points < points {
        pass(sweep.history(&History::random(seed)));
        seed += 1;
    }
    println!("{}", sweep.counts);
}
