//! The targets, and whether varvemap meets them.

use super::{Results, figure, number, row};
use crate::engine::{Class, Contender};
use crate::figures::Measure;
use crate::mount::FileSystem;
use crate::workload::Name;

/// The engines that a figure is compared with, of which the best in this run counts.
type Rivals = fn(&Contender) -> bool;

#[derive(Clone, Copy)]
enum Goal {
    /// At least this many times as good as the rivals.
    Beats(Rivals, f64),
    /// At most this many times its own figure on another workload.
    Within(Name, f64),
    AtMost(f64),
    AtLeast(f64),
}

/// One that names no file system is judged on the first of `--fs`.
struct Target(Name, Option<FileSystem>, Measure, Goal);

#[rustfmt::skip] // It is a table.
const TARGETS: &[Target] = {
    use {FileSystem::*, Goal::*, Measure::*, Name::*};
    const FASTEST: Rivals = |engine| engine.class.is_peer();
    const ROCKSDB: Rivals = |engine| engine.name == "rocksdb";
    const LMDB: Rivals = |engine| engine.name == "lmdb";
    &[
        Target(Tiny, Some(Host), Commits, Beats(FASTEST, 1.0)),
        Target(Tiny, Some(Ext4), Commits, Beats(FASTEST, 1.2)),
        Target(Tiny, Some(Xfs), Commits, Beats(FASTEST, 1.2)),
        Target(Tiny, None, ThreadedCommits, Beats(FASTEST, 1.0)),
        Target(Tiny, None, DeferredCommits, Beats(ROCKSDB, 0.5)),
        Target(Tiny, None, Overhead, AtMost(400.0)),
        Target(Deep, None, DeferredCommits, Beats(FASTEST, 1.0)),
        Target(Deep, None, Get, Beats(LMDB, 1.0)),
        Target(Deep, None, Scan, Beats(ROCKSDB, 1.0)),
        Target(Deep, None, Disk, Beats(ROCKSDB, 0.75)),
        Target(Deep, None, Files, AtMost(3_000.0)),
        Target(Marathon, None, Files, AtMost(10_000.0)),
        Target(Marathon, None, Heap, AtMost(128.0)),
        Target(Marathon, None, Open, AtMost(20.0)),
        Target(Marathon, None, LastTenth, AtLeast(0.7)),
        Target(Marathon, None, GetAt, Within(Deep, 3.0)),

        Target(Ledger, Some(Host), Changes, Beats(ROCKSDB, 3.5)),
        Target(Ledger, Some(Ext4), Changes, Beats(ROCKSDB, 2.5)),
        Target(Ledger, Some(Xfs), Changes, Beats(ROCKSDB, 3.0)),
        Target(Ledger, Some(Btrfs), Changes, Beats(ROCKSDB, 2.0)),
        Target(Ledger, Some(Host), CommitP99, Beats(ROCKSDB, 1.0)),
        Target(Ledger, Some(Ext4), CommitP99, Beats(ROCKSDB, 1.0)),
        Target(Ledger, Some(Xfs), CommitP99, Beats(ROCKSDB, 1.0)),
        Target(Ledger, Some(Btrfs), CommitP99, Beats(ROCKSDB, 1.0)),
        Target(Ledger, None, Get, Beats(LMDB, 2.5)),
        Target(Ledger, None, Scan, Beats(LMDB, 1.0)),
        Target(Large, None, ShortScan, Beats(LMDB, 1.0)),
        Target(Large, None, FullScan, Beats(LMDB, 1.0)),
        Target(Archive, None, Scan, Beats(|engine| engine.name == "lmdb-versioned", 1.0)),
        Target(Archive, None, GetAt, Beats(FASTEST, 2.0)),
        Target(Tenfold, None, ColdReads, AtMost(1.3)),
        Target(Execute, None, Changes, Beats(FASTEST, 2.0)),
        Target(Execute, None, Changes, Beats(|engine| engine.class == Class::Yardstick, 0.7)),
    ]
};

/// Lists the targets of the tables that were made. `first` is the first file system.
pub fn targets(all: &[Results], first: FileSystem) -> String {
    let rows: String = TARGETS.iter().filter_map(|target| target.row(all, first)).collect();
    if rows.is_empty() {
        return rows;
    }
    format!(
        "### Targets\n\nA comparison is with the best such engine in this run.\n\n\
         | Workload | Measure | varvemap | Compared with | Ratio | Target | |\n\
         |---|---|---:|---|---:|---|---|\n{rows}"
    )
}

