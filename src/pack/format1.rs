//! The update files of format 1 that no manifest lists one by one, each opened when first read.

use std::borrow::Cow;
use std::sync::OnceLock;

use super::address::PackAddress;
use crate::error::BoxedResult;
use crate::fs::{FileReader, MappingPriority};
use crate::table::{SeqNo, StoreDir};

const GROUP: u64 = 256;
/// Only the newest files, this many groups of them, are kept open.
const MAX_GROUPS: u64 = 1 << 14;

type Group = [OnceLock<FileReader>; GROUP as usize];

#[derive(Debug, Default)]
pub(super) struct Format1Files {
    /// Slots count back from this commit.
    last: SeqNo,
    groups: Box<[OnceLock<Box<Group>>]>,
}

impl Format1Files {
    /// For the commits after `after`, up to `last`.
    pub fn new(after: SeqNo, last: SeqNo) -> Self {
        let groups = last.0.saturating_sub(after.0).div_ceil(GROUP).min(MAX_GROUPS);
        Self { last, groups: (0..groups).map(|_| OnceLock::new()).collect() }
    }

    /// The file if it is open.
    #[inline]
    pub fn opened(&self, seq: SeqNo) -> Option<&FileReader> {
        let (group, slot) = self.slot(seq)?;
        group.get()?[slot].get()
    }

    #[cold]
    pub fn open(&self, store_dir: &StoreDir, seq: SeqNo) -> BoxedResult<Cow<'_, FileReader>> {
        let name = PackAddress::Format1(seq).name();
        let reader =
            FileReader::open(&store_dir.dir, name, store_dir.io, MappingPriority::OldValues)?;
        let empty = || Box::new([const { OnceLock::new() }; GROUP as usize]);
        Ok(match self.slot(seq).filter(|_| reader.holds_share()) {
            Some((group, slot)) => {
                Cow::Borrowed(group.get_or_init(empty)[slot].get_or_init(|| reader))
            }
            None => Cow::Owned(reader),
        })
    }

    #[inline]
    fn slot(&self, seq: SeqNo) -> Option<(&OnceLock<Box<Group>>, usize)> {
        let index = self.last.0.checked_sub(seq.0)?;
        Some((self.groups.get(usize::try_from(index / GROUP).ok()?)?, (index % GROUP) as usize))
    }
}
