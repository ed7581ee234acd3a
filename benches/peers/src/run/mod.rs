//! One run of one engine. Nothing ever asks an engine to compact. It is only left alone until its
//! own background work has ended.

mod clock;
mod cold;
mod commits;
mod digest;
mod heap;
pub mod os;
mod pass;
mod reads;
mod steps;

use std::mem::ManuallyDrop;
use std::path::Path;
use std::time::{Duration, Instant};

use anyhow::Result;

use self::commits::{Committer, OutOfTime};
use self::reads::Reads;
use crate::args::Args;
use crate::engine::{Class, Contender, Engine, Setup};
use crate::figures::{Figures, Measure, median};
use crate::workload::{Name, Script, Workload};

const MIB: f64 = (1 << 20) as f64;

/// What the steps of a run share.
struct Run<'a> {
    workload: Workload,
    class: Class,
    dir: &'a Path,
    /// How the store was last opened.
    setup: Setup,
    reading: bool,
    committer: Committer<'a>,
    reads: Reads<'a>,
    figures: Figures,
}

/// An open store. One that a run gives up on is never closed, since that may be slow too.
type Open<E> = ManuallyDrop<E>;

pub fn measure<E: Engine>(
    args: &Args,
    workload: Workload,
    contender: &Contender,
) -> Result<Figures> {
    let (name, class) = (workload.name, contender.class);
    let script = Script::new(workload);
    let key_len = workload.key_and_row_len().map(|(key_len, _)| key_len);
    let mut run = Run {
        workload,
        class,
        dir: &args.dir,
        setup: Setup { durable: true, kept: workload.kept, key_len },
        reading: class != Class::Floor && !args.commits_only,
        committer: Committer::new(&script, args, class),
        reads: Reads::new(&script, args.read_time),
        figures: Figures::default(),
    };
    // The harness has all its memory by now, so what is counted is the engine's.
    let count_heap = matches!(name, Name::Tenfold | Name::Marathon) && E::RUST_HEAP;
    if count_heap {
        heap::start_counting();
    }
    let outcome = match name {
        Name::Ledger
        | Name::Execute
        | Name::Archive
        | Name::Blocks
        | Name::Paths
        | Name::Tenfold => run.ledger::<E>(),
        Name::Small => run.small::<E>(),
        Name::Tiny => run.tiny::<E>(),
        Name::Deep | Name::Marathon => run.deep::<E>(),
        Name::Large => run.large::<E>(),
    };
    match outcome {
        Ok(()) if count_heap => run.figures.set(Measure::Heap, heap::peak() as f64 / MIB),
        Err(error) if !error.is::<OutOfTime>() => return Err(error),
        _ => {}
    }
    Ok(run.figures)
}

fn close<E: Engine>(engine: Open<E>) -> Result<()> {
    ManuallyDrop::into_inner(engine).close()
}

impl Run<'_> {
    fn open<E: Engine>(&mut self, durable: bool) -> Result<Open<E>> {
        self.setup.durable = durable;
        Ok(ManuallyDrop::new(E::open(self.dir, self.setup)?))
    }

    /// Waits for the background work, and records what the commits have cost on disk.
    fn settle(&mut self, written_before: u64) -> Result<()> {
        let figures = &mut self.figures;
        figures.set(Measure::Settle, os::settle()?.as_secs_f64());
        if self.committer.was_sampled() {
            return Ok(());
        }
        figures.set(Measure::Written, (os::bytes_written()? - written_before) as f64 / MIB);
        let disk = os::disk_in_use(self.dir)?;
        figures.set(Measure::Disk, disk.bytes as f64 / MIB);
        figures.set(Measure::Files, disk.files as f64);
        // In these, every commit only inserts.
        if let (Name::Tiny | Name::Deep | Name::Marathon, Some((_, row_len))) =
            (self.workload.name, self.workload.key_and_row_len())
        {
            let a_version = disk.bytes as f64 / self.committer.head() as f64;
            figures.set(Measure::Overhead, a_version - (self.workload.inserts * row_len) as f64);
        }
        Ok(())
    }

    /// Checks all that the store holds, and returns the nanoseconds that a row took.
    fn contents(&mut self, engine: &impl Engine) -> Result<f64> {
        self.reads.contents(engine, self.committer.head(), &mut self.figures)
    }

    /// The median of several tries, since one takes too little time to be steady.
    fn time_opening<E: Engine>(&mut self) -> Result<()> {
        eprint!(" open");
        let began = Instant::now();
        let mut times = Vec::new();
        while times.len() < 9 && began.elapsed() < Duration::from_secs(1) {
            let start = Instant::now();
            let engine = E::open(self.dir, self.setup)?;
            times.push(start.elapsed().as_secs_f64() * 1e3);
            engine.close()?;
        }
        self.figures.values.extend(median(times).map(|time| (Measure::Open, time)));
        Ok(())
    }
}
