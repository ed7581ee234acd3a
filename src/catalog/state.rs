//! The catalog: every kept version, and the files that hold it.

use std::ops::Range;
use std::sync::Arc;

use super::base::Base;
use super::generation::Pin;
use super::manifest::Manifest;
use super::names::{self, MANIFEST};
use super::place::Place;
use super::run::Run;
use super::sweep::FileSet;
use crate::error::{Error, Result};
use crate::table::{FileNo, Mark, Role, Stamp, Totals};
use crate::version::Version;

/// A manifest, and the commits since. Once shared it never changes.
#[derive(Clone, Debug)]
pub(crate) struct Catalog {
    pub place: Arc<Place>,
    /// Its `head`, `runs`, `live` and `next` lag behind until [`Catalog::record`] is called.
    pub manifest: Arc<Manifest>,
    /// Oldest first. They cover the versions after `manifest.base_upto`.
    pub runs: Vec<Arc<Run>>,
    pub head: Stamp,
    /// Keeps the files from being deleted. A closed handle's catalog has none, and no open file.
    pub(super) pin: Option<Arc<Pin>>,
}

impl Catalog {
    pub(super) fn load(place: Arc<Place>, manifest: Arc<Manifest>, pin: Pin) -> Result<Self> {
        let runs = manifest.runs.iter().map(|record| Run::open(&place, *record).map(Arc::new));
        let (runs, head) = (runs.collect::<Result<_>>()?, manifest.head.clone());
        Ok(Self { place, manifest, runs, head, pin: Some(Arc::new(pin)) })
    }

    #[inline]
    pub fn is_closed(&self) -> bool {
        self.pin.is_none()
    }

    #[inline]
    pub fn check_open(&self) -> Result<()> {
        if self.is_closed() { Err(Error::Closed) } else { Ok(()) }
    }

    #[inline]
    pub fn base(&self) -> &Base {
        &self.manifest.base
    }

    pub fn oldest(&self) -> &Stamp {
        &self.manifest.oldest
    }

    pub fn base_upto(&self) -> &Stamp {
        &self.manifest.base_upto
    }

    /// The number of the next commit.
    pub fn next_file(&self) -> FileNo {
        self.manifest.next.max(self.head.file().next())
    }

    /// The files that it needs.
    pub fn files(&self) -> FileSet {
        self.manifest.files(self.next_file())
    }

    /// How many commits the manifest does not know of.
    pub fn unrecorded(&self) -> u64 {
        self.next_file().0 - self.manifest.next.0
    }

    /// The places of the kept versions in the history. The first commit has place 1.
    pub fn ordinals(&self) -> Range<u64> {
        self.oldest().ordinal().max(1)..self.head.ordinal() + 1
    }

    /// The sums over the versions that were cleaned up, and are not yet in the base.
    pub fn unabsorbed(&self) -> Totals {
        self.oldest().mark.totals - self.base_upto().mark.totals
    }

    /// The sums over the versions of these runs.
    pub fn totals(&self, runs: Range<usize>) -> Totals {
        self.mark_before(runs.end).totals - self.mark_before(runs.start).totals
    }

    /// The runs that hold a version up to the file `last`.
    #[inline]
    pub fn runs_upto(&self, last: FileNo) -> &[Arc<Run>] {
        if last >= self.head.file() {
            return &self.runs;
        }
        &self.runs[..self.runs.partition_point(|run| run.first() <= last)]
    }

    /// The update file of a kept version.
    pub fn file_of(&self, version: Version) -> Result<FileNo> {
        let (oldest, head) = (self.oldest(), &self.head);
        if let Some(end) = [oldest, head].into_iter().find(|end| end.version() == version) {
            return Ok(end.file());
        }
        let mut file = None;
        if (oldest.version()..head.version()).contains(&version) {
            self.check_open()?;
            let index = self.runs.partition_point(|run| run.last().version < version);
            file = match self.runs.get(index) {
                Some(run) if run.last().version == version || self.is_gapless(index) => {
                    let file = run.last().file.0.checked_sub(run.last().version - version);
                    file.map(FileNo).filter(|file| *file >= run.first())
                }
                Some(run) if run.is_index() => run.file.file_of(version)?,
                _ => None,
            };
        }
        file.ok_or_else(|| self.unknown(version))
    }

