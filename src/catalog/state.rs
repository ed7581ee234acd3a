//! The catalog: every kept version, and the files that hold it.

use std::ops::Range;
use std::sync::Arc;

use super::base::Base;
use super::generation::Pin;
use super::manifest::Manifest;
use super::names::{self, MANIFEST};
use super::run::Run;
use super::store_dir::StoreDir;
use super::sweep::FileSet;
use crate::error::{Error, Result};
use crate::table::{CommitMeta, CommitPosition, FileRole, RunningTotals, SeqNo};
use crate::version::Version;

/// A manifest, and the commits since. Once shared it never changes.
#[derive(Clone, Debug)]
pub(crate) struct Catalog {
    pub store_dir: Arc<StoreDir>,
    /// Its `head`, `runs`, `live` and `next` lag behind until [`Catalog::record`] is called.
    pub manifest: Arc<Manifest>,
    /// Oldest first. They cover the versions after `manifest.base_upto`.
    pub runs: Vec<Arc<Run>>,
    pub head: CommitMeta,
    /// Keeps the files from being deleted. A closed handle's catalog has none, and no open file.
    pub(super) pin: Option<Arc<Pin>>,
}

impl Catalog {
    pub(super) fn load(
        store_dir: Arc<StoreDir>,
        manifest: Arc<Manifest>,
        pin: Pin,
    ) -> Result<Self> {
        let runs = manifest.runs.iter().map(|record| Run::open(&store_dir, *record).map(Arc::new));
        let (runs, head) = (runs.collect::<Result<_>>()?, manifest.head.clone());
        Ok(Self { store_dir, manifest, runs, head, pin: Some(Arc::new(pin)) })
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

    pub fn oldest(&self) -> &CommitMeta {
        &self.manifest.oldest
    }

    pub fn base_upto(&self) -> &CommitMeta {
        &self.manifest.base_upto
    }

    /// The number of the next commit.
    pub fn next_seq(&self) -> SeqNo {
        self.manifest.next.max(self.head.seq().next())
    }

    /// The files that it needs.
    pub fn files(&self) -> FileSet {
        self.manifest.files(self.next_seq())
    }

    /// How many commits the manifest does not know of.
    pub fn unrecorded(&self) -> u64 {
        self.next_seq().0 - self.manifest.next.0
    }

    /// The places of the kept versions in the history. The first commit has place 1.
    pub fn ordinals(&self) -> Range<u64> {
        self.oldest().ordinal().max(1)..self.head.ordinal() + 1
    }

    /// The sums over the versions that were cleaned up, and are not yet in the base.
    pub fn unabsorbed(&self) -> RunningTotals {
        self.oldest().position.totals - self.base_upto().position.totals
    }

    /// The sums over the versions of these runs.
    pub fn totals(&self, runs: Range<usize>) -> RunningTotals {
        self.position_before(runs.end).totals - self.position_before(runs.start).totals
    }

    /// The runs that hold a version up to the file `last`.
    #[inline]
    pub fn runs_upto(&self, last: SeqNo) -> &[Arc<Run>] {
        if last >= self.head.seq() {
            return &self.runs;
        }
        &self.runs[..self.runs.partition_point(|run| run.first() <= last)]
    }

    /// The update file of a kept version.
    pub fn seq_of(&self, version: Version) -> Result<SeqNo> {
        let (oldest, head) = (self.oldest(), &self.head);
        if let Some(end) = [oldest, head].into_iter().find(|end| end.version() == version) {
            return Ok(end.seq());
        }
        let mut file = None;
        if (oldest.version()..head.version()).contains(&version) {
            self.check_open()?;
            let index = self.runs.partition_point(|run| run.last().version < version);
            file = match self.runs.get(index) {
                Some(run) if run.last().version == version || self.is_gapless(index) => {
                    let file = run.last().seq.0.checked_sub(run.last().version - version);
                    file.map(SeqNo).filter(|file| *file >= run.first())
                }
                Some(run) if run.is_index() => run.file.seq_of(version)?,
                _ => None,
            };
        }
        file.ok_or_else(|| self.unknown(version))
    }

    /// The id of the version with this update file, which must be a kept one.
    pub fn version_of(&self, file: SeqNo) -> Result<Version> {
        let index = self.runs.partition_point(|run| run.last().seq < file);
        match self.runs.get(index).filter(|run| run.first() <= file && self.is_gapless(index)) {
            Some(run) => Ok(run.last().version - (run.last().seq.0 - file.0)),
            None => Ok(self.commit_with_seq(file)?.version()),
        }
    }

    /// Whether a run's ids and its file numbers both go up by one, so that each gives the other.
    fn is_gapless(&self, index: usize) -> bool {
        let (before, run) = (self.position_before(index), &self.runs[index]);
        let count = (run.last().totals - before.totals).versions;
        // The first version's id may be 0, as that of the empty one before it is.
        let first_id = match run.file.role {
            FileRole::Index { versions: [first, _], .. } if before.seq == SeqNo::EMPTY => first,
            _ => before.version.saturating_add(1),
        };
        run.last().version.checked_sub(first_id) == count.checked_sub(1)
            && run.last().seq.0 - run.first().0 + 1 == count
    }

    fn position_before(&self, run: usize) -> CommitPosition {
        self.runs[..run].last().map_or(self.base_upto().position, |run| run.last())
    }

    pub fn unknown(&self, version: Version) -> Error {
        Error::UnknownVersion {
            version,
            oldest: self.oldest().version(),
            head: self.head.version(),
        }
    }

    /// The last version from `base_upto` on for which `holds`, given that it holds up to some point.
    pub fn last_commit_where(
        &self,
        holds: impl Fn(&CommitMeta) -> bool,
    ) -> Result<Option<CommitMeta>> {
        if holds(&self.head) {
            return Ok(Some(self.head.clone()));
        }
        self.check_open()?;
        for run in self.runs.iter().rev() {
            let found =
                run.file.last_commit_where(|meta| meta.seq() <= run.last().seq && holds(meta))?;
            if let Some(meta) = found.filter(|meta| meta.seq() >= run.first()) {
                return Ok(Some(meta));
            }
        }
        Ok(Some(self.base_upto().clone()).filter(holds))
    }

    /// The version with this update file, which must be `base_upto` or a later one.
    pub fn commit_with_seq(&self, file: SeqNo) -> Result<CommitMeta> {
        self.commit_with(file.0, |file, _| file.0)
    }

    /// The version at this place in the history, which must be that of `base_upto` or a later one.
    pub fn commit_with_ordinal(&self, ordinal: u64) -> Result<CommitMeta> {
        self.commit_with(ordinal, |_, ordinal| ordinal)
    }

    fn commit_with(&self, wanted: u64, key: impl Fn(SeqNo, u64) -> u64) -> Result<CommitMeta> {
        let of = |meta: &CommitMeta| key(meta.seq(), meta.ordinal());
        let known = [&self.head, self.oldest(), self.base_upto()];
        if let Some(meta) = known.into_iter().find(|meta| of(meta) == wanted) {
            return Ok(meta.clone());
        }
        self.check_open()?;
        let index = self
            .runs
            .partition_point(|run| key(run.last().seq, run.last().totals.versions) < wanted);
        let Some(run) = self.runs.get(index) else {
            return Err(Error::corrupt(
                self.store_dir.dir.path(MANIFEST),
                "no file covers a kept version",
            ));
        };
        let meta = run.file.last_commit_where(|meta| of(meta) <= wanted)?;
        meta.filter(|meta| of(meta) == wanted)
            .ok_or_else(|| run.file.source.corrupt("it lacks a version"))
    }

    /// Fails if the head's update file is damaged, also when an index stands in for it.
    pub(super) fn check_head(&self) -> Result<()> {
        if self.runs.last().is_some_and(|run| run.is_index()) {
            self.store_dir.open(
                names::update(self.head.seq()),
                self.head.id,
                crate::fs::MappingPriority::Keys,
            )?;
        }
        Ok(())
    }
}
