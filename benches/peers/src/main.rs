//! Benchmarks varvemap beside other embedded stores. `--help` lists the options. Linux only.
//!
//! `workload` says what to do, `engine` adapts each store, `run` measures one engine in a process
//! of its own, `turns` starts those processes, and `report` prints the outcome.

mod args;
mod engine;
mod figures;
mod report;
mod run;
mod turns;
mod workload;

use anyhow::{Context, Result};

use crate::args::Args;

fn main() -> Result<()> {
    let Some(args) = Args::parse(std::env::args().skip(1))? else {
        print!("{}", args::USAGE);
        return Ok(());
    };
    if args.child {
        return turns::take_one(&args);
    }
    let mut finished = Vec::new();
    for (workload, engines) in turns::schedule(&args) {
        let results = turns::take_all(&args, workload, &engines)?;
        // Printed as each workload ends, so that a later failure loses nothing.
        println!("{}", report::table(&results));
        if let (Some(path), workload::Name::Ledger) = (&args.chart, workload.name) {
            std::fs::write(path, report::chart(&results))
                .with_context(|| format!("cannot write {}", path.display()))?;
        }
        finished.push(results);
    }
    print!("{}", report::targets(&finished));
    Ok(())
}
