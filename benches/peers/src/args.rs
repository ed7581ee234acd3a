//! The command line.

use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};

use crate::engine::{self, Contender};
use crate::mount::FileSystem;
use crate::workload::{Name, Phase};

pub const USAGE: &str = "\
Usage: cargo run --release --features rocksdb -- WORKLOAD... [OPTIONS]

Workloads: ledger tiny deep archive large execute small paths blocks marathon tenfold, or all

What to run:
  --quick            a small size, to check that everything works
  --engines A,B      only these engines (default: all that suit the workload)
  --rivals           only the peers that a target or the chart compares with
  --phases A,B       of tiny, only these: durable threads deferred
  --fs A,B           file systems: host (the default), or on a loop device, which needs root,
                     ext4 xfs btrfs. The first gets every workload, and the others the
                     durable commits of ledger and tiny
  --dir FOLDER       where the stores or the loop devices' images go (default: beside this program)
  --chart FILE.svg   draw the headline figures of ledger, tiny and deep

How long it may take:
  --runs N           runs of each engine, of which the median is shown (default 3)
  --once A,B         run these slow engines in the first round only
  --sample SECONDS   time LMDB and redb for this long in each phase of commits, then give them the
                     rest in a few large commits, so that their reads can still be compared
  --limit SECONDS    give up on an engine when a phase of commits takes longer
  --minutes M        run everything once, then repeat only the tables that fit into this time

For profiling (`perf record` follows the child processes):
  --commits-only     skip the reads and the rollback
  --read-seconds S   the least length of each read phase (default 0.4)
  --keep             leave the stores on disk

Engines: varvemap floor surrealkv redb redb-plain rocksdb-ts, and rocksdb lmdb fjall. Each of the
last three also comes as NAME-undo, with an undo log, and as NAME-versioned, with the version in
the key.
";

/// Unlike `Duration::MAX`, this survives the way to a child process as text.
const NEVER: Duration = Duration::from_secs(u32::MAX as u64);

pub struct Args {
    pub workloads: Vec<Name>,
    pub quick: bool,
    pub runs: usize,
    pub engines: Option<Vec<&'static Contender>>,
    pub rivals: bool,
    pub phases: Vec<Phase>,
    pub file_systems: Vec<FileSystem>,
    pub once: Vec<&'static Contender>,
    pub sample: Duration,
    pub limit: Duration,
    pub budget: Option<Duration>,
    pub dir: PathBuf,
    pub chart: Option<PathBuf>,
    pub commits_only: bool,
    pub read_time: Duration,
    pub keep: bool,
    /// Set by `turns`: run one engine here, with its store at `dir`, and print raw figures.
    pub child: bool,
}

impl Args {
    /// Returns `None` if the user asked for help.
    pub fn parse(mut words: impl Iterator<Item = String>) -> Result<Option<Self>> {
        let mut args = Self {
            workloads: Vec::new(),
            quick: false,
            runs: 3,
            engines: None,
            rivals: false,
            phases: Phase::ALL.to_vec(),
            file_systems: vec![FileSystem::Host],
            once: Vec::new(),
            sample: NEVER,
            limit: NEVER,
            budget: None,
            // Not the temporary folder: that is often in memory, where a sync costs nothing.
            dir: std::env::current_exe()?.with_file_name("stores"),
            chart: None,
            commits_only: false,
            read_time: Duration::from_millis(400),
            keep: false,
            child: false,
        };
        while let Some(word) = words.next() {
            if word == "--help" || word == "-h" {
                return Ok(None);
            }
            args.apply(&word, || words.next().context("it needs a value"))
                .with_context(|| format!("bad argument `{word}`; see --help"))?;
        }
        ensure!(!args.workloads.is_empty(), "name a workload; see --help");
        ensure!(args.runs > 0, "--runs must be at least 1");
        ensure!(
            args.chart.is_none()
                || args
                    .workloads
                    .iter()
                    .any(|name| matches!(name, Name::Ledger | Name::Tiny | Name::Deep)),
            "--chart needs ledger, tiny or deep"
        );
        ensure!(
            !args.keep || args.file_systems == [FileSystem::Host],
            "--keep cannot keep a loop device; mount one yourself and name it with --dir"
        );
        Ok(Some(args))
    }

    fn apply(&mut self, word: &str, mut value: impl FnMut() -> Result<String>) -> Result<()> {
        match word {
            "--quick" => self.quick = true,
            "--runs" => self.runs = value()?.parse()?,
            "--engines" => self.engines = Some(contenders(&value()?)?),
            "--rivals" => self.rivals = true,
            "--phases" => self.phases = choices(&value()?, Phase::ALL, Phase::as_str)?,
            "--fs" => self.file_systems = choices(&value()?, FileSystem::ALL, FileSystem::as_str)?,
            "--sample" => self.sample = seconds(&value()?)?,
            "--minutes" => self.budget = Some(seconds(&value()?)?.saturating_mul(60)),
            "--once" => self.once = contenders(&value()?)?,
            "--limit" => self.limit = seconds(&value()?)?,
            "--dir" => self.dir = value()?.into(),
            "--chart" => self.chart = Some(value()?.into()),
            "--commits-only" => self.commits_only = true,
            "--read-seconds" => self.read_time = seconds(&value()?)?,
            "--keep" => self.keep = true,
            "--child" => self.child = true,
            "all" => self.workloads.extend(Name::ALL),
            _ => match Name::ALL.iter().copied().find(|name| name.as_str() == word) {
                Some(name) => self.workloads.push(name),
                None => bail!("no such workload or option"),
            },
        }
        Ok(())
    }
}

fn contenders(names: &str) -> Result<Vec<&'static Contender>> {
    names.split(',').map(engine::named).collect()
}

/// Reads a list with commas, in which each item is the name of one of `all`.
fn choices<T: Copy + PartialEq>(
    list: &str,
    all: &[T],
    name: fn(T) -> &'static str,
) -> Result<Vec<T>> {
    let mut chosen = Vec::new();
    for word in list.split(',') {
        let found = all.iter().copied().find(|&item| name(item) == word);
        let item = found.with_context(|| format!("`{word}` is not one of the choices"))?;
        ensure!(!chosen.contains(&item), "`{word}` comes twice");
        chosen.push(item);
    }
    Ok(chosen)
}

fn seconds(text: &str) -> Result<Duration> {
    Ok(Duration::try_from_secs_f64(text.parse()?)?)
}
