//! The commands that work on a store as a whole.

use std::io::{self, Write};
use std::path::Path;

use indicatif::HumanBytes;
use varvemap::{Error, Problem, Report, Store, Version};

use super::{open_to_read, open_to_verify, open_to_write};
use crate::args::Survey;
use crate::escape;
use crate::json::Object;
use crate::outcome::{Answer, Failure, Result, counted};
use crate::progress::Progress;
use crate::revision::Revision;

pub fn compact(dir: &Path, out: &mut impl Write) -> Result {
    compact_and_close(&open_to_write(dir)?, out)
}

/// Also ends a command that cleans up. A command does not stay running, so the background work that
/// returns the space in a program would never be done.
pub fn compact_and_close(store: &Store, out: &mut impl Write) -> Result {
    let before = HumanBytes(store.stats().disk_bytes);
    working("compacting", || store.compact())?;
    let after = HumanBytes(store.stats().disk_bytes);
    store.close()?;
    writeln!(out, "compacted from {before} to {after}")?;
    Ok(Answer::Yes)
}

pub fn verify(args: &Survey, out: &mut impl Write) -> Result {
    let problems: Vec<_> = match working("verifying", || open_to_verify(&args.store)?.verify()) {
        Ok(report) if report.is_ok() => {
            if !args.json {
                let (files, bytes) = (counted(report.files, "file"), HumanBytes(report.bytes));
                writeln!(out, "ok: no damage in {files}, {bytes}")?;
            }
            return Ok(Answer::Yes);
        }
        Ok(report) => report.problems.iter().map(ToString::to_string).collect(),
        // Damage that keeps the store from opening is a finding like any other.
        Err(error @ Error::Corrupt { .. }) => vec![error.to_string()],
        Err(error) => return Err(error.into()),
    };
    match print_damage(&problems, args.json, out).map_err(Failure::from) {
        // A reader that leaves early must not turn the answer into "sound".
        Ok(()) | Err(Failure::ClosedPipe) => Ok(Answer::No),
        Err(failure) => Err(failure),
    }
}

fn print_damage(problems: &[String], json: bool, out: &mut impl Write) -> io::Result<()> {
    for problem in problems {
        if json {
            Object::new(out).text("problem", problem).end()?;
        } else {
            writeln!(out, "{}", escape::message(problem))?;
        }
    }
    if !json {
        let found = counted(problems.len() as u64, "problem");
        writeln!(out, "damaged: {found}; `varvemap repair` salvages the rest into a new folder")?;
    }
    Ok(())
}

pub fn backup(source: &Path, dir: &Path, out: &mut impl Write) -> Result {
    let store = open_to_read(source)?;
    let head = working("copying", || store.backup(dir))?;
    writeln!(out, "backed up to version {head}")?;
    Ok(Answer::Yes)
}

pub fn fork(source: &Path, at: &Revision, dir: &Path, out: &mut impl Write) -> Result {
    let store = open_to_read(source)?;
    let version = at.version(&store)?;
    working("forking", || store.fork(version, dir)?.close())?;
    writeln!(out, "forked at version {version}")?;
    Ok(Answer::Yes)
}

pub fn repair(damaged: &Path, dir: &Path, strict: bool, out: &mut impl Write) -> Result {
    let report = working("repairing", || Store::repair(damaged, dir))?;
    let fails = strict && report.problems.iter().any(Problem::is_loss);
    match print_repair(&report, open_to_read(dir)?.head(), out).map_err(Failure::from) {
        // A reader that leaves early must not hide a loss.
        Ok(()) | Err(Failure::ClosedPipe) => Ok(if fails { Answer::No } else { Answer::Yes }),
        Err(failure) => Err(failure),
    }
}

fn print_repair(report: &Report, head: Version, out: &mut impl Write) -> io::Result<()> {
    for problem in &report.problems {
        writeln!(out, "{}", escape::message(&problem.to_string()))?;
    }
    let problems = counted(report.problems.len() as u64, "problem");
    let loss = match report.problems.iter().filter(|problem| problem.is_loss()).count() {
        0 => "no loss".into(),
        losses => format!("a loss in {losses}"),
    };
    writeln!(out, "repaired with {problems} and {loss}; the new store's head is version {head}")
}

fn working<T>(verb: &'static str, work: impl FnOnce() -> T) -> T {
    let _spinner = Progress::spinner(verb);
    work()
}
