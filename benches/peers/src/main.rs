//! Benchmarks varvemap beside other embedded stores. `--help` lists the options. Linux only.
//!
//! `workload` says what to do, `engine` adapts each store, and `run` measures one engine in a process
//! of its own. `plan` lists the tables to make, `turns` starts their processes, `mount` makes file
//! systems for them, and `report` prints the outcome.

mod args;
mod engine;
mod figures;
mod mount;
mod plan;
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
    if option_env!("CXXFLAGS").is_none() {
        eprintln!("warning: this was not built in benches/peers, so it lacks that folder's flags");
    }
    let mut all = Vec::new();
    let outcome =
        turns::take_all(&args, &mut all, |results| println!("{}", report::table(results)));
    print!("{}", report::targets(&all, args.file_systems[0]));
    outcome?;
    if let Some(path) = &args.chart {
        std::fs::write(path, report::chart(&all, args.file_systems[0]))
            .with_context(|| format!("cannot write {}", path.display()))?;
    }
    Ok(())
}
