//! One file as text for people.

use std::io::Write;
use std::path::Path;

use super::describe::count;
use crate::catalog::{Manifest, names};
use crate::error::{Error, Result};
use crate::fs::{Dir, FileReader, Io, MappingPriority, Mode};
use crate::key::describe;
use crate::options::Options;
use crate::pack::{FIRST_MEMBER, Frame, Frames, PackHeader, Step, UpdateFile, is_member_table};
use crate::store::Store;
use crate::table::envelope::{self, Header, Kind};
use crate::table::{DataFile, StoreIdentity};

impl Store {
    /// Writes one file's header, sections and rows to `out`. The text is for people, and may change.
    ///
    /// It shows what it can of a damaged file, and then returns the damage as its error. A file
    /// with neither the content nor the name of a store's is [`Error::InvalidInput`].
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
        if dir.is_folder(name)? {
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
        let source = FileReader::open(&dir, name.to_owned(), Io::Pread, MappingPriority::Keys)?;
        if is_pack(&source)? {
            return inspect_pack(&source, line);
        }
        let whole = envelope::open(&source).map(drop);
        let salvaged = envelope::salvage(&source).map_err(|error| {
            match error.is_corrupt() && !envelope::has_magic(&source) && !has_own_name(name) {
                true => Error::invalid(format!("{} is not a varvemap file", path.display())),
                false => error,
            }
        })?;
        if salvaged.0.kind == Kind::Manifest {
            salvaged.0.inspect(line)?;
            return inspect_manifest(&Manifest::from_envelope(&source, salvaged)?, line).and(whole);
        }
        let file = DataFile::salvage(source)?;
        file.inspect(line).and(whole).and_then(|()| file.check())
    }
}

/// Whether a store could have a file of this name. If so, an empty or overwritten one is damage.
fn has_own_name(name: &str) -> bool {
    let is_own = |(stem, extension): (&str, &str)| {
        stem.bytes().all(|c| c.is_ascii_hexdigit())
            && matches!(extension, "update" | "pack" | "index" | "base" | "manifest")
    };
    name == names::MANIFEST || name.split_once('.').is_some_and(is_own)
}

/// Whether the header says so, or else a frame where a pack's first one lies.
fn is_pack(source: &FileReader) -> Result<bool> {
    match Header::read(source) {
        Err(error) if error.is_corrupt() => Ok(Frame::read(source, FIRST_MEMBER)?.is_some()),
        header => Ok(header?.kind == Kind::Pack),
    }
}

/// Shows each member that can be found, and returns the first damage.
fn inspect_pack(pack: &FileReader, line: &mut dyn FnMut(String) -> Result<()>) -> Result<()> {
    let header = PackHeader::read(pack);
    let (id, identity) = header
        .as_ref()
        .map_or((None, StoreIdentity { store: 0, seed: 0 }), |it| (Some(it.id), it.identity));
    if header.is_ok() {
        Header::read(pack)?.inspect(line)?;
    }
    let (mut outcome, mut members) = (header.map(drop), 0);
    for step in Frames::all(pack, id, FIRST_MEMBER) {
        let checked = match step? {
            Step::Frame(offset, frame) if frame.is_marker() => {
                line(format!("marker at {offset}: durable up to commit {}", frame.durable_upto))?;
                continue;
            }
            Step::Frame(offset, frame) => {
                members += 1;
                line(format!("update file of {} bytes at {offset}", frame.member_len()))?;
                match UpdateFile::salvage(pack, identity, offset, frame) {
                    Ok(update) => update.data.inspect(line).map(|()| update.check())?,
                    Err(error) => Err(error),
                }
            }
            Step::Gap(gap, is_blank)
                if gap.end == pack.len() && (is_blank || is_member_table(&gap, members)) =>
            {
                line(format!(
                    "{} from {} on",
                    if is_blank { "zeros" } else { "table of members" },
                    gap.start
                ))?;
                continue;
            }
            Step::Gap(gap, _) => {
                Err(pack.corrupt(format!("no update file starts at offset {}", gap.start)))
            }
        };
        if let Err(Error::Corrupt { detail, .. }) = &checked {
            line(format!("damage: {detail}"))?;
        }
        outcome = outcome.and(checked);
    }
    outcome
}

fn inspect_manifest(manifest: &Manifest, line: &mut dyn FnMut(String) -> Result<()>) -> Result<()> {
    let Manifest { identity, generation, next, limit, next_pack, pack_limit, .. } = manifest;
    line(format!(
        "store {:032x}, hash seed {:016x}, generation {generation}",
        identity.store, identity.seed
    ))?;
    if let Some(source) = manifest.copy_of {
        line(format!("a backup of store {source:032x}"))?;
    }
    if let Some((remote, number)) = manifest.provenance.pulled_from {
        line(format!("pulled from manifest {number} of the remote {remote:032x}"))?;
    }
    for (name, meta) in [
        ("base up to", &manifest.base_upto),
        ("oldest", &manifest.oldest),
        ("head", &manifest.head),
    ] {
        line(format!("{name}: {}", meta.describe()))?;
    }
    line(format!(
        "{}; later commits use sequence numbers from {next} to below {limit}, and packs from {next_pack} to below {pack_limit}",
        count(manifest.live.len(), "live update file")
    ))?;
    for run in &manifest.runs {
        let place = if run.is_index { names::index(run.id) } else { "no index".to_owned() };
        line(format!("commits {} to {}: {place}", run.first, run.last.seq))?;
    }
    for record in manifest.packs.iter().map(|pack| pack.record()) {
        let (name, dead) = (record.address.name(), record.len - record.live_len());
        line(format!(
            "{name}: commits {} to {}, {} bytes, {dead} of them dead",
            record.first,
            record.last,
            record.file_len()
        ))?;
    }
    for shard in manifest.base.shards().iter().filter(|shard| !shard.files.is_empty()) {
        line(format!("shard from {}, up to commit {}", describe(&shard.start), shard.upto))?;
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
