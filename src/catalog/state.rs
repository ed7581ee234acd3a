//! The catalog: every kept version, and the files that hold it.

use std::borrow::Cow;
use std::ops::Range;
use std::path::PathBuf;
use std::sync::{Arc, Weak};

use super::base::Base;
use super::generation::Pin;
use super::manifest::Manifest;
use super::names;
use super::run::Run;
use crate::error::{BoxedResult, Error, Result};
use crate::fs::{FileReader, Mode};
use crate::pack::{PackAddress, PackList, PackNo, UpdateFile};
use crate::table::{CommitMeta, CommitPosition, Entry, RunningTotals, SeqNo, SeqRange, StoreDir};

/// A manifest, and the commits since. Once shared it never changes.
#[derive(Clone, Debug)]
pub(crate) struct Catalog {
    pub store_dir: Arc<StoreDir>,
    /// Its `head`, `runs`, `packs`, `live` and next numbers lag behind until [`Catalog::record`].
    pub manifest: Arc<Manifest>,
    /// Where the keys are, oldest first. They cover the versions after `manifest.base_upto`.
    pub runs: Vec<Arc<Run>>,
    /// Where the values of those versions are.
    pub packs: PackList,
    /// The number of the next pack of the commit log.
    pub next_pack: PackNo,
    pub head: CommitMeta,
    /// The most rows in a memtable.
    pub memtable_rows: usize,
    /// Keeps the files from being deleted. A closed handle's catalog has none, and no open file.
    pin: Option<Arc<Pin>>,
}

/// A file that a catalog needs. Only a pack can be longer, and can come again with a larger `len`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct DataFileRef {
    pub name: String,
    pub id: u128,
    pub len: u64,
    /// For a pack or an update file of format 1.
    pub first_commit: Option<SeqNo>,
}

impl DataFileRef {
    /// No manifest knows how long such a file was written, so its `len` is short if the file is.
    pub fn is_of_format1(&self) -> bool {
        self.first_commit.is_some_and(|seq| PackAddress::Format1(seq).name() == self.name)
    }
}

impl Catalog {
    /// The catalog of `manifest`, whose runs have yet to be added.
    pub(super) fn without_runs(
        store_dir: Arc<StoreDir>,
        manifest: Arc<Manifest>,
        memtable_rows: usize,
        pin: Pin,
    ) -> Self {
        Self {
            store_dir,
            runs: Vec::new(),
            packs: manifest.packs.clone(),
            next_pack: manifest.next_pack,
            head: manifest.head.clone(),
            manifest,
            memtable_rows,
            pin: Some(Arc::new(pin)),
        }
    }

    /// What holds this catalog's generation, for as long as any catalog of it lives.
    pub fn pin(&self) -> Weak<Pin> {
        self.pin.as_ref().map(Arc::downgrade).unwrap_or_default()
    }

    /// Starts the next generation, which nobody holds yet.
    pub fn next_generation(&mut self) {
        Arc::make_mut(&mut self.manifest).generation += 1;
        self.pin = Some(Arc::default());
    }

    pub(super) fn unpin(&mut self) {
        self.pin = None;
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

    /// The sequence number of the next commit.
    pub fn next_seq(&self) -> SeqNo {
        self.manifest.next.max(self.head.seq().next())
    }

    /// The files that it needs beside its manifest. It must be recorded.
    pub fn data_files(&self) -> Result<Vec<DataFileRef>> {
        let format1 = self.format1_commits().map(|seq| {
            let (name, id) = (self.packs.address_of(seq).name(), self.commit_with_seq(seq)?.id);
            let len = self.store_dir.dir.file(&name, Mode::Read)?.len()?;
            Ok(DataFileRef { name, id, len, first_commit: Some(seq) })
        });
        let packs = self.packs.iter().map(|pack| {
            let record = pack.record();
            Ok(DataFileRef {
                name: record.address.name(),
                id: record.id.into(),
                len: record.file_len(),
                first_commit: Some(record.first),
            })
        });
        let indexes = self
            .runs
            .iter()
            .filter(|run| run.is_saved_index())
            .filter_map(|run| run.table().as_file());
        let indexes = indexes.map(|file| {
            Ok(DataFileRef {
                name: names::index(file.id()),
                id: file.id(),
                len: file.source.len(),
                first_commit: None,
            })
        });
        let base = self.base().files().map(|file| {
            Ok(DataFileRef {
                name: names::base(file.id),
                id: file.id,
                len: file.len,
                first_commit: None,
            })
        });
        format1.chain(packs).chain(indexes).chain(base).collect()
    }

    /// The commits that lie in files of format 1 which are not listed as packs.
    pub fn format1_commits(&self) -> impl DoubleEndedIterator<Item = SeqNo> {
        self.commits_in(SeqRange { first: SeqNo::EMPTY, last: self.packs.format1_upto().seq })
    }

    /// The commits within `range` that are neither rolled back nor in the base.
    pub fn commits_in(&self, range: SeqRange) -> impl DoubleEndedIterator<Item = SeqNo> {
        let mut recorded = self.manifest.live.iter();
        recorded.advance_to(range.first.0);
        recorded.advance_back_to(range.last.0);
        let unrecorded = self.manifest.next.max(range.first).0
            ..self.next_seq().0.min(range.last.0.saturating_add(1));
        recorded.chain(unrecorded).map(SeqNo)
    }

    /// Opens the update file of a commit after `base_upto`.
    pub fn open_update(&self, seq: SeqNo) -> Result<UpdateFile> {
        self.packs.open_update(&self.store_dir, self.manifest.identity, seq, false)
    }

    /// The file that holds the value of a run's entry, and the entry with its offset in that file.
    #[inline]
    pub fn locate(&self, entry: Entry) -> BoxedResult<(Cow<'_, FileReader>, Entry)> {
        let (source, start) = self.packs.locate(&self.store_dir, entry.seq)?;
        Ok((source, Entry { offset: entry.offset.saturating_add(start), ..entry }))
    }

    /// The same, if it takes no system call.
    #[inline]
    pub fn locate_opened(&self, entry: Entry) -> Option<(&FileReader, Entry)> {
        let (source, start) = self.packs.locate_opened(entry.seq)?;
        Some((source, Entry { offset: entry.offset.saturating_add(start), ..entry }))
    }

    /// The sums over the versions whose update files are kept.
    pub fn history(&self) -> RunningTotals {
        self.head.position.totals - self.base_upto().position.totals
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

    /// The runs that hold a version up to the commit `last`.
    #[inline]
    pub fn runs_upto(&self, last: SeqNo) -> &[Arc<Run>] {
        if last >= self.head.seq() {
            return &self.runs;
        }
        &self.runs[..self.runs.partition_point(|run| run.first() <= last)]
    }

    /// The version before the run with this index.
    pub fn position_before(&self, run: usize) -> CommitPosition {
        self.runs[..run].last().map_or(self.base_upto().position, |run| run.last())
    }

    /// The file to name when a run is damaged.
    pub fn path_of(&self, run: &Run) -> PathBuf {
        let pack = || self.store_dir.dir.path(&self.packs.address_of(run.last().seq).name());
        run.table().as_file().map_or_else(pack, |file| file.source.path())
    }
}
