//! The open update files behind one index. Each is opened when a value is first read from it.

use std::borrow::Cow;
use std::sync::{Arc, OnceLock};

use super::names;
use super::place::Place;
use crate::error::Fast;
use crate::fs::{Rank, Source};
use crate::table::{FileNo, Window};

const GROUP: usize = 256;
/// Files past this many groups are opened for each read.
const MAX_GROUPS: u64 = 1 << 14;
/// An index over more files than this is one of the old ones.
const RECENT_FILES: u64 = 8192;

type Group = [OnceLock<Arc<Source>>; GROUP];

#[derive(Debug)]
pub(super) struct Slots {
    files: Window,
    groups: Box<[OnceLock<Box<Group>>]>,
}

impl Slots {
    pub fn new(files: Window) -> Self {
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
                    let file = FileNo(other.files.first.0 + (index * GROUP + offset) as u64);
                    self.slot(file).map(|slot| slot.set(Arc::clone(source)));
                }
            }
        }
    }

    /// The file if it is open.
    #[inline]
    pub fn opened(&self, file: FileNo) -> Option<&Arc<Source>> {
        let index = file.0.wrapping_sub(self.files.first.0) as usize;
        self.groups.get(index / GROUP)?.get()?[index % GROUP].get()
    }

    #[cold]
    pub fn open(&self, place: &Place, file: FileNo) -> Fast<Cow<'_, Arc<Source>>> {
        let rank = if self.is_recent() { Rank::RecentValues } else { Rank::OldValues };
        let source = Arc::new(Source::open(&place.dir, names::update(file), place.io, rank)?);
        Ok(match source.holds_share().then(|| self.slot(file)).flatten() {
            Some(slot) => Cow::Borrowed(slot.get_or_init(|| source)),
            None => Cow::Owned(source),
        })
    }

    fn is_recent(&self) -> bool {
        self.files.last.0.saturating_sub(self.files.first.0) < RECENT_FILES
    }

    fn slot(&self, file: FileNo) -> Option<&OnceLock<Arc<Source>>> {
        let index = self.files.contains(file).then(|| (file.0 - self.files.first.0) as usize)?;
        let group = self.groups.get(index / GROUP)?;
        Some(&group.get_or_init(|| Box::new([const { OnceLock::new() }; GROUP]))[index % GROUP])
    }
}
