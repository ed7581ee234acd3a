//! The figures as Markdown tables and as a chart.

mod chart;
mod targets;

pub use chart::chart;
pub use targets::targets;

use crate::engine::Contender;
use crate::figures::{Figures, Measure, median};
use crate::workload::Workload;

/// All runs of all engines on one workload.
pub struct Results {
    pub workload: Workload,
    pub columns: Vec<Column>,
}

pub struct Column {
    pub engine: &'static Contender,
    pub runs: Vec<Figures>,
}

impl Column {
    pub fn new(engine: &'static Contender) -> Self {
        Self { engine, runs: Vec::new() }
    }

    fn median(&self, measure: Measure) -> Option<f64> {
        median(self.runs.iter().filter_map(|run| run.values.get(&measure).copied()).collect())
    }
}

pub fn table(results: &Results) -> String {
    let Results { workload, columns } = results;
    let mut text = format!(
        "### {}: {} commits of {} changes\n\n",
        workload.name.as_str(),
        grouped(workload.commits),
        grouped(workload.changes_per_commit() as u64),
    );
    text += &row("", columns.iter().map(|column| column.engine.name.to_owned()));
    text += &row("---", columns.iter().map(|_| "---:".to_owned()));
    for &measure in Measure::ALL {
        let cells = || columns.iter().map(|column| column.median(measure));
        if cells().any(|cell| cell.is_some()) {
            text += &row(measure.label(), cells().map(|cell| cell.map(number).unwrap_or_default()));
        }
    }
    text + &row(
        "Median of this many runs",
        columns.iter().map(|column| column.runs.len().to_string()),
    )
}

fn row(label: &str, cells: impl IntoIterator<Item = String>) -> String {
    let cells: Vec<_> = cells.into_iter().collect();
    format!("| {label} | {} |\n", cells.join(" | "))
}

/// About three significant digits.
fn number(value: f64) -> String {
    match value {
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
