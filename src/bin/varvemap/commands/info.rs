//! `info`.

use std::io::Write;

use console::{Term, measure_text_width};
use indicatif::HumanBytes;

use super::open_to_read;
use crate::args::Survey;
use crate::escape::excerpt;
use crate::json::Object;
use crate::outcome::{Answer, Result};

/// A terminal that does not tell its width is taken to have this one.
const USUAL_WIDTH: usize = 80;
/// The rest of a line that was broken starts with this.
const INDENT: &str = "        ";
/// Below this, breaking lines helps nobody.
const MIN_WIDTH: usize = 2 * INDENT.len();

pub fn info(args: &Survey, out: &mut impl Write) -> Result {
    let store = open_to_read(&args.store)?;
    let stats = store.stats();
    if args.json {
        Object::new(out)
            .number("head", store.head())
            .number("oldest", store.oldest())
            .number("versions", stats.versions)
            .number("update_files", stats.update_files)
            .number("index_files", stats.index_files)
            .number("base_files", stats.base_files)
            .number("disk_bytes", stats.disk_bytes)
            .end()?;
        return Ok(Answer::Yes);
    }
    let mut lines = vec![
        format!("head       {}", store.head()),
        format!("oldest     {}", store.oldest()),
        format!("versions   {}", stats.versions),
        format!(
            "files      {} update, {} index, {} base",
            stats.update_files, stats.index_files, stats.base_files
        ),
        format!("disk       {}", HumanBytes(stats.disk_bytes)),
    ];
    let keyspaces = store.snapshot().keyspaces()?;
    if keyspaces.iter().any(|name| !name.is_empty()) {
        let names: Vec<_> = keyspaces.iter().map(excerpt).collect();
        lines.push(format!("keyspaces  {}", names.join(", ")));
    }
    lines.push(String::new());
    lines.extend(store.describe()?.lines().map(String::from));

    let width = width();
    for line in lines {
        writeln!(out, "{}", width.map_or_else(|| line.clone(), |width| fitted(&line, width)))?;
    }
    Ok(Answer::Yes)
}

/// The columns that the output may take, unless it has no limit.
fn width() -> Option<usize> {
    let terminal = Term::stdout();
    let stated = std::env::var("COLUMNS").ok().and_then(|columns| columns.parse().ok());
    let measured = terminal.size_checked().map(|(_, columns)| usize::from(columns));
    let narrowest = stated.filter(|&columns| columns > 0).into_iter().chain(measured).min();
    narrowest.or(terminal.is_term().then_some(USUAL_WIDTH)).map(|width| width.max(MIN_WIDTH))
}

/// Breaks `line` between words, or else inside one, so that no part is wider than `width`.
fn fitted(line: &str, width: usize) -> String {
    let room = width - INDENT.len();
    let (mut text, mut used) = (String::new(), 0);
    for word in line.split_inclusive(' ') {
        let bare = word.trim_end();
        let word = match bare.len() > room && bare.bytes().all(|c| c == b'#' || c == b'.') {
            true => narrowed(bare, room) + " ",
            false => word.to_owned(),
        };
        let mut needed = measure_text_width(word.trim_end());
        for c in word.chars() {
            let columns = measure_text_width(c.encode_utf8(&mut [0; 4]));
            if c != ' ' && used > INDENT.len() && used + needed.max(columns) > width {
                text = format!("{}\n{INDENT}", text.trim_end());
                used = INDENT.len();
            }
            text.push(c);
            (used, needed) = (used + columns, 0);
        }
    }
    text.trim_end().into()
}

/// A drawing of `#` and `.` at a smaller scale, in which no `#` is lost.
fn narrowed(bar: &str, width: usize) -> String {
    let edge = |cell| cell * bar.len() / width;
    (0..width)
        .map(|cell| if bar[edge(cell)..edge(cell + 1)].contains('#') { '#' } else { '.' })
        .collect()
}
