//! Crashes while the store's own threads merge, sync and delete beside the commits.
//!
//! This is the one sweep that a seed does not replay exactly, since the system orders the threads.

use std::time::Duration;

use super::history::{History, Op};
use super::run::Run;
use super::sweep::{CrashPoint, Sweep};
use super::{Checked, pass, setting};
use crate::fs::sim::Crash;

fn overlap(sweep: &mut Sweep, mut history: History) -> Checked {
    // The model cannot tell when a thread applies retention.
    (history.settings.threads, history.settings.retain) = (true, None);
    history.ops.retain(|op| {
        use Op::*;
        matches!(
            op,
            Commit
                | Tiny
                | Reorganize(..)
                | Bulk
                | Rollback(_)
                | Cleanup(_)
                | Sync
                | Compact
                | Hold
                | Backup
        )
    });
    let mut run = Run::new(&history);
    run.disk.record(true);
    // All is played before any is checked, or the threads would be idle at each operation.
    let mut played = Vec::new();
    for op in [&[Op::Open][..], &history.ops, &[Op::Close]].concat() {
        run.disk.fail(|call| {
            // Lets the other threads in where a real disk does.
            std::thread::sleep(Duration::from_micros(if call.kind.is_sync() { 50 } else { 0 }));
            None
        });
        played.push((op, run.succeed(op)?, run.disk.take_moments()));
    }
    sweep.counts.histories += 1;
    for (op, mut played, moments) in played {
        played.during.settings.threads = false;
        for moment in moments {
            sweep.counts.calls += 1;
            let point = CrashPoint {
                image: &moment.image,
                folders: &played.during,
                target: &played.target,
            };
            sweep.crashes(point, &[Crash::Kill, Crash::LoseSome], false).map_err(|failure| {
                let history = history.describe();
                format!("{history}: {op:?}: after {:?} {}: {failure}", moment.kind, moment.name)
            })?;
        }
    }
    Ok(())
}

#[test]
fn random_histories_survive_a_crash_at_every_call_of_every_thread() {
    let (points, mut sweep) = (setting("VARVEMAP_CRASH_POINTS", 2000), Sweep::new());
    let mut seed = setting("VARVEMAP_CRASH_SEED", 0);
    while sweep.counts.points < points {
        pass(overlap(&mut sweep, History::random(seed)));
        seed += 1;
    }
    println!("{} crash points at {} calls", sweep.counts.points, sweep.counts.calls);
}
