//! The figures as Markdown tables and as a chart.

mod chart;
mod targets;

pub use chart::chart;
pub use targets::targets;

use crate::engine::Contender;
use crate::figures::{Figures, Measure, median};
use crate::plan::Task;
use crate::workload::{Name, Workload};

/// All runs of all engines on one workload and one file system.
pub struct Results {
    pub task: Task,
    pub columns: Vec<Column>,
}

impl Results {
    pub fn new(task: Task) -> Self {
        let columns = task.engines.iter().map(|&engine| Column { engine, runs: Vec::new() });
        Self { columns: columns.collect(), task }
    }
}

pub struct Column {
    pub engine: &'static Contender,
    pub runs: Vec<Figures>,
}

impl Column {
    pub fn median(&self, measure: Measure) -> Option<f64> {
        median(self.runs.iter().filter_map(|run| run.values.get(&measure).copied()).collect())
    }
}

pub fn table(results: &Results) -> String {
    let Results { task, columns } = results;
    let mut text = format!("### {task}: {}\n\n", size(&task.workload));
    text += &row("", columns.iter().map(|column| column.engine.name.to_owned()));
    text += &row("---", columns.iter().map(|_| "---:".to_owned()));
    for &measure in Measure::ALL {
        let cells = || columns.iter().map(|column| column.median(measure));
        if cells().any(|cell| cell.is_some()) {
            let show = |cell: Option<f64>| cell.map(|value| figure(measure, value));
            text += &row(measure.label(), cells().map(|cell| show(cell).unwrap_or_default()));
        }
    }
    text + &row(
        "Median of this many runs",
        columns.iter().map(|column| column.runs.len().to_string()),
    )
}

fn size(workload: &Workload) -> String {
    if workload.name == Name::Large {
        return format!("{} keys in one commit", grouped(workload.load_inserts as u64));
    }
    let commits = grouped(workload.last_version() - workload.loads);
    match workload.changes_per_commit() {
        1 => format!("{commits} commits of one change"),
        changes => format!("{commits} commits of {} changes", grouped(changes as u64)),
    }
}

fn row(label: &str, cells: impl IntoIterator<Item = String>) -> String {
    let cells: Vec<_> = cells.into_iter().collect();
    format!("| {label} | {} |\n", cells.join(" | "))
}

fn figure(measure: Measure, value: f64) -> String {
    if measure == Measure::Files { grouped(value.round() as u64) } else { number(value) }
}

/// About three significant digits.
fn number(value: f64) -> String {
    match value {
        0.001..0.1 => format!("{value:.3}"),
        ..10.0 => format!("{value:.2}"),
        10.0..100.0 => format!("{value:.1}"),
        _ => grouped(value.round() as u64),
    }
}

fn grouped(value: u64) -> String {
    match value {
        ..1000 => value.to_string(),
        _ => format!("{},{:03}", grouped(value / 1000), value % 1000),
    }
}
