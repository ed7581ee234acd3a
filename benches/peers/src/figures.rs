//! What a run measures, and how that travels from a child process to its parent.

use std::collections::BTreeMap;
use std::fmt;

use anyhow::{Context, Result, bail};

macro_rules! measures {
    ($($name:ident $label:literal,)*) => {
        /// The rows of a table, in order.
        #[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
        pub enum Measure { $($name,)* }

        impl Measure {
            pub const ALL: &[Self] = &[$(Self::$name,)*];

            pub fn label(self) -> &'static str {
                match self { $(Self::$name => $label,)* }
            }
        }
    };
}

measures! {
    Changes "Thousand changes a second",
    Unfinished "Thousand changes a second, until stopped by `--limit`",
    Commits "Durable commits a second",
    ThreadedCommits "Durable commits a second, from 8 threads",
    DeferredCommits "Deferred commits a second",
    LastTenth "Rate of the last tenth, to the first",
    Timed "Commits timed within `--sample`, %",
    Load "Commit of all keys, s",
    DeleteHalf "Commit that deletes half, s",
    CommitMedian "Median commit, ms",
    CommitP99 "p99 commit, ms",
    Settle "Background work left, s",
    Get "Get, ns",
    Miss "Miss, ns",
    GetMany "`get_many` of 256, ns a key",
    TwoThreads "Gets on two threads, ns a key",
    Scan "100-row scan, µs",
    ShortScan "10-row scan, µs",
    FirstFullScan "First full scan, ns a row",
    FullScan "Full scan, ns a row",
    GetAt "Get at a random version, ns",
    ScanAt "100-row scan at a random version, µs",
    Rollback "Rollback of 100 versions, ms",
    GetAfterRollback "Get straight after rollback, ns",
    Disk "Disk in use, MiB",
    Overhead "Disk beyond keys and values, B a version",
    Files "Files",
    Written "Written, MiB",
    Heap "Heap peak, MiB",
    Open "Open, ms",
    ColdWarmUp "Cold cache: read by the warm-up misses, MiB",
    ColdReads "Cold cache: block device reads a get",
    ColdKib "Cold cache: KiB read a get",
    Wall "Whole run, s",
}

impl Measure {
    /// Whether more of it is better.
    pub fn is_rate(self) -> bool {
        use Measure::*;
        matches!(
            self,
            Changes | Unfinished | Commits | ThreadedCommits | DeferredCommits | LastTenth
        )
    }
}

/// The outcome of one run of one engine.
#[derive(Default)]
pub struct Figures {
    pub values: BTreeMap<Measure, f64>,
    /// For each phase, a checksum of what the engine returned.
    pub answers: BTreeMap<String, u64>,
}

impl Figures {
    pub fn set(&mut self, measure: Measure, value: f64) {
        self.values.insert(measure, value);
    }

    pub fn answer(&mut self, phase: &str, checksum: u64) {
        self.answers.insert(phase.to_owned(), checksum);
    }

    /// Reads what `Display` wrote.
    pub fn parse(text: &str) -> Result<Self> {
        let mut figures = Self::default();
        for line in text.lines() {
            match line.split('\t').collect::<Vec<_>>()[..] {
                ["figure", label, value] => {
                    let measure = Measure::ALL.iter().find(|m| m.label() == label);
                    figures.set(*measure.context("unknown measure")?, value.parse()?);
                }
                ["answer", phase, checksum] => figures.answer(phase, checksum.parse()?),
                _ => bail!("unexpected output from a run: {line}"),
            }
        }
        Ok(figures)
    }
}

impl fmt::Display for Figures {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for (measure, value) in &self.values {
            writeln!(f, "figure\t{}\t{value}", measure.label())?;
        }
        for (phase, checksum) in &self.answers {
            writeln!(f, "answer\t{phase}\t{checksum}")?;
        }
        Ok(())
    }
}

pub fn median(mut values: Vec<f64>) -> Option<f64> {
    values.sort_by(f64::total_cmp);
    let upper = values.get(values.len() / 2)?;
    Some(upper.midpoint(values[(values.len() - 1) / 2]))
}