    /// The id of the version with this update file, which must be a kept one.
    pub fn version_of(&self, file: FileNo) -> Result<Version> {
        let index = self.runs.partition_point(|run| run.last().file < file);
        match self.runs.get(index).filter(|run| run.first() <= file && self.is_gapless(index)) {
            Some(run) => Ok(run.last().version - (run.last().file.0 - file.0)),
            None => Ok(self.stamp_of(file)?.version()),
        }
    }

    /// Whether a run's ids and its file numbers both go up by one, so that each gives the other.
    fn is_gapless(&self, index: usize) -> bool {
        let (before, run) = (self.mark_before(index), &self.runs[index]);
        let count = (run.last().totals - before.totals).versions;
        // The first version's id may be 0, as that of the empty one before it is.
        let first_id = match run.file.role {
            Role::Index { versions: [first, _], .. } if before.file == FileNo::EMPTY => first,
            _ => before.version.saturating_add(1),
        };
        run.last().version.checked_sub(first_id) == count.checked_sub(1)
            && run.last().file.0 - run.first().0 + 1 == count
    }

    fn mark_before(&self, run: usize) -> Mark {
        self.runs[..run].last().map_or(self.base_upto().mark, |run| run.last())
    }

    pub fn unknown(&self, version: Version) -> Error {
        Error::UnknownVersion {
            version,
            oldest: self.oldest().version(),
            head: self.head.version(),
        }
    }

    /// The last version from `base_upto` on for which `holds`, given that it holds up to some point.
    pub fn last_stamp(&self, holds: impl Fn(&Stamp) -> bool) -> Result<Option<Stamp>> {
        if holds(&self.head) {
            return Ok(Some(self.head.clone()));
        }
        self.check_open()?;
        for run in self.runs.iter().rev() {
            let found =
                run.file.last_stamp(|stamp| stamp.file() <= run.last().file && holds(stamp))?;
            if let Some(stamp) = found.filter(|stamp| stamp.file() >= run.first()) {
                return Ok(Some(stamp));
            }
        }
        Ok(Some(self.base_upto().clone()).filter(holds))
    }

    /// The version with this update file, which must be `base_upto` or a later one.
    pub fn stamp_of(&self, file: FileNo) -> Result<Stamp> {
        self.stamp_with(file.0, |file, _| file.0)
    }

    /// The version at this place in the history, which must be that of `base_upto` or a later one.
    pub fn stamp_at(&self, ordinal: u64) -> Result<Stamp> {
        self.stamp_with(ordinal, |_, ordinal| ordinal)
    }

    fn stamp_with(&self, wanted: u64, key: impl Fn(FileNo, u64) -> u64) -> Result<Stamp> {
        let of = |stamp: &Stamp| key(stamp.file(), stamp.ordinal());
        let known = [&self.head, self.oldest(), self.base_upto()];
        if let Some(stamp) = known.into_iter().find(|stamp| of(stamp) == wanted) {
            return Ok(stamp.clone());
        }
        self.check_open()?;
        let index = self
            .runs
            .partition_point(|run| key(run.last().file, run.last().totals.versions) < wanted);
        let Some(run) = self.runs.get(index) else {
            return Err(Error::corrupt(
                self.place.dir.path(MANIFEST),
                "no file covers a kept version",
            ));
        };
        let stamp = run.file.last_stamp(|stamp| of(stamp) <= wanted)?;
        stamp
            .filter(|stamp| of(stamp) == wanted)
            .ok_or_else(|| run.file.source.corrupt("it lacks a version"))
    }

    /// Fails if the head's update file is damaged, also when an index stands in for it.
    pub(super) fn check_head(&self) -> Result<()> {
        if self.runs.last().is_some_and(|run| run.is_index()) {
            self.place.open(
                names::update(self.head.file()),
                self.head.id,
                crate::fs::Rank::Keys,
            )?;
        }
        Ok(())
    }
}
