//! A store's files as a drawing for people.

use crate::catalog::Catalog;
use crate::error::Result;
use crate::store::Store;

/// The width of the drawing of the history.
const WIDTH: u64 = 32;

impl Store {
    /// Draws which files cover which versions. The text is for people, and may change.
    ///
    /// ```
    /// # let dir = tempfile::tempdir()?;
    /// # let store = varvemap::Store::open(&dir)?;
    /// store.commit(varvemap::Batch::new().put("alice", "10"))?;
    /// println!("{}", store.describe()?);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn describe(&self) -> Result<String> {
        let catalog = self.catalog()?;
        let (base, upto) = (catalog.base(), catalog.base_upto());
        let mut lines = Vec::new();
        if base.files().next().is_some() {
            let what = format!(
                "{} in {}",
                count(base.files().count() as u64, "file"),
                count(base.shards().len() as u64, "shard")
            );
            lines.push(format!(
                "base    {} up to {}: {what}, {}",
                bar(&catalog, 0, 0),
                upto.version(),
                size(base.bytes())
            ));
        }
        let mut start = 0;
        for runs in catalog.runs.chunk_by(|a, b| !a.is_index() && !b.is_index()) {
            let (totals, last) =
                (catalog.totals(start..start + runs.len()), runs[runs.len() - 1].last());
            let before = last.totals.versions - totals.versions;
            let (first, bar) = (
                catalog.commit_with_ordinal(before + 1)?.version(),
                bar(&catalog, before + 1, last.totals.versions),
            );
            let (kind, index) = match &runs[0] {
                run if run.is_saved_index() => {
                    ("index", format!(", index {}", size(run.table().table_bytes())))
                }
                run if run.is_index() => ("index", ", index in memory".to_owned()),
                _ => ("tail", String::new()),
            };
            let updates = count(totals.versions, "update file");
            lines.push(format!(
                "{kind:<7} {bar} {first} to {}: {updates}, {}{index}",
                last.version,
                size(totals.bytes)
            ));
            start += runs.len();
        }
        if catalog.packs.len() > 0 {
            let bytes = catalog.packs.iter().map(|pack| pack.record().file_len()).sum();
            lines.push(format!(
                "packs   {}, {}",
                count(catalog.packs.len() as u64, "file"),
                size(bytes)
            ));
        }
        if lines.is_empty() {
            lines.push("no commit yet".to_owned());
        }
        Ok(lines.join("\n") + "\n")
    }
}

/// Where the versions with these ordinals lie in the history. The first cell stands for the base.
fn bar(catalog: &Catalog, first: u64, last: u64) -> String {
    let base = catalog.base_upto().ordinal();
    let span = (catalog.head.ordinal() - base).max(1);
    let cell = |ordinal: u64, round_up: u64| match ordinal.checked_sub(base + 1) {
        Some(offset) => 1 + ((offset + round_up) * (WIDTH - 1) - round_up) / span,
        None => 0,
    };
    let cells =
        (0..WIDTH).map(|at| if (cell(first, 0)..=cell(last, 1)).contains(&at) { '#' } else { '.' });
    cells.collect()
}

pub(super) fn count(number: u64, noun: &str) -> String {
    format!("{number} {noun}{}", if number == 1 { "" } else { "s" })
}

fn size(bytes: u64) -> String {
    let unit = (bytes.max(1).ilog2() / 10).clamp(1, 4);
    format!(
        "{:.1} {}iB",
        bytes as f64 / (1_u64 << (10 * unit)) as f64,
        ["K", "M", "G", "T"][unit as usize - 1]
    )
}
