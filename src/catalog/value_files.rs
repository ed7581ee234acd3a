//! The open update files behind one index. Each is opened when a value is first read from it.

use std::borrow::Cow;
use std::sync::{Arc, OnceLock};

use super::names;
use super::store_dir::StoreDir;
use crate::error::BoxedResult;
use crate::fs::{FileReader, MappingPriority};
use crate::table::{SeqNo, SeqRange};

const GROUP: usize = 256;
/// Files past this many groups are opened for each read.
const MAX_GROUPS: u64 = 1 << 14;
/// An index over more files than this is one of the old ones.
const RECENT_FILES: u64 = 8192;

type Group = [OnceLock<Arc<FileReader>>; GROUP];

#[derive(Debug)]
pub(super) struct ValueFileCache {
    files: SeqRange,
    groups: Box<[OnceLock<Box<Group>>]>,
}

impl ValueFileCache {
    pub fn new(files: SeqRange) -> Self {
        let groups =
            (files.last.0.saturating_sub(files.first.0) / GROUP as u64 + 1).min(MAX_GROUPS);
        Self { files, groups: (0..groups).map(|_| OnceLock::new()).collect() }
    }

    /// Takes over the open files that both cover.
    pub fn inherit(&self, other: &Self) {
        // Recent files have a larger share of the budget, which they must give back as they age.
        if other.is_recent() && !self.is_recent() {
            return;
        }
        for (index, group) in other.groups.iter().enumerate() {
            for (offset, slot) in group.get().into_iter().flat_map(|group| group.iter().enumerate())
            {
                if let Some(source) = slot.get() {
                    let file = SeqNo(other.files.first.0 + (index * GROUP + offset) as u64);
                    self.slot(file).map(|slot| slot.set(Arc::clone(source)));
                }
            }
        }
    }

    /// The file if it is open.
    #[inline]
    pub fn opened(&self, file: SeqNo) -> Option<&Arc<FileReader>> {
        let index = file.0.wrapping_sub(self.files.first.0) as usize;
        self.groups.get(index / GROUP)?.get()?[index % GROUP].get()
    }

    #[cold]
    pub fn open(&self, store_dir: &StoreDir, file: SeqNo) -> BoxedResult<Cow<'_, Arc<FileReader>>> {
        let rank = if self.is_recent() {
            MappingPriority::RecentValues
        } else {
            MappingPriority::OldValues
        };
        let source =
            Arc::new(FileReader::open(&store_dir.dir, names::update(file), store_dir.io, rank)?);
        Ok(match source.holds_share().then(|| self.slot(file)).flatten() {
            Some(slot) => Cow::Borrowed(slot.get_or_init(|| source)),
            None => Cow::Owned(source),
        })
    }

    fn is_recent(&self) -> bool {
        self.files.last.0.saturating_sub(self.files.first.0) < RECENT_FILES
    }

    fn slot(&self, file: SeqNo) -> Option<&OnceLock<Arc<FileReader>>> {
        let index = self.files.contains(file).then(|| (file.0 - self.files.first.0) as usize)?;
        let group = self.groups.get(index / GROUP)?;
        Some(&group.get_or_init(|| Box::new([const { OnceLock::new() }; GROUP]))[index % GROUP])
    }
}
