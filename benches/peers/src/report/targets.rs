//! The targets, and whether varvemap meets them. One that names no workload is judged on ledger.

use super::{Results, number, row};
use crate::engine::{Class, Contender};
use crate::figures::Measure;
use crate::workload::Name;

/// What varvemap's figure is compared with.
#[derive(Clone, Copy)]
enum Against {
    /// The best of the engines that ran and that pass this test.
    Best(fn(&Contender) -> bool),
    /// Another of its own figures.
    Own(Name, Measure),
    Nothing,
}

#[derive(Clone, Copy)]
enum Goal {
    /// At least this many times as fast.
    Faster(f64),
    /// At most this many times as much.
    Within(f64),
    /// Reported only.
    Unset,
}

struct Target(&'static str, Name, Measure, Against, Goal);

#[rustfmt::skip] // It is a table.
const TARGETS: &[Target] = {
    use {Against::*, Goal::*, Measure::*, Name::*};
    const ANY: Against = Best(|e| e.class.is_peer());
    const PLAIN: Against = Best(|e| e.class == Class::Plain);
    const ROLLS_BACK: Against = Best(|e| e.class.is_peer() && e.class.rolls_back());
    &[
        Target("Changes a second, to no history", Ledger, Changes, PLAIN, Faster(2.0)),
        Target("Changes a second, to rollback", Ledger, Changes, ROLLS_BACK, Faster(3.0)),
        Target("p99 commit, ms", Ledger, CommitP99, ANY, Within(1.0)),
        Target("Get at head, ns", Ledger, Get, ANY, Faster(1.5)),
        Target("Get of an absent key, ns", Ledger, Miss, ANY, Faster(1.0)),
        Target("`get_many` to gets, ns a key", Ledger, GetMany, Own(Ledger, Get), Faster(2.0)),
        Target("Two threads to one, ns a key", Ledger, TwoThreads, Own(Ledger, Get), Faster(1.7)),
        Target("100-row scan, µs", Ledger, Scan, Best(|e| e.name == "rocksdb"), Faster(1.0)),
        Target("100-row scan, µs", Ledger, Scan, Best(|e| e.name == "lmdb"), Unset),
        Target("Rollback, to an undo log, ms", Ledger, Rollback, Best(|e| e.class == Class::UndoLog), Faster(50.0)),
        Target("Rollback, to savepoints, ms", Ledger, Rollback, Best(|e| e.name == "redb"), Faster(5.0)),
        Target("Get after rollback to before, ns", Ledger, GetAfterRollback, Own(Ledger, Get), Within(1.5)),
        Target("Disk in use, MiB", Ledger, Disk, ROLLS_BACK, Within(1.1)),
        Target("Written, MiB", Ledger, Written, Best(|e| e.name == "rocksdb-undo"), Within(2.0)),
        Target("Get at a random version, ns", Archive, GetAt, ANY, Faster(2.0)),
        Target("Get at a random version to head, ns", Archive, GetAt, Own(Archive, Get), Within(1.5)),
        Target("Changes a second, to no history", Blocks, Changes, PLAIN, Faster(2.0)),
        Target("Changes a second, to rollback", Blocks, Changes, ROLLS_BACK, Faster(3.0)),
        Target("Durable commits a second", Small, Commits, Best(|e| e.class == Class::Floor), Faster(0.6)),
        Target("Changes a second, to no history", Paths, Changes, PLAIN, Faster(2.0)),
        Target("Changes a second, to rollback", Paths, Changes, ROLLS_BACK, Faster(3.0)),
        Target("Changes a second, to ledger", Tenfold, Changes, Own(Ledger, Changes), Faster(0.7)),
        Target("Open, to ledger, ms", Tenfold, Open, Own(Ledger, Open), Within(2.0)),
        Target("Heap peak, MiB", Tenfold, Heap, Nothing, Within(128.0)),
        Target("Disk reads for a cold get", Tenfold, ColdReads, Nothing, Within(4.0)),
    ]
};

pub fn targets(all: &[Results]) -> String {
    let rows: String = TARGETS.iter().filter_map(|target| target.judge(all)).collect();
    if rows.is_empty() {
        return rows;
    }
    format!(
        "### Targets\n\nA comparison is with the best such engine in this run. Changes are in thousands.\n\n\
         | Workload | Measure | varvemap | Compared with | Ratio | Target | |\n\
         |---|---|---:|---|---:|---|---|\n{rows}"
    )
}

impl Target {
    /// Its row of the table, unless a figure that it needs was not measured.
    fn judge(&self, all: &[Results]) -> Option<String> {
        let &Self(label, workload, measure, against, goal) = self;
        let subject = |engine: &Contender| engine.class == Class::Subject;
        let (_, own) = best(all, workload, measure, subject)?;
        let rival = match against {
            Against::Best(test) => Some(best(all, workload, measure, test)?),
            Against::Own(workload, measure) => Some(best(all, workload, measure, subject)?),
            Against::Nothing => None,
        };
        let size = rival.map_or(own, |(_, figure)| own / figure);
        let speed = if measure.is_rate() { size } else { size.recip() };
        let times = if rival.is_some() { "x" } else { "" };
        let verdict = |met| if met { "met" } else { "**missed**" };
        let (ratio, goal, verdict) = match goal {
            Goal::Faster(least) => {
                (speed, format!("at least {least}x as fast"), verdict(speed >= least))
            }
            Goal::Within(most) => (size, format!("at most {most}{times}"), verdict(size <= most)),
            Goal::Unset => (speed, "none".to_owned(), ""),
        };
        let (rival, ratio) = rival
            .map(|(name, figure)| {
                (format!("{name}: {}", number(figure)), format!("{}x", number(ratio)))
            })
            .unwrap_or_default();
        Some(row(
            workload.as_str(),
            [label.to_owned(), number(own), rival, ratio, goal, verdict.to_owned()],
        ))
    }
}

fn best(
    all: &[Results],
    workload: Name,
    measure: Measure,
    test: fn(&Contender) -> bool,
) -> Option<(&'static str, f64)> {
    let results = all.iter().find(|results| results.workload.name == workload)?;
    let cost = |figure: f64| if measure.is_rate() { -figure } else { figure };
    results
        .columns
        .iter()
        .filter(|column| test(column.engine))
        .filter_map(|column| Some((column.engine.name, column.median(measure)?)))
        .min_by(|a, b| cost(a.1).total_cmp(&cost(b.1)))
}
