//! The folder that a fork, a backup or a pull writes to.
//!
//! The manifest comes last and leaves no number open, so no half-copied file is ever followed.

use std::collections::HashMap;
use std::io::ErrorKind;
use std::path::Path;
use std::sync::Arc;

use crate::catalog::{
    DataFileRef, FolderContents, Manifest, Provenance, StoreDir, create_folders, generation,
    mark_finished, mark_unfinished, names,
};
use crate::error::{Error, Result};
use crate::fs::{Dir, Disk, Io, Lock, MappingPriority, Mode};
use crate::persist::FileCollector;
use crate::table::SeqNo;

/// A folder that may take a copy, under its writer's lock.
pub(crate) struct CopyTarget {
    pub dir: Dir,
    /// The manifest of the copy that this one brings up to date.
    pub earlier: Option<Manifest>,
    /// The id of the store or the remote that is copied.
    source: u128,
    /// Whether later copies may bring this one up to date, as they may not a fork.
    is_backup: bool,
    _lock: Lock,
}

pub(super) fn refusal(path: &Path, why: &str) -> Error {
    Error::invalid(format!("{} {why}; copy into a new or empty folder", path.display()))
}

impl CopyTarget {
    pub fn open(disk: &Arc<dyn Disk>, path: &Path, source: u128, is_backup: bool) -> Result<Self> {
        let dir = match Dir::open(disk, path, true) {
            Err(error) if error.is_io(ErrorKind::NotADirectory) => {
                return Err(refusal(path, "is not a folder"));
            }
            opened => opened?,
        };
        // Looking first gives the better error for a store that somebody has open.
        earlier_backup(&dir, source, is_backup)?;
        let _lock = dir.lock()?;
        let earlier = earlier_backup(&dir, source, is_backup)?;
        Ok(Self { dir, earlier, source, is_backup, _lock })
    }

    /// How many bytes of each file the earlier copy has. Only a pack can be there in part.
    pub fn held(&self, wanted: &[DataFileRef]) -> Result<Vec<u64>> {
        let Some(earlier) = &self.earlier else { return Ok(vec![0; wanted.len()]) };
        let packs = earlier.packs.iter().map(|pack| pack.record());
        let listed: HashMap<String, (u64, u64)> = packs
            .map(|record| (record.address.name(), (record.id, record.file_len())))
            .chain(earlier.merged().map(|(name, id)| (name, (id as u64, u64::MAX))))
            .collect();
        let is_of_format1 = |file: &DataFileRef| {
            let upto = earlier.packs.format1_upto().seq;
            let is_listed = |seq: SeqNo| seq <= upto && earlier.live.contains(seq.0);
            file.first_commit.is_some_and(is_listed) && file.is_of_format1()
        };
        let held = |file: &DataFileRef| match listed.get(&file.name) {
            Some((id, _)) if *id != file.id as u64 => Err(self.parted()),
            Some((_, len)) => self.if_still_there(file, file.len.min(*len)),
            None if is_of_format1(file) => self.if_still_there(file, file.len),
            None => Ok(0),
        };
        wanted.iter().map(held).collect()
    }

    /// `listed`, or 0 if the file has been lost.
    fn if_still_there(&self, file: &DataFileRef, listed: u64) -> Result<u64> {
        let store_dir = StoreDir { dir: self.dir.clone(), io: Io::Pread };
        let len = match file.first_commit {
            Some(_) => self.dir.file(&file.name, Mode::Read).and_then(|handle| handle.len()),
            None => store_dir
                .open(file.name.clone(), file.id, MappingPriority::Keys)
                .map(|file| file.source.len()),
        };
        match len {
            // One of the two is damaged. If that is the source's, its check will say so.
            Ok(len) if len > listed && file.is_of_format1() => Ok(0),
            Ok(len) if len >= listed => Ok(listed),
            Err(error) if !error.is_corrupt() => Err(error),
            _ => {
                let path = self.dir.path(&file.name);
                log::warn!("copying {} again, as it is missing or damaged", path.display());
                Ok(0)
            }
        }
    }

    pub fn parted(&self) -> Error {
        refusal(self.dir.root(), "is a backup of a store whose history has parted from this one's")
    }

    /// Readies the folder for files. A first copy does not open until it is finished.
    pub fn begin(&self) -> Result<()> {
        if self.earlier.is_none() {
            mark_unfinished(&self.dir, self.source)?;
        }
        create_folders(&self.dir)?;
        // Without that name, the collector would not see the pins of the earlier copy's readers.
        let restore = |earlier: &Manifest| generation::restore_name(&self.dir, earlier.generation);
        self.earlier.as_ref().map_or(Ok(()), restore)
    }

    /// Makes the source's manifest the copy's own, once its files are durable. Then it deletes what
    /// neither that nor a reader of the copy needs.
    pub fn finish(&self, mut manifest: Manifest, pulled_from: Option<(u128, u64)>) -> Result<()> {
        manifest.copy_of = self.is_backup.then_some(self.source);
        match &self.earlier {
            Some(earlier) => {
                (manifest.identity, manifest.generation) =
                    (earlier.identity, earlier.generation + 1);
                manifest.next = manifest.next.max(earlier.next);
                manifest.next_pack = manifest.next_pack.max(earlier.next_pack);
                manifest.provenance = earlier.provenance.clone();
            }
            None => {
                (manifest.identity.store, manifest.generation) = (self.dir.random()?, 1);
                manifest.provenance = Provenance::default();
            }
        }
        manifest.provenance.pulled_from = pulled_from;
        manifest.seal();
        manifest.write(&self.dir)?;
        if self.earlier.is_none() {
            mark_finished(&self.dir, self.source)?;
        }
        FileCollector::collect_all(&self.dir, &manifest)
    }
}

/// The manifest of the backup that a copy brings up to date, if the folder may be used at all.
fn earlier_backup(dir: &Dir, source: u128, is_backup: bool) -> Result<Option<Manifest>> {
    let why = match FolderContents::of(dir) {
        Ok(FolderContents::Empty) => return Ok(None),
        Ok(FolderContents::Unfinished(marker)) if marker == names::unfinished(source) => {
            return Ok(None);
        }
        Ok(FolderContents::Store(manifest)) if manifest.identity.store == source => {
            "is this store's own folder"
        }
        Ok(FolderContents::Store(_)) if !is_backup => "already holds a store",
        Ok(FolderContents::Store(manifest)) if manifest.copy_of == Some(source) => {
            return Ok(Some(*manifest));
        }
        Ok(FolderContents::Store(_)) => "holds another store, or a backup that has been written to",
        Ok(FolderContents::Unfinished(_)) => "holds an unfinished copy of another store",
        Ok(FolderContents::Foreign) => "holds other files",
        Err(error) if error.is_corrupt() => "holds a damaged store",
        Err(error) => return Err(error),
    };
    Err(refusal(dir.root(), why))
}
