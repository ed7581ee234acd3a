//! Sorted keys with their entries, wherever they lie.

use std::sync::Arc;

use super::commit::CommitMeta;
use super::entry::Entry;
use super::file::DataFile;
use super::memtable::Memtable;
use super::seq::{SeqNo, SeqRange};
use crate::error::{BoxedResult, Result};
use crate::version::Version;

/// What a get, a scan and a merge read keys from.
#[derive(Clone, Debug)]
pub(crate) enum KeyTable {
    File(Arc<DataFile>),
    Memory(Arc<Memtable>),
}

impl KeyTable {
    #[inline]
    pub fn as_file(&self) -> Option<&Arc<DataFile>> {
        match self {
            Self::File(file) => Some(file),
            Self::Memory(_) => None,
        }
    }

    #[inline]
    pub fn as_memtable(&self) -> Option<&Arc<Memtable>> {
        match self {
            Self::File(_) => None,
            Self::Memory(memtable) => Some(memtable),
        }
    }

    /// The newest entry of a user's key or a tag row within `seq_range`.
    pub fn get(&self, key: &[u8], hash: u64, seq_range: SeqRange) -> BoxedResult<Option<Entry>> {
        match self {
            Self::File(file) => file.get(key, hash, seq_range),
            Self::Memory(memtable) => Ok(memtable.get(key, hash, seq_range)),
        }
    }

    /// About how many rows lie below `key`.
    pub fn rank(&self, key: &[u8]) -> Result<u64> {
        match self {
            Self::File(file) => file.rank(key),
            Self::Memory(memtable) => Ok(memtable.sorted().rank(key) as u64),
        }
    }

    /// The number of rows and older entries.
    pub fn entries(&self) -> u64 {
        match self {
            Self::File(file) => file.entries(),
            Self::Memory(memtable) => memtable.size().0,
        }
    }

    /// About how many bytes the rows take in a file, without their values.
    pub fn table_bytes(&self) -> u64 {
        match self {
            Self::File(file) => file.table_bytes(),
            Self::Memory(memtable) => memtable.size().1,
        }
    }

    /// The sequence number of `version`, if it has a row here.
    pub fn seq_of(&self, version: Version) -> Result<Option<SeqNo>> {
        match self {
            Self::File(file) => file.seq_of(version),
            Self::Memory(memtable) => {
                let found = memtable.last_commit_where(|meta| meta.version() <= version);
                Ok(found.filter(|meta| meta.version() == version).map(|meta| meta.seq()))
            }
        }
    }

    /// The last version for which `holds`, given that it holds for all up to some point.
    pub fn last_commit_where(
        &self,
        holds: impl Fn(&CommitMeta) -> bool,
    ) -> Result<Option<CommitMeta>> {
        match self {
            Self::File(file) => file.last_commit_where(holds),
            Self::Memory(memtable) => Ok(memtable.last_commit_where(holds)),
        }
    }
}
