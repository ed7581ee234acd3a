//! Finding a catalog's versions: by id, by sequence number, or by their place in the history.

use super::names::MANIFEST;
use super::state::Catalog;
use crate::error::{Error, Result};
use crate::table::{CommitMeta, FileRole, SeqNo};
use crate::version::Version;

impl Catalog {
    /// The sequence number of a kept version.
    pub fn seq_of(&self, version: Version) -> Result<SeqNo> {
        let (oldest, head) = (self.oldest(), &self.head);
        if let Some(end) = [oldest, head].into_iter().find(|end| end.version() == version) {
            return Ok(end.seq());
        }
        let mut seq = None;
        if (oldest.version()..head.version()).contains(&version) {
            self.check_open()?;
            let index = self.runs.partition_point(|run| run.last().version < version);
            seq = match self.runs.get(index) {
                Some(run) if run.last().version == version || self.is_gapless(index) => {
                    let seq = run.last().seq.0.checked_sub(run.last().version - version);
                    seq.map(SeqNo).filter(|seq| *seq >= run.first())
                }
                Some(run) => run.table().seq_of(version)?,
                None => None,
            };
        }
        seq.ok_or_else(|| self.unknown(version))
    }

    /// The id of the version with this sequence number, which must be a kept one.
    pub fn version_of(&self, seq: SeqNo) -> Result<Version> {
        let index = self.runs.partition_point(|run| run.last().seq < seq);
        match self.runs.get(index).filter(|run| run.first() <= seq && self.is_gapless(index)) {
            Some(run) => Ok(run.last().version - (run.last().seq.0 - seq.0)),
            None => Ok(self.commit_with_seq(seq)?.version()),
        }
    }

    /// Whether a run's ids and its sequence numbers both go up by one, so that each gives the other.
    fn is_gapless(&self, index: usize) -> bool {
        let (before, run) = (self.position_before(index), &self.runs[index]);
        let count = (run.last().totals - before.totals).versions;
        // The first version's id may be 0, as that of the empty one before it is.
        let first_id = match run.table().as_file().map(|file| &file.role) {
            Some(FileRole::Index { versions: [first, _], .. }) if before.seq == SeqNo::EMPTY => {
                *first
            }
            _ => before.version.saturating_add(1),
        };
        run.last().version.checked_sub(first_id) == count.checked_sub(1)
            && run.last().seq.0 - run.first().0 + 1 == count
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
            let found = run
                .table()
                .last_commit_where(|meta| meta.seq() <= run.last().seq && holds(meta))?;
            if let Some(meta) = found.filter(|meta| meta.seq() >= run.first()) {
                return Ok(Some(meta));
            }
        }
        Ok(Some(self.base_upto().clone()).filter(holds))
    }

    /// The version with this sequence number, which must be `base_upto` or a later one.
    pub fn commit_with_seq(&self, seq: SeqNo) -> Result<CommitMeta> {
        self.commit_with(seq.0, |seq, _| seq.0)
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
        let meta = run.table().last_commit_where(|meta| of(meta) <= wanted)?;
        meta.filter(|meta| of(meta) == wanted)
            .ok_or_else(|| Error::corrupt(self.path_of(run), "it lacks a version"))
    }
}
