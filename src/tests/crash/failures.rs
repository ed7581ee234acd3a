//! A failure of each call in turn.
//!
//! `Halted` means that the outcome is unknown. Any other error means that the write has not
//! happened, now or after a crash, and that it can be tried again.

use std::io::ErrorKind;
use std::sync::{Arc, OnceLock};

use fastrand::Rng;

use super::history::{History, Op};
use super::run::{OpResult, Run};
use super::sweep::{CrashPoint, Sweep};
use super::{Checked, ensure, pass, setting};
use crate::fs::sim::{Crash, Fault, Kind, SimDisk};
use crate::{Batch, Error};

/// The call that was made to fail.
#[derive(Debug)]
struct Failed {
    kind: Kind,
    name: String,
    fault: Fault,
    /// Whether the rest of the operation's calls fail too.
    lasting: bool,
}

/// Makes the call with this index fail, in the `only` way or one that is drawn from `rng`.
fn arm(disk: &SimDisk, index: usize, only: Option<Fault>, mut rng: Rng) -> Arc<OnceLock<Failed>> {
    let failed = Arc::new(OnceLock::<Failed>::new());
    let (shared, mut calls) = (Arc::clone(&failed), 0);
    disk.fail(move |call| {
        if let Some(Failed { fault, lasting, .. }) = shared.get() {
            let strikes = *lasting && (*fault != Fault::Full || call.kind.changes_disk());
            return strikes.then_some(*fault);
        }
        calls += 1;
        (calls > index).then(|| {
            let ways = if call.kind.changes_disk() { 3 } else { 1 };
            let fault = only.unwrap_or([Fault::Io, Fault::Late, Fault::Full][rng.usize(..ways)]);
            let (kind, name, lasting) = (call.kind, call.name.to_owned(), rng.u8(..4) == 0);
            shared.get_or_init(|| Failed { kind, name, fault, lasting }).fault
        })
    });
    failed
}

struct Failures {
    sweep: Sweep,
    calls: u64,
    halts: u64,
    /// Whether calls fail for lack of descriptors, and in no other way.
    is_shortage: bool,
}

impl Failures {
    fn new() -> Self {
        Self { sweep: Sweep::new(), calls: 0, halts: 0, is_shortage: false }
    }

    /// Fails every call that changes the disk, and one in `stride` of the others.
    fn history(&mut self, history: &History, stride: u32) -> Checked {
        self.sweep.rng.seed(history.seed);
        self.sweep.counts.histories += 1;
        // An open store cannot be copied, so each try replays from when it was last closed.
        let mut closed = Run::new(history);
        let mut start = 0;
        for (at, &op) in history.ops.iter().enumerate() {
            let (image, folders) = (closed.disk.image(), closed.folders.clone());
            let replay = || -> Checked<Run> {
                let mut run =
                    Run::after(&folders, &image, Crash::Kill, history.seed << 8 | start as u64);
                history.ops[start..at].iter().try_for_each(|&op| run.succeed(op).map(drop))?;
                Ok(run)
            };
            let mut whole = replay()?;
            for (index, (kind, needs_descriptor)) in
                calls_of(&mut whole, op)?.into_iter().enumerate()
            {
                // A repair takes what it cannot read as lost, which this model does not cover.
                let reads_fail = !matches!(op, Op::Repair);
                let fails = if self.is_shortage {
                    needs_descriptor
                } else {
                    kind.changes_disk() || reads_fail && self.sweep.rng.u32(..stride) == 0
                };
                if fails {
                    self.fail(replay()?, index, &history.ops[at..]).map_err(|failure| {
                        format!("{}: op {at}, {op:?}: {failure}", history.describe())
                    })?;
                }
            }
            if whole.store.is_none() {
                (closed, start) = (whole, at + 1);
            }
        }
        Ok(())
    }

    /// Fails one call of the first operation, and goes on with the next few.
    fn fail(&mut self, mut run: Run, index: usize, ops: &[Op]) -> Checked {
        let only = self.is_shortage.then_some(Fault::NoDescriptor);
        let failed = arm(&run.disk, index, only, self.sweep.rng.fork());
        let played = run.play(ops[0]);
        // Other tests share the budget of descriptors, so the count of reads can differ by a few.
        let Some(failed) = failed.get() else { return played.map(drop) };
        self.calls += 1;
        let checked = played.and_then(|played| self.aftermath(&mut run, ops, failed, &played));
        let Failed { kind, name, fault, lasting } = failed;
        let lasting = if *lasting { " and all later calls" } else { "" };
        checked
            .map_err(|failure| format!("{fault:?} at {kind:?} {name}{lasting}: {failure}").into())
    }

    fn aftermath(
        &mut self,
        run: &mut Run,
        ops: &[Op],
        failed: &Failed,
        played: &OpResult,
    ) -> Checked {
        let kind =
            if failed.fault == Fault::Full { ErrorKind::StorageFull } else { ErrorKind::Other };
        let halted = matches!(played.error, Some(Error::Halted { .. }));
        if let Some(error) = played.error.as_ref().filter(|_| self.is_shortage) {
            ensure!(error.is_out_of_descriptors(), "gives another kind of error: {error}");
        } else if let Some(error) = &played.error {
            // What halts a copy leaves the store running, and is reported as a plain I/O error.
            let is_of_copy = played.target != run.folders.home && error.is_io(ErrorKind::Other);
            ensure!(
                halted || is_of_copy || error.is_io(kind),
                "gives another kind of error: {error}"
            );
        }
        let outcome = |failure| format!("gives {:?}, then {failure}", played.error);
        let crashes = [Crash::Kill, Crash::KillAndEvict, Crash::LoseSome];
        let crashes = if failed.kind.changes_disk() { &crashes[..] } else { &crashes[2..] };
        self.crash(run, &played.target, crashes).map_err(outcome)?;
        self.go_on(run, ops, played.error.is_some(), halted)
            .map_err(|failure| outcome(failure).into())
    }