fn is_subject(engine: &Contender) -> bool {
    engine.class == Class::Subject
}

impl Target {
    fn row(&self, all: &[Results], first: FileSystem) -> Option<String> {
        let &Self(name, file_system, measure, goal) = self;
        let table =
            |name| all.iter().find(|results| results.task.is(name, file_system.unwrap_or(first)));
        let results = table(name)?;
        let own = best(results, measure, is_subject).map(|(_, own)| own);
        let rival = match goal {
            Goal::Beats(rivals, _) => best(results, measure, rivals),
            Goal::Within(other, _) => table(other)
                .and_then(|results| best(results, measure, is_subject))
                .map(|(_, figure)| (other.as_str(), figure)),
            Goal::AtMost(_) | Goal::AtLeast(_) => None,
        };
        let ratio = own.zip(rival).map(|(own, (_, rival))| match goal {
            Goal::Beats(..) if !measure.is_rate() => rival / own,
            _ => own / rival,
        });
        let (wanted, met) = match goal {
            Goal::Beats(_, least) => {
                (format!("at least {least}x as good"), ratio.map(|ratio| ratio >= least))
            }
            Goal::Within(_, most) => (format!("at most {most}x"), ratio.map(|ratio| ratio <= most)),
            Goal::AtMost(most) => (format!("at most {most}"), own.map(|own| own <= most)),
            Goal::AtLeast(least) => (format!("at least {least}"), own.map(|own| own >= least)),
        };
        let verdict = met.map_or("not measured", |met| if met { "met" } else { "**missed**" });
        let cells = [
            Some(measure.label().to_owned()),
            own.map(|own| figure(measure, own)),
            rival.map(|(name, value)| format!("{name}: {}", figure(measure, value))),
            ratio.map(|ratio| format!("{}x", number(ratio))),
            Some(wanted),
            Some(verdict.to_owned()),
        ];
        Some(row(&results.task.to_string(), cells.map(Option::unwrap_or_default)))
    }
}

fn best(results: &Results, measure: Measure, among: Rivals) -> Option<(&'static str, f64)> {
    let cost = |figure: f64| if measure.is_rate() { -figure } else { figure };
    results
        .columns
        .iter()
        .filter(|column| among(column.engine))
        .filter_map(|column| Some((column.engine.name, column.median(measure)?)))
        .min_by(|a, b| cost(a.1).total_cmp(&cost(b.1)))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::figures::Figures;
    use crate::plan::Task;
    use crate::workload::{Phase, Workload};

    /// The report on one run of deep, in which each engine has this figure for `measure`.
    fn report(measure: Measure, figures: &[(&'static str, Class, f64)]) -> String {
        let engines = figures.iter().map(|&(name, class, _)| Contender::named_only(name, class));
        let mut results = Results::new(Task {
            workload: Workload::new(Name::Deep, true, Phase::ALL),
            file_system: FileSystem::Host,
            phases: Vec::new(),
            commits_only: false,
            engines: engines.collect(),
        });
        for (column, &(_, _, value)) in results.columns.iter_mut().zip(figures) {
            column.runs.push_mut(Figures::default()).set(measure, value);
        }
        let report = targets(&[results], FileSystem::Host);
        report.lines().find(|line| line.contains(measure.label())).unwrap().to_owned()
    }

    #[test]
    fn a_rate_is_judged_by_the_fastest_peer_and_not_by_the_floor() {
        let figures = [
            ("varvemap", Class::Subject, 300.0),
            ("lmdb", Class::Plain, 100.0),
            ("fjall", Class::Plain, 400.0),
            ("floor", Class::Floor, 900.0),
        ];
        let row = report(Measure::DeferredCommits, &figures);
        assert!(
            row.ends_with("| fjall: 400 | 0.75x | at least 1x as good | **missed** |"),
            "{row}"
        );
    }

    #[test]
    fn less_time_is_a_ratio_above_one() {
        let row = report(
            Measure::Get,
            &[("varvemap", Class::Subject, 500.0), ("lmdb", Class::Plain, 900.0)],
        );
        assert!(row.ends_with("| 1.80x | at least 1x as good | met |"), "{row}");
    }

    #[test]
    fn a_target_whose_rival_did_not_run_is_not_met() {
        let row = report(Measure::Get, &[("varvemap", Class::Subject, 500.0)]);
        assert!(row.ends_with("| not measured |"), "{row}");
    }
}
