//! The headline figures as bar charts in one SVG. It has no background, and only middle
//! tones, so that it reads on a light page and on a dark one.

use super::{Results, number};
use crate::engine::Class;
use crate::figures::Measure;
use crate::mount::FileSystem;
use crate::workload::Name;

const PANELS: &[(Name, Measure, &str)] = &[
    (Name::Ledger, Measure::Changes, "Ledger: thousand changes a second"),
    (Name::Ledger, Measure::Get, "Ledger: get, ns"),
    (Name::Ledger, Measure::Scan, "Ledger: 100-row scan, µs"),
    (Name::Ledger, Measure::Rollback, "Ledger: rollback of 100 versions, ms"),
    (Name::Tiny, Measure::Commits, "One key: durable commits a second"),
    (Name::Tiny, Measure::ThreadedCommits, "One key: the same from 8 threads"),
    (Name::Deep, Measure::Get, "Deep history: get at the head, ns"),
    (Name::Deep, Measure::GetAt, "Deep history: get at any version, ns"),
];
const INK: &str = "#747d88";
const ACCENT: &str = "#d9620f";
const PANEL_WIDTH: usize = 400;
const NAME_WIDTH: usize = 124;
const LONGEST_BAR: f64 = 205.0;
const TITLE_HEIGHT: usize = 30;
const ROW_HEIGHT: usize = 19;
const GAP: usize = 16;

struct Bar {
    name: &'static str,
    is_subject: bool,
    value: f64,
}

/// Draws the panels that were measured on this file system.
pub fn chart(all: &[Results], file_system: FileSystem) -> String {
    let panels: Vec<_> = PANELS
        .iter()
        .filter_map(|&(name, measure, title)| {
            let results = all.iter().find(|results| results.task.is(name, file_system))?;
            Some((title, measure, bars(results, measure)))
        })
        .filter(|(_, _, bars)| !bars.is_empty())
        .collect();
    let (mut body, mut height) = (String::new(), 0);
    for pair in panels.chunks(2) {
        let mut rows = 0;
        for (column, (title, measure, bars)) in pair.iter().enumerate() {
            let left = column * PANEL_WIDTH;
            body += &format!(
                "<g transform='translate({left} {height})'>\n{}</g>\n",
                panel(title, *measure, bars)
            );
            rows = rows.max(bars.len());
        }
        height += TITLE_HEIGHT + rows * ROW_HEIGHT + GAP;
    }
    let place = file_system.phrase();
    let width = 2 * PANEL_WIDTH;
    format!(
        "<svg xmlns='http://www.w3.org/2000/svg' width='{width}' height='{height}' \
         viewBox='0 0 {width} {height}' role='img' fill='{INK}' font-size='13' \
         font-family='Helvetica, Arial, sans-serif'>\n\
         <title>varvemap and its peers{place}</title>\n{body}</svg>\n"
    )
}

/// Best first.
fn bars(results: &Results, measure: Measure) -> Vec<Bar> {
    let stores = results.columns.iter().filter(|column| column.engine.class != Class::Floor);
    let mut bars: Vec<_> = stores
        .filter_map(|column| {
            Some(Bar {
                name: column.engine.name,
                is_subject: column.engine.class == Class::Subject,
                value: column.median(measure)?,
            })
        })
        .collect();
    bars.sort_by(|a, b| a.value.total_cmp(&b.value));
    if measure.is_rate() {
        bars.reverse();
    }
    bars
}

fn panel(title: &str, measure: Measure, bars: &[Bar]) -> String {
    let better = if measure.is_rate() { "more" } else { "less" };
    let mut svg = format!(
        "<text x='8' y='19'><tspan font-weight='bold'>{title}</tspan> ({better} is better)</text>\n"
    );
    let largest = bars.iter().map(|bar| bar.value).fold(0.0, f64::max);
    for (index, bar) in bars.iter().enumerate() {
        let top = TITLE_HEIGHT + index * ROW_HEIGHT;
        let length = (bar.value / largest * LONGEST_BAR).max(1.0);
        let (style, opacity) = if bar.is_subject {
            (format!(" fill='{ACCENT}' font-weight='bold'"), 1.0)
        } else {
            (String::new(), 0.55)
        };
        svg += &format!(
            "<g transform='translate({NAME_WIDTH} {top})'{style}>\
             <text x='-8' y='11' text-anchor='end'>{}</text>\
             <rect width='{length:.1}' height='13' rx='2' opacity='{opacity}'/>\
             <text x='{:.1}' y='11'>{}</text></g>\n",
            bar.name,
            length + 6.0,
            number(bar.value),
        );
    }
    svg
}
