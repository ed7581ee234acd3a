//! Listing the kept versions, and finding one by its tag or its time.

use std::fmt;
use std::iter::FusedIterator;
use std::ops::{Bound, Range};
use std::sync::Arc;
use std::time::SystemTime;

use crate::catalog::Catalog;
use crate::error::{Error, Result};
use crate::key::MAX_KEY;
use crate::table::{CommitMeta, tag_key};
use crate::version::{Version, VersionInfo};

/// The versions that were kept when it was made, from either end. It ends after an error.
pub struct Versions {
    catalog: Arc<Catalog>,
    ordinals: Range<u64>,
    /// Why the range could not be found.
    error: Option<Error>,
}

impl Versions {
    pub(crate) fn new(catalog: Arc<Catalog>, start: Bound<Version>, end: Bound<Version>) -> Self {
        let kept = catalog.ordinals();
        // The ordinal of the first version above, or at and above, an id.
        let first = |id: Version, skips_it: bool| {
            let before = catalog.last_commit_where(|meta| {
                meta.version() < id || skips_it && meta.version() == id
            })?;
            Ok::<u64, Error>(
                before.map_or(0, |meta| meta.ordinal() + 1).clamp(kept.start, kept.end),
            )
        };
        let ordinal = |bound: Bound<Version>, is_end: bool| match bound {
            Bound::Included(id) => first(id, is_end),
            Bound::Excluded(id) => first(id, !is_end),
            Bound::Unbounded => Ok(if is_end { kept.end } else { kept.start }),
        };
        match ordinal(start, false).and_then(|start| Ok(start..ordinal(end, true)?)) {
            Ok(ordinals) => Self { catalog, ordinals, error: None },
            Err(error) => Self { catalog, ordinals: 0..0, error: Some(error) },
        }
    }

    fn read(&mut self, ordinal: Option<u64>) -> Option<Result<VersionInfo>> {
        let Some(ordinal) = ordinal else { return self.error.take().map(Err) };
        Some(
            self.catalog
                .commit_with_ordinal(ordinal)
                .map(CommitMeta::info)
                .inspect_err(|_| self.ordinals = 0..0),
        )
    }
}

impl Iterator for Versions {
    type Item = Result<VersionInfo>;

    fn next(&mut self) -> Option<Self::Item> {
        self.nth(0)
    }

    fn last(mut self) -> Option<Self::Item> {
        self.next_back()
    }

    fn nth(&mut self, n: usize) -> Option<Self::Item> {
        let ordinal = self.ordinals.nth(n);
        self.read(ordinal)
    }
}

impl DoubleEndedIterator for Versions {
    fn next_back(&mut self) -> Option<Self::Item> {
        self.nth_back(0)
    }

    fn nth_back(&mut self, n: usize) -> Option<Self::Item> {
        let ordinal = self.ordinals.nth_back(n);
        self.read(ordinal)
    }
}

impl FusedIterator for Versions {}

impl fmt::Debug for Versions {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let left = self.ordinals.end.saturating_sub(self.ordinals.start);
        f.debug_struct("Versions").field("left", &left).finish_non_exhaustive()
    }
}

pub(crate) fn version_by_tag(catalog: &Catalog, tag: &[u8]) -> Result<Option<Version>> {
    catalog.check_open()?;
    if tag.len() > MAX_KEY {
        return Ok(None);
    }
    let (key, oldest) = (tag_key(tag), catalog.oldest());
    let hash = catalog.manifest.identity.hash(&key);
    for run in catalog.runs.iter().rev() {
        let entry = run.table().get(&key, hash, run.seq_range(catalog.head.seq()))?;
        if let Some(entry) = entry.filter(|entry| entry.seq > oldest.seq()) {
            return Ok(Some(catalog.version_of(entry.seq)?));
        }
    }
    Ok((oldest.tag.as_deref() == Some(tag)).then(|| oldest.version()))
}

pub(crate) fn version_at(catalog: &Catalog, time: SystemTime) -> Result<Option<Version>> {
    let meta = catalog.last_commit_where(|meta| meta.time <= time)?;
    Ok(meta.filter(|meta| catalog.ordinals().contains(&meta.ordinal())).map(|meta| meta.version()))
}
