//! A store and its files as text for people.

use std::io::Write;
use std::path::Path;

use super::handle::Store;
use crate::catalog::{Catalog, Manifest, names};
use crate::error::{Error, Result};
use crate::fs::{Dir, Mode, Rank, Source};
use crate::key::describe;
use crate::options::{Io, Options};
use crate::table::DataFile;
use crate::table::envelope::{self, Kind};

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
                catalog.stamp_at(before + 1)?.version(),
                bar(&catalog, before + 1, last.totals.versions),
            );
            let (kind, index) = match &runs[0] {
                run if run.is_saved_index() => {
                    ("index", format!(", index {}", size(run.file.source.len())))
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
        if lines.is_empty() {
            lines.push("no commit yet".to_owned());
        }
        Ok(lines.join("\n") + "\n")
    }

    /// Writes one file's header, sections and rows to `out`. The text is for people, and may change.
    ///
    /// It shows what it can of a damaged file, and then returns the damage as its error.
    ///
    /// ```
    /// # let dir = tempfile::tempdir()?;
    /// # let store = varvemap::Store::open(&dir)?;
    /// varvemap::Store::inspect(dir.path().join("MANIFEST"), std::io::stdout())?;
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn inspect(file: impl AsRef<Path>, mut out: impl Write) -> Result<()> {
        let path = file.as_ref();
        let path = std::path::absolute(path).map_err(|error| Error::io(path, error))?;
        let (Some(folder), Some(name)) =
            (path.parent(), path.file_name().and_then(|name| name.to_str()))
        else {
            return Err(Error::invalid(format!(
                "{} is not the name of a store's file",
                path.display()
            )));
        };
        let dir = Dir::open(&Options::new().disk, folder, false)?;
        if dir.is_folder(name) {
            return Err(Error::invalid(format!(
                "{} is a folder; name one of its files",
                path.display()
            )));
        }
        if dir.find(name, Mode::Read)?.is_none() {
            return Err(Error::io(&path, std::io::ErrorKind::NotFound.into()));
        }
        let line = &mut |line: String| {
            writeln!(out, "{line}").map_err(|error| Error::io("the output", error))
        };
        let source = Source::open(&dir, name.to_owned(), Io::Pread, Rank::Keys)?;
        let (whole, salvaged) = (envelope::open(&source).map(drop), envelope::salvage(&source)?);
        if salvaged.0.kind == Kind::Manifest {
            salvaged.0.inspect(line)?;
            return inspect_manifest(&Manifest::from_envelope(&source, salvaged)?, line).and(whole);
        }
        let file = DataFile::salvage(source)?;
        file.inspect(line).and(whole).and_then(|()| file.check())
    }
}

fn inspect_manifest(manifest: &Manifest, line: &mut dyn FnMut(String) -> Result<()>) -> Result<()> {
    let Manifest { lineage, generation, next, limit, .. } = manifest;
    line(format!(
        "store {:032x}, hash seed {:016x}, generation {generation}",
        lineage.store, lineage.seed
    ))?;
    if let Some(source) = manifest.copy_of {
        line(format!("a backup of store {source:032x}"))?;
    }
    for (name, stamp) in [
        ("base up to", &manifest.base_upto),
        ("oldest", &manifest.oldest),
        ("head", &manifest.head),
    ] {
        line(format!("{name}: {}", stamp.describe()))?;
    }
    line(format!(
        "{}; later commits use files from {next} to below {limit}",
        count(manifest.live.len(), "live update file")
    ))?;
    for run in &manifest.runs {
        line(format!("run of files {} to {}: {}", run.first, run.last.file, run.name()))?;
    }
    for shard in manifest.base.shards().iter().filter(|shard| !shard.files.is_empty()) {
        line(format!("shard from {}, up to file {}", describe(&shard.start), shard.upto))?;
        for file in &shard.files {
            line(format!(
                "  {}: {} bytes, {} of them dead",
                names::base(file.id),
                file.len,
                file.dead
            ))?;
        }
    }
    Ok(())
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

fn count(number: u64, noun: &str) -> String {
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
