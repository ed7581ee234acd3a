//! Random histories on a disk that fills up at some point and gets no larger.

use std::io::ErrorKind::StorageFull;

use fastrand::Rng;

use super::check::no_leaks;
use super::history::{History, Op};
use super::run::Run;
use super::{Checked, ensure, pass, setting};
use crate::compact::{Lane, Pace};
use crate::fs::sim::{Crash, PAGE};
use crate::tuning::Tuning;

/// Returns how many operations found no room.
fn fill_up(history: &History) -> Checked<u64> {
    let (mut run, mut rng) = (Run::new(history), Rng::with_seed(history.seed));
    let (full_from, mut refused) = (rng.usize(1..history.ops.len()), 0);
    for (index, &op) in history.ops.iter().enumerate() {
        if index == full_from {
            run.disk.set_room(Some(rng.u64(..8) * PAGE as u64));
        }
        let op = match op {
            // Copies would take the reserve's space, and a power cut could bring deleted files back.
            Op::Fork(_) | Op::Backup | Op::Repair => continue,
            Op::Crash(_) => Op::Crash(Crash::Kill),
            op => op,
        };
        if let Some(error) = run.play(op)?.error {
            let must_work = matches!(op, Op::Open | Op::Close | Op::Rollback(_) | Op::Cleanup(_));
            ensure!(!must_work && error.is_io(StorageFull), "op {index}, {op:?}: {error}");
            run.succeed(Op::Read)?;
            refused += 1;
        }
    }
    // The kill ends a snapshot that may still be held.
    for op in [Op::Crash(Crash::Kill), Op::Open, Op::Cleanup(1)] {
        run.succeed(op).map_err(|failure| format!("making room, {op:?}: {failure}"))?;
    }
    // As with threads, a lane that finds no room does not hold up the others.
    let store = run.store.as_ref().unwrap();
    while Lane::ALL.into_iter().any(|lane| store.step(lane, Pace::Rest).unwrap_or(false)) {}
    let stats = store.stats();
    ensure!(stats.update_files == 0, "the space of the cleanup has not returned: {stats:?}");
    run.succeed(Op::Read)?;
    run.disk.set_room(None);
    run.succeed(Op::Commit)?;
    no_leaks(run.store.as_ref().unwrap(), &run.disk, &run.folders.home).map(|()| refused)
}

#[test]
fn random_histories_can_always_open_roll_back_and_clean_up_on_a_full_disk() {
    let (mut seed, mut refused) = (setting("VARVEMAP_CRASH_SEED", 0), 0);
    while refused < setting("VARVEMAP_CRASH_POINTS", 1000) {
        let mut history = History::random(seed);
        history.settings.reserve_bytes = Tuning::tiny().reserve_bytes;
        let filled = fill_up(&history);
        refused +=
            pass(filled.map_err(|failure| format!("{}: {failure}", history.describe()).into()));
        seed += 1;
    }
    println!("{refused} operations refused for lack of room, up to seed {seed}");
}
