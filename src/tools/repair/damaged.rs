//! The files of a damaged store, opened as far as they can be.

use std::path::PathBuf;

use super::damage::damage;
use super::packs::{FoundCopy, FoundPacks};
use crate::catalog::Manifest;
use crate::catalog::names::{self, BASE, INDEX, UPDATES};
use crate::error::{Error, Result};
use crate::fs::{Dir, FileReader, Io, MappingPriority};
use crate::pack::{Pack, PackAddress, UpdateFile};
use crate::table::{CommitMeta, DataFile, FileRole, SeqNo, StoreIdentity, envelope};
use crate::tools::report::Report;

#[derive(Debug)]
pub(super) struct DamagedStore {
    pub dir: Dir,
    pub updates: FoundPacks,
    /// `None` until it has been accepted.
    pub manifest: Option<Manifest>,
    pub base_names: Vec<String>,
    pub index_names: Vec<String>,
    /// Those that open. No sequence number is used twice, so even a superseded one tells the truth.
    pub indexes: Vec<DataFile>,
}

/// Fails with the first thing that is wrong with a salvaged file.
pub(super) fn check_whole(file: &DataFile) -> Result<()> {
    envelope::open(&file.source)?;
    file.check()?;
    file.check_lifespans(None)
}

impl DamagedStore {
    pub fn open(dir: Dir) -> Result<Self> {
        let updates = FoundPacks::scan(&dir)?;
        let (base_names, index_names) =
            (names::list_merged(&dir, BASE)?, names::list_merged(&dir, INDEX)?);
        let mut damaged =
            Self { dir, updates, manifest: None, base_names, index_names, indexes: Vec::new() };
        for name in &damaged.index_names {
            damaged.indexes.extend(damage(damaged.merged(name))?);
        }
        Ok(damaged)
    }

    pub fn has_data_files(&self) -> bool {
        !(self.updates.packs.is_empty()
            && self.base_names.is_empty()
            && self.index_names.is_empty())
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

    /// The copies of a commit's update file, but not those in a file that has taken the place of a
    /// listed pack. The one that the manifest lists, or else one in the log, comes first.
    fn copies_of(&self, seq: SeqNo) -> Vec<&FoundCopy> {
        let listed = self.listed_pack(seq).map(Pack::record);
        let pack = |copy: &FoundCopy| &self.updates.packs[copy.pack];
        let is_stranger = |copy: &FoundCopy| {
            listed.is_some_and(|it| {
                it.address == pack(copy).address && pack(copy).id.is_some_and(|id| id != it.id)
            })
        };
        let mut copies: Vec<&FoundCopy> =
            self.updates.copies_of(seq).iter().filter(|copy| !is_stranger(copy)).collect();
        copies.sort_by_key(|copy| listed.is_none_or(|listed| listed.address != pack(copy).address));
        copies
    }

    fn listed_pack(&self, seq: SeqNo) -> Option<&Pack> {
        self.manifest.as_ref()?.packs.find(seq)
    }

    /// What is left of a commit's update file. With an `id`, that must be its fingerprint.
    pub fn update(&self, seq: SeqNo, id: Option<u128>) -> Result<UpdateFile> {
        let unknown = StoreIdentity { store: 0, seed: 0 };
        let known = self.manifest.as_ref().map(|manifest| manifest.identity);
        let identity = known
            .or_else(|| self.updates.packs.iter().find_map(|pack| pack.identity))
            .unwrap_or(unknown);
        let mut first_error = None;
        for copy in self.copies_of(seq) {
            match damage(self.updates.salvage(copy, identity))? {
                Ok(update) if id.is_none_or(|id| id == update.meta().id) => return Ok(update),
                Ok(update) => first_error
                    .get_or_insert(update.data.source.corrupt("another file has taken its place")),
                Err(error) => first_error.get_or_insert(error),
            };
        }
        Err(first_error.unwrap_or_else(|| {
            let pack = self.address_of(seq).map(|address| self.updates.by_address(address));
            let detail = match pack {
                Some(None) => "the file is missing or empty".to_owned(),
                _ => pack
                    .flatten()
                    .and_then(|pack| pack.flaw.clone())
                    .unwrap_or(format!("the update file of commit {seq} is missing")),
            };
            Error::corrupt(self.path_of(seq), detail)
        }))
    }

    /// The bytes where a commit's update file was. Values lie at its front, so they outlast the
    /// loss of its keys.
    pub fn values_of(&self, seq: SeqNo) -> Result<Option<FileReader>> {
        let found = match (self.copies_of(seq).first(), self.listed_pack(seq)) {
            (Some(copy), _) => {
                self.updates.reader(copy).map(|reader| reader.slice(copy.offset, u64::MAX))
            }
            (None, Some(pack)) => self
                .updates
                .open(pack.record().address)
                .and_then(|reader| Ok(reader.slice(pack.offset_of(&reader, seq)?, u64::MAX))),
            (None, None) => return Ok(None),
        };
        Ok(damage(found)?.ok())
    }

    /// The file that holds a commit, or most likely held it.
    fn address_of(&self, seq: SeqNo) -> Option<PackAddress> {
        if let Some(pack) = self.listed_pack(seq) {
            return Some(pack.record().address);
        }
        let is_format1 = match &self.manifest {
            Some(manifest) => manifest.format == 1 || seq <= manifest.packs.format1_upto().seq,
            None => self
                .updates
                .packs
                .last()
                .is_some_and(|pack| matches!(pack.address, PackAddress::Format1(_))),
        };
        let pack = |copy: &FoundCopy| &self.updates.packs[copy.pack];
        let before = self.updates.below(seq).last().map(pack).filter(|pack| pack.flaw.is_some());
        let found =
            self.updates.copies_of(seq).first().map(pack).or(before).map(|pack| pack.address);
        if is_format1 { Some(PackAddress::Format1(seq)) } else { found }
    }

    pub fn path_of(&self, seq: SeqNo) -> PathBuf {
        self.dir.path(&self.address_of(seq).map_or(UPDATES.to_owned(), PackAddress::name))
    }

    pub fn replaced(&self, name: &str) -> Error {
        Error::corrupt(self.dir.path(name), "another file has taken its place")
    }

    /// The last commit below `end` whose update file opens, and for which `holds`.
    pub fn last_update(
        &self,
        end: SeqNo,
        holds: impl Fn(&CommitMeta) -> bool,
    ) -> Result<Option<CommitMeta>> {
        for copy in self.updates.below(end).iter().rev() {
            if let Ok(update) = damage(self.update(copy.seq, None))?
                && holds(update.meta())
            {
                return Ok(Some(update.role.meta));
            }
        }
        Ok(None)
    }

    /// The indexes that cover this commit.
    pub fn indexes_of(&self, number: SeqNo) -> impl Iterator<Item = &DataFile> {
        self.indexes.iter().filter(
            move |index| matches!(index.role, FileRole::Index { seqs: [first, last], .. } if (first..=last).contains(&number)),
        )
    }

    /// What an index recorded about this commit.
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
