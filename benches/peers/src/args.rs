//! The command line.

use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};

use crate::engine::{self, Contender};
use crate::workload::Name;

pub const USAGE: &str = "\
Usage: cargo run --release --features rocksdb -- WORKLOAD... [OPTIONS]

Workloads: ledger archive blocks small paths tenfold, or all

  --quick            a small size, to check that everything works
  --runs N           runs of each engine, of which the median is shown (default 3)
  --engines A,B      only these engines (default: all that suit the workload)
  --once A,B         run these slow engines in the first round only
  --limit SECONDS    give up on an engine whose commits take longer
  --dir FOLDER       where the stores go (default: beside this program)
  --chart FILE.svg   draw the headline figures of ledger

For profiling (`perf record` follows the child processes):
  --commits-only     skip the reads and the rollback
  --read-seconds S   the least length of each read phase (default 0.4)
  --keep             leave the stores on disk

Engines: varvemap floor redb surrealkv, and rocksdb lmdb fjall. Each of the last three also comes
as NAME-undo, with an undo log, and for archive as NAME-versioned, with the version in the key.
";

pub struct Args {
    pub workloads: Vec<Name>,
    pub quick: bool,
    pub runs: usize,
    pub engines: Option<Vec<&'static Contender>>,
    pub once: Vec<&'static Contender>,
    pub limit: Duration,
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
            once: Vec::new(),
            limit: Duration::from_secs(u32::MAX.into()),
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
            args.chart.is_none() || args.workloads.contains(&Name::Ledger),
            "--chart needs the ledger workload"
        );
        Ok(Some(args))
    }

    fn apply(&mut self, word: &str, mut value: impl FnMut() -> Result<String>) -> Result<()> {
        match word {
            "--quick" => self.quick = true,
            "--runs" => self.runs = value()?.parse()?,
            "--engines" => self.engines = Some(contenders(&value()?)?),
            "--once" => self.once = contenders(&value()?)?,
            "--limit" => self.limit = seconds(&value()?)?,
            "--dir" => self.dir = value()?.into(),
            "--chart" => self.chart = Some(value()?.into()),
            "--commits-only" => self.commits_only = true,
            "--read-seconds" => self.read_time = seconds(&value()?)?,
            "--keep" => self.keep = true,
            "--child" => self.child = true,
            "all" => self.workloads.extend(Name::ALL),
            _ => match Name::ALL.into_iter().find(|name| name.as_str() == word) {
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

fn seconds(text: &str) -> Result<Duration> {
    Ok(Duration::try_from_secs_f64(text.parse()?)?)
}
