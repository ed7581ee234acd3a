//! An open update, index or base file. Only its directory is held in memory.

use std::sync::OnceLock;

use super::directory::{Directory, FileRole, StoreIdentity, UpdateRole};
use super::entry::Entry;
use super::envelope::{self, Header};
use super::layout::SEQ;
use super::lifespan::Lifespan;
use super::pages::{CheckedPages, PageBuffer};
use super::partition::Partition;
use super::seq::SeqRange;
use crate::error::{BoxedResult, Result};
use crate::fs::FileReader;
use crate::key::{TAG_ROW, abbreviate, shared_len};

#[derive(Debug)]
pub(crate) struct DataFile {
    id: u128,
    /// An update file in a pack has none.
    pub header: Option<Header>,
    pub identity: StoreIdentity,
    pub role: FileRole,
    pub source: FileReader,
    partitions: Vec<Partition>,
    /// For each table of users' keys, eight bytes of its first key from `abbreviated_from` on.
    abbreviations: Vec<u64>,
    /// How many bytes the first keys of all those tables but the first have in common.
    abbreviated_from: usize,
    /// The tree over the lifespans of the tables, once a scan has needed it.
    pub(super) lifespans: OnceLock<Vec<Lifespan>>,
}

impl DataFile {
    pub fn open(source: FileReader) -> Result<Self> {
        Self::new(envelope::open(&source)?, source, false)
    }

    /// Opens bytes that a [`DataFileWriter`](super::DataFileWriter) has just built in memory.
    pub fn fresh(source: FileReader) -> Result<Self> {
        Self::new(envelope::open(&source)?, source, true)
    }

    /// Opens what is left of a damaged file.
    pub fn salvage(source: FileReader) -> Result<Self> {
        Self::new(envelope::salvage(&source)?, source, false)
    }

    fn new((header, bytes): (Header, Vec<u8>), source: FileReader, trusted: bool) -> Result<Self> {
        let Some(directory) =
            Directory::decode(header.format, header.kind, &bytes, header.directory_at)
        else {
            return Err(source.corrupt("its directory is not that of a data file"));
        };
        Ok(Self { header: Some(header), ..Self::over(header.id, directory, source, trusted) })
    }

    /// An update file in a pack, whose id is its version's fingerprint.
    pub fn member(directory: Directory, source: FileReader) -> Self {
        let id = directory.fingerprint();
        Self::over(id, directory, source, false)
    }

    fn over(id: u128, directory: Directory, source: FileReader, trusted: bool) -> Self {
        let (identity, role, partitions) = directory.into_parts();
        let partition = |mut layout: super::layout::Layout| {
            // An update file's rows do not store its number, which is only chosen after them.
            if let FileRole::Update(update) = &role {
                layout.shape.columns[SEQ].base = update.meta.seq().0;
            }
            let even_values = layout
                .even_values()
                .filter(|_| matches!(role, FileRole::Base(_) | FileRole::Update(_)));
            let mut pages = CheckedPages::new(layout, source.clone(), id, trusted);
            pages.even_values = even_values;
            Partition::new(pages)
        };
        let partitions: Vec<Partition> = partitions.into_iter().map(partition).collect();
        let users = &partitions
            [..partitions.partition_point(|partition| partition.first_key() < &[TAG_ROW][..])];
        let abbreviated_from = match users {
            [_, second, .., last] => shared_len(second.first_key(), last.first_key()),
            _ => 0,
        };
        let abbreviations = users.iter().map(|partition| {
            abbreviate(partition.first_key().get(abbreviated_from..).unwrap_or_default())
        });
        Self {
            id,
            header: None,
            identity,
            role,
            source,
            abbreviations: abbreviations.collect(),
            abbreviated_from,
            lifespans: OnceLock::new(),
            partitions,
        }
    }

    /// The directory that describes this file.
    pub fn directory(&self) -> Directory {
        let layouts = self.partitions.iter().map(|partition| partition.layout().clone());
        Directory::new(self.identity, self.role.clone(), layouts.collect())
    }

    pub fn id(&self) -> u128 {
        self.id
    }

    /// In the order of their keys.
    #[inline]
    pub(super) fn partitions(&self) -> &[Partition] {
        &self.partitions
    }

    pub fn as_update(&self) -> Option<&UpdateRole> {
        match &self.role {
            FileRole::Update(update) => Some(update),
            _ => None,
        }
    }

    /// The number of rows and older entries.
    pub fn entries(&self) -> u64 {
        self.partitions
            .iter()
            .map(|partition| (partition.rows() + partition.layout().shape.history) as u64)
            .sum()
    }

    /// The size of the file without its values.
    pub fn table_bytes(&self) -> u64 {
        self.partitions.iter().map(|partition| partition.layout().len as u64).sum()
    }

    /// The only table that can hold a user's `key`.
    #[inline]
    pub fn partition_for(&self, key: &[u8]) -> Option<&Partition> {
        self.partitions[..self.abbreviations.len()].get(self.users_partition_index(key))
    }

    #[inline]
    fn users_partition_index(&self, key: &[u8]) -> usize {
        if self.abbreviations.len() <= 1 {
            return 0;
        }
        let shared = &self.partitions[1].first_key()[..self.abbreviated_from];
        match key.split_at_checked(shared.len()) {
            Some((start, suffix)) if start.iter().eq(shared) => {
                let wanted = abbreviate(suffix);
                let index = self.abbreviations[1..].partition_point(|first| *first <= wanted);
                if self.abbreviations[index] == wanted { self.partition_index(key) } else { index }
            }
            _ => self.partition_index(key),
        }
    }

    /// The same as [`DataFile::partition_index`], and quicker for a user's key.
    #[inline]
    pub(super) fn seek_partition(&self, key: &[u8]) -> usize {
        match key.first() {
            Some(TAG_ROW..) => self.partition_index(key),
            _ => self.users_partition_index(key),
        }
    }

    /// The last table whose first key is at or below `key`, or else the first.
    pub(super) fn partition_index(&self, key: &[u8]) -> usize {
        self.partitions.partition_point(|partition| partition.first_key() <= key).saturating_sub(1)
    }

    /// The newest entry of any stored key within `seq_range`.
    #[inline(always)]
    pub fn get(&self, key: &[u8], hash: u64, seq_range: SeqRange) -> BoxedResult<Option<Entry>> {
        let partition = self.partitions.get(self.seek_partition(key));
        let (Some(partition), page_buffer) = (partition, &mut PageBuffer::default()) else {
            return Ok(None);
        };
        match partition.find(key, hash, page_buffer)? {
            Some(row) => partition.visible(&row, seq_range, page_buffer),
            None => Ok(None),
        }
    }

    /// The number of rows below `key`.
    pub fn rank(&self, key: &[u8]) -> Result<u64> {
        let (before, rest) = self.partitions.split_at(self.partition_index(key));
        let within = rest
            .first()
            .map_or(Ok(0), |partition| partition.rank(key, &mut PageBuffer::default()))?;
        Ok((before.iter().map(Partition::rows).sum::<usize>() + within) as u64)
    }
}
