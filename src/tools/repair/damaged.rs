//! The files of a damaged store, opened as far as they can be.

use std::io::ErrorKind;

use roaring::RoaringTreemap;

use crate::catalog::names::{self, BASE, INDEX};
use crate::error::{Error, Result};
use crate::fs::{Dir, FileReader, Io, MappingPriority};
use crate::table::{CommitMeta, DataFile, FileRole, SeqNo, UpdateRole, envelope};
use crate::tools::report::Report;

#[derive(Debug)]
pub(super) struct DamagedStore {
    pub dir: Dir,
    /// The update files in the folder, empty ones too.
    pub updates: RoaringTreemap,
    pub base_names: Vec<String>,
    pub index_names: Vec<String>,
    /// Those that open. No file number is used twice, so even a superseded one tells the truth.
    pub indexes: Vec<DataFile>,
}

/// Sets damage, which a repair works round, apart from the errors that end it.
pub(super) fn damage<T>(result: Result<T>) -> Result<Result<T>> {
    match result {
        Err(error) if error.is_io(ErrorKind::PermissionDenied) => Err(error),
        Ok(_) | Err(Error::Corrupt { .. } | Error::Io { .. }) => Ok(result),
        Err(error) => Err(error),
    }
}

/// Fails with the first thing that is wrong with a salvaged file.
pub(super) fn check_whole(file: &DataFile) -> Result<()> {
    envelope::open(&file.source)?;
    file.check()
}

impl DamagedStore {
    pub fn open(dir: Dir) -> Result<Self> {
        let mut updates = RoaringTreemap::new();
        for folder in names::list_update_folders(&dir)? {
            updates.extend(names::list_updates(&dir, folder)?.iter().map(|file| file.0));
        }
        let (base_names, index_names) =
            (names::list_merged(&dir, BASE)?, names::list_merged(&dir, INDEX)?);
        let mut damaged = Self { dir, updates, base_names, index_names, indexes: Vec::new() };
        for name in &damaged.index_names {
            damaged.indexes.extend(damage(damaged.merged(name))?);
        }
        Ok(damaged)
    }

    pub fn has_data_files(&self) -> bool {
        !(self.updates.is_empty() && self.base_names.is_empty() && self.index_names.is_empty())
    }

    /// A mapped page that the disk cannot read would raise a signal, so nothing is mapped.
    pub fn source(&self, name: &str) -> Result<FileReader> {
        FileReader::open(&self.dir, name.to_owned(), Io::Pread, MappingPriority::Keys)
    }

    /// Opens an index or a base file, whose name says which one it must be.
    pub fn merged(&self, name: &str) -> Result<DataFile> {
        let file = DataFile::salvage(self.source(name)?)?;
        match file.role {
            FileRole::Index { .. } if name == names::index(file.id()) => Ok(file),
            FileRole::Base(_) if name == names::base(file.id()) => Ok(file),
            _ => Err(self.replaced(name)),
        }
    }

    pub fn update(&self, number: SeqNo) -> Result<(DataFile, UpdateRole)> {
        let name = names::update(number);
        let file = DataFile::salvage(self.source(&name)?)?;
        let fits = |role: &&UpdateRole| role.meta.seq() == number && role.parent < number;
        let role = file.as_update().filter(fits).cloned().ok_or_else(|| self.replaced(&name))?;
        Ok((file, role))
    }

    pub fn replaced(&self, name: &str) -> Error {
        Error::corrupt(self.dir.path(name), "another file has taken its place")
    }

    /// Whether an update file holds any byte, and so is more than a file of the stock.
    pub fn is_written(&self, number: SeqNo) -> bool {
        self.updates.contains(number.0)
            && !self.source(&names::update(number)).is_ok_and(|source| source.len() == 0)
    }

    /// The highest update file below `end` that opens, and for which `holds`.
    pub fn last_update(
        &self,
        end: SeqNo,
        holds: impl Fn(&CommitMeta) -> bool,
    ) -> Result<Option<(DataFile, CommitMeta)>> {
        let below = self.updates.rank(end.0.saturating_sub(1));
        for number in (0..below).rev().filter_map(|at| self.updates.select(at)) {
            if let Ok((file, role)) = damage(self.update(SeqNo(number)))?
                && holds(&role.meta)
            {
                return Ok(Some((file, role.meta)));
            }
        }
        Ok(None)
    }

    /// The indexes whose span includes this update file.
    pub fn indexes_of(&self, number: SeqNo) -> impl Iterator<Item = &DataFile> {
        self.indexes.iter().filter(
            move |index| matches!(index.role, FileRole::Index { files: [first, last], .. } if (first..=last).contains(&number)),
        )
    }

    /// What an index recorded about the version of this update file.
    pub fn indexed_commit(&self, number: SeqNo) -> Option<CommitMeta> {
        let metas = self
            .indexes_of(number)
            .filter_map(|index| index.last_commit_where(|meta| meta.seq() <= number).ok()?);
        metas.into_iter().find(|meta| meta.seq() == number)
    }
}

impl Report {
    /// Counts a file as read.
    pub(in crate::tools) fn count(&mut self, source: &FileReader) {
        self.files += 1;
        self.bytes += source.len();
    }
}
