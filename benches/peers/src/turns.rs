//! Runs the engines in turns, so that a slow minute of the machine hits all of them. Each run is a
//! child process, which inherits no heap, threads or counters from the one before.

use std::collections::BTreeMap;
use std::fs;
use std::path::Path;
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail, ensure};

use crate::args::Args;
use crate::figures::{Figures, Measure};
use crate::mount::Mount;
use crate::plan::{self, Task};
use crate::report::Results;
use crate::run::os;
use crate::workload::Workload;

/// Runs all that `args` asks for, and calls `show` once for each table, as soon as it is final.
/// What was measured before a failure stays in `all`.
pub fn take_all(args: &Args, all: &mut Vec<Results>, show: impl Fn(&Results)) -> Result<()> {
    let start = Instant::now();
    let mut shown = 0;
    let mut take = || {
        for task in plan::tasks(args) {
            let results = all.push_mut(Results::new(task));
            take_round(args, results, 1)?;
            if args.budget.is_none() {
                (2..=args.runs).try_for_each(|round| take_round(args, results, round))?;
                show(results);
                shown += 1;
            }
        }
        let Some(budget) = args.budget else { return Ok(()) };
        for results in all.iter_mut() {
            // A table gets all its further rounds or none: the median of two is only their mean.
            if start.elapsed() + repeats_take(args, results) <= budget {
                (2..=args.runs).try_for_each(|round| take_round(args, results, round))?;
            }
            show(results);
            shown += 1;
        }
        Ok(())
    };
    let outcome = take();
    all[shown..].iter().for_each(show);
    outcome
}

fn repeats(args: &Args, engine: &str) -> bool {
    args.once.iter().all(|slow| slow.name != engine)
}

/// How long the further rounds will take, to judge by the first.
fn repeats_take(args: &Args, results: &Results) -> Duration {
    let columns = results.columns.iter().filter(|column| repeats(args, column.engine.name));
    let round: f64 = columns.filter_map(|column| column.median(Measure::Wall)).sum();
    Duration::from_secs_f64(round * (args.runs - 1) as f64)
}

fn take_round(args: &Args, results: &mut Results, round: usize) -> Result<()> {
    for index in 0..results.columns.len() {
        let (task, name) = (&results.task, results.columns[index].engine.name);
        if round > 1 && !repeats(args, name) {
            continue;
        }
        eprint!("{task} {round}/{} {name}:", args.runs);
        // A new one for each run, or the later engines would find the image's blocks allocated.
        let mount = Mount::new(task.file_system, &args.dir)?;
        let figures = spawn(args, task, &mount.dir, name, round)?;
        check_answers(results, name, &figures.answers)?;
        results.columns[index].runs.push(figures);
    }
    Ok(())
}

/// Fails unless a run has returned what all runs of all engines before it did.
fn check_answers(results: &Results, name: &str, answers: &BTreeMap<String, u64>) -> Result<()> {
    for column in &results.columns {
        for (phase, checksum) in column.runs.iter().flat_map(|run| &run.answers) {
            let agrees = answers.get(phase).is_none_or(|answer| answer == checksum);
            ensure!(agrees, "{name} and {} disagree on: {phase}", column.engine.name);
        }
    }
    Ok(())
}

fn spawn(args: &Args, task: &Task, parent: &Path, engine: &str, round: usize) -> Result<Figures> {
    let workload = task.workload.name.as_str();
    let dir = parent.join(format!("{workload}-{engine}-{round}-{}", std::process::id()));
    // A folder that was already there is an error, since this one is deleted afterwards.
    fs::create_dir(&dir).with_context(|| format!("cannot create {}", dir.display()))?;
    os::sync_file_system(&dir)?;

    let phases: Vec<_> = task.phases.iter().map(|phase| phase.as_str()).collect();
    let start = Instant::now();
    let output = Command::new(std::env::current_exe()?)
        .args(["--child", workload, "--engines", engine, "--phases", &phases.join(",")])
        .args(["--sample", &args.sample.as_secs_f64().to_string()])
        .args(["--limit", &args.limit.as_secs_f64().to_string()])
        .args(["--read-seconds", &args.read_time.as_secs_f64().to_string()])
        .args(args.quick.then_some("--quick"))
        .args(task.commits_only.then_some("--commits-only"))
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

    ensure!(output.status.success(), "{engine} failed on {task}: {}", output.status);
    let mut figures = Figures::parse(&String::from_utf8(output.stdout)?)?;
    figures.set(Measure::Wall, wall);
    Ok(figures)
}

/// The child's side of `spawn`.
pub fn take_one(args: &Args) -> Result<()> {
    let (&[name], Some(&[engine])) = (&args.workloads[..], args.engines.as_deref()) else {
        bail!("--child takes one workload and one engine");
    };
    let figures = (engine.run)(args, Workload::new(name, args.quick, &args.phases), engine)?;
    print!("{figures}");
    Ok(())
}
