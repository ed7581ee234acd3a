//! Runs the engines in turns, so that a slow minute of the machine hits all of them. Each run is a
//! child process, which inherits no heap, threads or counters from the one before.

use std::collections::BTreeMap;
use std::fs;
use std::process::{Command, Stdio};
use std::time::Instant;

use anyhow::{Context, Result, bail, ensure};

use crate::args::Args;
use crate::engine::{self, Class, Contender};
use crate::figures::{Figures, Measure};
use crate::report::{Column, Results};
use crate::run::os;
use crate::workload::{Name, Workload};

/// The workloads to run, and the engines for each.
pub fn schedule(args: &Args) -> Vec<(Workload, Vec<&'static Contender>)> {
    let mut schedule = Vec::new();
    for name in Name::ALL {
        let mut engines: Vec<_> = match &args.engines {
            Some(chosen) => chosen.clone(),
            None => engine::all().filter(|e| e.is_default(name)).collect(),
        };
        engines.retain(|engine| engine.can_run(name));
        if !args.workloads.contains(&name) {
            // The targets of tenfold are ratios to varvemap's own figures on ledger.
            let needed = name == Name::Ledger && args.workloads.contains(&Name::Tenfold);
            engines.retain(|engine| needed && engine.class == Class::Subject);
        } else if engines.is_empty() {
            eprintln!("none of these engines can run {}", name.as_str());
        }
        if !engines.is_empty() {
            schedule.push((Workload::new(name, args.quick), engines));
        }
    }
    schedule
}

/// Fails unless all runs of all engines return the same answers.
pub fn take_all(
    args: &Args,
    workload: Workload,
    engines: &[&'static Contender],
) -> Result<Results> {
    let mut columns: Vec<_> = engines.iter().map(|engine| Column::new(engine)).collect();
    let mut first_answers = BTreeMap::new();
    for round in 1..=args.runs {
        for column in &mut columns {
            let name = column.engine.name;
            if round > 1 && args.once.iter().any(|slow| slow.name == name) {
                continue;
            }
            eprint!("{} {round}/{} {name}:", workload.name.as_str(), args.runs);
            let figures = spawn(args, workload.name, name, round)?;
            for (phase, &checksum) in &figures.answers {
                let (other, expected) =
                    *first_answers.entry(phase.clone()).or_insert((name, checksum));
                ensure!(checksum == expected, "{name} and {other} disagree on: {phase}");
            }
            column.runs.push(figures);
        }
    }
    Ok(Results { workload, columns })
}

fn spawn(args: &Args, workload: Name, engine: &str, round: usize) -> Result<Figures> {
    let workload = workload.as_str();
    let dir = args.dir.join(format!("{workload}-{engine}-{round}-{}", std::process::id()));
    // A folder that was already there is an error, since this one is deleted afterwards.
    fs::create_dir_all(&args.dir)
        .and_then(|()| fs::create_dir(&dir))
        .with_context(|| format!("cannot create {}", dir.display()))?;
    os::sync_file_system(&dir)?;

    let start = Instant::now();
    let output = Command::new(std::env::current_exe()?)
        .args(["--child", workload, "--engines", engine])
        .args(["--limit", &args.limit.as_secs_f64().to_string()])
        .args(["--read-seconds", &args.read_time.as_secs_f64().to_string()])
        .args(args.quick.then_some("--quick"))
        .args(args.commits_only.then_some("--commits-only"))
        .arg("--dir")
        .arg(&dir)
        .stderr(Stdio::inherit())
        .output()?;
    if args.keep {
        eprint!(" kept in {}", dir.display());
    } else {
        fs::remove_dir_all(&dir)?;
    }
    let wall = start.elapsed().as_secs_f64();
    eprintln!(" ({wall:.1} s)");

    ensure!(output.status.success(), "{engine} failed on {workload}: {}", output.status);
    let mut figures = Figures::parse(&String::from_utf8(output.stdout)?)?;
    figures.set(Measure::Wall, wall);
    Ok(figures)
}

/// The child's side of `spawn`.
pub fn take_one(args: &Args) -> Result<()> {
    let (&[name], Some(&[engine])) = (&args.workloads[..], args.engines.as_deref()) else {
        bail!("--child takes one workload and one engine");
    };
    let figures = (engine.run)(args, Workload::new(name, args.quick), engine)?;
    print!("{figures}");
    Ok(())
}