    fn go_on(&mut self, run: &mut Run, ops: &[Op], has_failed: bool, halted: bool) -> Checked {
        if run.store.is_some() {
            run.succeed(Op::Read).map_err(|failure| format!("reading: {failure}"))?;
        }
        let is_write = matches!(
            ops[0],
            Op::Commit
                | Op::Tiny
                | Op::Bulk
                | Op::Reorganize(..)
                | Op::Rollback(_)
                | Op::Cleanup(_)
        );
        let mut rest = &ops[1..];
        if halted {
            self.reopen(run)?;
        } else if has_failed && is_write {
            if self.sweep.rng.bool() {
                run.give_up();
            }
            run.succeed(ops[0]).map_err(|failure| format!("trying again: {failure}"))?;
        } else if has_failed && run.store.is_some() {
            rest = ops;
        }
        for &op in rest.iter().take(2).chain(&[Op::Commit, Op::Sync]) {
            self.next(run, op).map_err(|failure| format!("{op:?}: {failure}"))?;
        }
        self.crash(run, &run.folders.home.clone(), &[Crash::LoseAll])
    }

    fn next(&mut self, run: &mut Run, op: Op) -> Checked {
        match (op, run.store.is_some()) {
            (Op::Open | Op::MoveToFork, true) | (Op::Repair, _) => return Ok(()),
            (Op::Open | Op::MoveToFork, false) | (_, true) => {}
            (_, false) => drop(run.succeed(Op::Open)?),
        }
        let played = run.play(op)?;
        match played.error {
            None if matches!(op, Op::Commit | Op::Tiny | Op::Backup) => {
                self.crash(run, &played.target, &[Crash::LoseSome])
            }
            None => Ok(()),
            // The failure was in work that no call waited for.
            Some(Error::Halted { .. }) => self.reopen(run),
            Some(error) => Err(error.into()),
        }
    }

    /// Gets a halted store going again, with no power cut between.
    fn reopen(&mut self, run: &mut Run) -> Checked {
        self.halts += 1;
        if let Some(store) = &run.store {
            for write in [store.commit(&Batch::new()).map(drop), store.sync()] {
                ensure!(matches!(write, Err(Error::Halted { .. })), "a later write: {write:?}");
            }
            let ends = [Op::Close, Op::Crash(Crash::Kill), Op::Crash(Crash::KillAndEvict)];
            run.play(self.sweep.rng.choice(ends).unwrap())?;
        }
        run.succeed(Op::Open).map_err(|failure| format!("reopening: {failure}"))?;
        self.crash(run, &run.folders.home.clone(), &[Crash::LoseAll])
    }

    fn crash(&mut self, run: &Run, target: &str, crashes: &[Crash]) -> Checked {
        let point = CrashPoint { image: &run.disk.image(), folders: &run.folders, target };
        self.sweep.crashes(point, crashes, false)
    }

    fn report(&self) {
        let (Self { calls, halts, .. }, counts) = (self, self.sweep.counts);
        let (histories, points) = (counts.histories, counts.points);
        println!(
            "{calls} failed calls in {histories} histories: {halts} halts, {points} crash points"
        );
    }
}

/// Plays an operation, and lists the calls that it makes, and whether each needs a descriptor.
fn calls_of(run: &mut Run, op: Op) -> Checked<Vec<(Kind, bool)>> {
    let (sender, calls) = std::sync::mpsc::channel();
    // What a dead process would still have done is not a call.
    if !matches!(op, Op::Crash(_)) {
        run.disk.fail(move |call| sender.send((call.kind, call.needs_descriptor())).ok().and(None));
    }
    run.succeed(op)?;
    Ok(calls.try_iter().collect())
}

#[test]
fn scripted_histories_survive_a_failure_of_every_call() {
    let mut failures = Failures::new();
    for history in History::scripted() {
        pass(failures.history(&history, 1));
    }
    failures.report();
}

#[test]
fn random_histories_survive_a_failure_of_every_call() {
    let (points, mut failures) = (setting("VARVEMAP_CRASH_POINTS", 0), Failures::new());
    let mut seed = setting("VARVEMAP_CRASH_SEED", 0);
    while failures.sweep.counts.histories < 2 || failures.sweep.counts.points < points {
        pass(failures.history(&History::random(seed), 8));
        seed += 1;
    }
    failures.report();
}

#[test]
fn a_shortage_of_descriptors_at_any_call_halts_nothing_and_is_never_taken_for_damage() {
    let mut failures = Failures { is_shortage: true, ..Failures::new() };
    for history in History::scripted() {
        pass(failures.history(&history, 1));
    }
    failures.report();
    assert!(failures.calls > 0 && failures.halts == 0);
}
