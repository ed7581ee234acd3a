//! The headline figures as four bar charts in one SVG. It has no background, and only middle
//! tones, so that it reads on a light page and on a dark one.

use super::{Results, number};
use crate::engine::Class;
use crate::figures::Measure;

const PANELS: [Measure; 4] = [Measure::Changes, Measure::Get, Measure::Scan, Measure::Rollback];
const INK: &str = "#747d88";
const ACCENT: &str = "#d9620f";
const PANEL_WIDTH: usize = 400;
const NAME_WIDTH: usize = 104;
const LONGEST_BAR: f64 = 225.0;
const TITLE_HEIGHT: usize = 30;
const ROW_HEIGHT: usize = 19;
const GAP: usize = 16;

struct Bar {
    name: &'static str,
    is_subject: bool,
    value: f64,
}

pub fn chart(results: &Results) -> String {
    let panels: Vec<_> = PANELS
        .into_iter()
        .map(|measure| (measure, bars(results, measure)))
        .filter(|(_, bars)| !bars.is_empty())
        .collect();
    let (mut body, mut height) = (String::new(), 0);
    for pair in panels.chunks(2) {
        let mut rows = 0;
        for (column, (measure, bars)) in pair.iter().enumerate() {
            let left = column * PANEL_WIDTH;
            body += &format!(
                "<g transform='translate({left} {height})'>\n{}</g>\n",
                panel(*measure, bars)
            );
            rows = rows.max(bars.len());
        }
        height += TITLE_HEIGHT + rows * ROW_HEIGHT + GAP;
    }
    let width = 2 * PANEL_WIDTH;
    format!(
        "<svg xmlns='http://www.w3.org/2000/svg' width='{width}' height='{height}' \
         viewBox='0 0 {width} {height}' role='img' fill='{INK}' font-size='13' \
         font-family='Helvetica, Arial, sans-serif'>\n\
         <title>varvemap and its peers on the {} workload</title>\n{body}</svg>\n",
        results.workload.name.as_str()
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

fn panel(measure: Measure, bars: &[Bar]) -> String {
    let better = if measure.is_rate() { "more" } else { "less" };
    let mut svg = format!(
        "<text x='8' y='19'><tspan font-weight='bold'>{}</tspan> ({better} is better)</text>\n",
        measure.label()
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
