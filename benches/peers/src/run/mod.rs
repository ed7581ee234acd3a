//! One run of one engine: commits, then reads, then a rollback, then opening again. Nothing ever
//! asks an engine to compact. It is only left alone until its own background work has ended.

mod cold;
mod commits;
mod digest;
mod heap;
pub mod os;
mod pass;
mod reads;

use std::path::Path;
use std::time::{Duration, Instant};

use anyhow::Result;

use self::commits::Committer;
use self::reads::Reads;
use crate::args::Args;
use crate::engine::{Class, Contender, Engine, Setup};
use crate::figures::{Figures, Measure, median};
use crate::workload::{Name, ROLLBACK_DEPTH, Script, Workload};

const MIB: f64 = (1 << 20) as f64;

pub fn measure<E: Engine>(
    args: &Args,
    workload: Workload,
    contender: &Contender,
) -> Result<Figures> {
    let (name, class, dir) = (workload.name, contender.class, &*args.dir);
    let script = Script::new(workload);
    let mut committer = Committer::new(&script, args.limit, class != Class::Floor);
    let mut reads = Reads::new(&script, args.read_time);
    let mut figures = Figures::default();
    // The harness has all its memory by now, so what is counted is the engine's.
    let count_heap = name == Name::Tenfold && E::RUST_HEAP;
    if count_heap {
        heap::start_counting();
    }

    let setup = Setup { durable: true, kept: workload.kept };
    let mut engine = E::open(dir, setup)?;
    committer.load(&mut engine)?;
    let written_before = os::bytes_written()?;
    if !committer.durable(&mut engine, &mut figures)? {
        // The figures are of no use, and closing in good order may be slow too.
        std::mem::forget(engine);
        return Ok(figures);
    }
    figures.set(Measure::Settle, os::settle()?.as_secs_f64());
    figures.set(Measure::Written, (os::bytes_written()? - written_before) as f64 / MIB);
    figures.set(Measure::Disk, os::disk_in_use(dir)? as f64 / MIB);

    let reading = class != Class::Floor && !args.commits_only;
    let mut head = workload.head();
    if reading {
        figures.answer("contents", reads.contents(&engine, head)?);
    }
    if name == Name::Small {
        if class != Class::Savepoints {
            engine.close()?;
            engine = E::open(dir, Setup { durable: false, ..setup })?;
            committer.deferred(&mut engine, &mut figures)?;
            if reading {
                let last = head + workload.deferred_commits;
                figures.answer("deferred contents", reads.contents(&engine, last)?);
            }
        }
    } else if reading {
        reads.at_head(&engine, &mut figures)?;
        if name == Name::Ledger {
            reads.in_parallel(&engine, &mut figures)?;
        }
        if name == Name::Archive {
            reads.at_random_versions(&engine, &mut figures)?;
        } else if class.rolls_back() {
            head -= ROLLBACK_DEPTH;
            reads.around_rollback(&mut engine, head, &mut figures)?;
        }
    }

    let reopening = reading && matches!(name, Name::Ledger | Name::Tenfold);
    if reopening {
        // Work left over from the rollback is not part of opening.
        os::settle()?;
    }
    engine.close()?;
    if reopening {
        time_opening::<E>(dir, setup, &mut figures)?;
        if name == Name::Tenfold {
            cold::measure::<E>(dir, setup, &mut reads, head, &mut figures)?;
        }
    }
    if count_heap {
        figures.set(Measure::Heap, heap::peak() as f64 / MIB);
    }
    Ok(figures)
}

/// The median of several tries, since one takes too little time to be steady.
fn time_opening<E: Engine>(dir: &Path, setup: Setup, figures: &mut Figures) -> Result<()> {
    eprint!(" open");
    let began = Instant::now();
    let mut times = Vec::new();
    while times.len() < 9 && began.elapsed() < Duration::from_secs(1) {
        let start = Instant::now();
        let engine = E::open(dir, setup)?;
        times.push(start.elapsed().as_secs_f64() * 1e3);
        engine.close()?;
    }
    figures.values.extend(median(times).map(|time| (Measure::Open, time)));
    Ok(())
}
