//! A run: the one file that holds the keys of some consecutive versions.

use std::borrow::Cow;
use std::sync::Arc;

use super::names;
use super::store_dir::StoreDir;
use super::value_files::ValueFileCache;
use crate::error::{BoxedResult, Result};
use crate::fs::{FileReader, MappingPriority};
use crate::table::wire::{Decoder, Encode};
use crate::table::{CommitMeta, CommitPosition, DataFile, Entry, FileRole, SeqNo, SeqRange};

/// What a manifest says about a run.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct RunRecord {
    pub is_index: bool,
    pub id: u128,
    pub first: SeqNo,
    /// Rows after this version were rolled back.
    pub last: CommitPosition,
}

impl RunRecord {
    pub fn of_update(meta: &CommitMeta) -> Self {
        Self { is_index: false, id: meta.id, first: meta.seq(), last: meta.position }
    }

    pub fn name(&self) -> String {
        if self.is_index { names::index(self.id) } else { names::update(self.first) }
    }

    pub fn encode(&self, out: &mut Vec<u8>) {
        out.number(self.is_index.into()).id(self.id).number(self.first.0);
        self.last.encode(out);
    }

    pub fn decode(input: &mut Decoder) -> Option<Self> {
        let (is_index, id, first) = (input.flag()?, input.id()?, SeqNo::decode(input)?);
        let last = CommitPosition::decode(input)?;
        (first == last.seq || is_index && first < last.seq).then_some(Self {
            is_index,
            id,
            first,
            last,
        })
    }
}

/// An update file of the tail, or an index.
#[derive(Clone, Debug)]
pub(crate) struct Run {
    pub file: Arc<DataFile>,
    pub record: RunRecord,
    /// Where an index finds its values.
    values: Option<Arc<ValueFileCache>>,
    /// For an index that is only in memory: the update files that a manifest lists in its place.
    parts: Option<Vec<RunRecord>>,
}

impl Run {
    pub fn update(file: DataFile, meta: &CommitMeta) -> Self {
        Self { file: Arc::new(file), record: RunRecord::of_update(meta), values: None, parts: None }
    }

    pub fn open(store_dir: &StoreDir, record: RunRecord) -> Result<Self> {
        let file = store_dir.open(record.name(), record.id, MappingPriority::Keys)?;
        let fits = match &file.role {
            FileRole::Update(update) => !record.is_index && update.meta.position == record.last,
            FileRole::Index { files, .. } => record.is_index && record.last.seq <= files[1],
            _ => false,
        };
        if !fits {
            return Err(file.source.corrupt("it does not cover the versions that it should"));
        }
        let files = SeqRange { first: record.first, last: record.last.seq };
        let values = record.is_index.then(|| Arc::new(ValueFileCache::new(files)));
        Ok(Self { file: Arc::new(file), record, values, parts: None })
    }

    /// The index `file`, made from the versions of `inputs` that lie from `first` to `last`.
    pub fn index(
        file: DataFile,
        first: SeqNo,
        last: CommitPosition,
        inputs: &[Arc<Self>],
        saved: bool,
    ) -> Self {
        let values = ValueFileCache::new(SeqRange { first, last: last.seq });
        inputs
            .iter()
            .filter_map(|input| input.values.as_ref())
            .for_each(|open| values.inherit(open));
        let record = RunRecord { is_index: true, id: file.id(), first, last };
        let parts =
            (!saved).then(|| inputs.iter().flat_map(|input| input.records()).copied().collect());
        Self { file: Arc::new(file), record, values: Some(Arc::new(values)), parts }
    }

    #[inline]
    pub fn first(&self) -> SeqNo {
        self.record.first
    }

    #[inline]
    pub fn last(&self) -> CommitPosition {
        self.record.last
    }

    /// The files whose rows count, for a reader at the file `last`.
    #[inline]
    pub fn seq_range(&self, last: SeqNo) -> SeqRange {
        SeqRange { first: self.first(), last: last.min(self.last().seq) }
    }

    pub fn is_index(&self) -> bool {
        self.record.is_index
    }

    /// Whether this is an index with a file of its own.
    pub fn is_saved_index(&self) -> bool {
        self.is_index() && self.parts.is_none()
    }

    /// What stands for this run in a manifest.
    pub fn records(&self) -> &[RunRecord] {
        self.parts.as_deref().unwrap_or(std::slice::from_ref(&self.record))
    }

    /// This run without the versions after `last`.
    pub fn until(&self, last: CommitPosition) -> Self {
        let mut run = self.clone();
        run.record.last = last;
        run.parts.iter_mut().for_each(|parts| parts.retain(|part| part.first <= last.seq));
        run.closing_others()
    }

    /// This run without the files before `first`.
    pub fn since(&self, first: SeqNo) -> Self {
        let mut run = self.clone();
        run.record.first = first;
        run.parts.iter_mut().for_each(|parts| parts.retain(|part| part.first >= first));
        run.closing_others()
    }

    /// Lets go of the files outside the run, since a deleted file keeps its space while it is open.
    fn closing_others(mut self) -> Self {
        self.values = self.values.as_ref().map(|open| {
            let values = ValueFileCache::new(self.seq_range(self.last().seq));
            values.inherit(open);
            Arc::new(values)
        });
        self
    }

    /// The file that holds the value of one of this run's entries.
    #[inline]
    pub fn source(
        &self,
        store_dir: &StoreDir,
        entry: &Entry,
    ) -> BoxedResult<Cow<'_, Arc<FileReader>>> {
        match (self.opened_source(entry), &self.values) {
            (None, Some(values)) => values.open(store_dir, entry.seq),
            (source, _) => Ok(Cow::Borrowed(source.unwrap_or(&self.file.source))),
        }
    }

    /// The same, if it is already open.
    #[inline]
    pub fn opened_source(&self, entry: &Entry) -> Option<&Arc<FileReader>> {
        self.values.as_ref().map_or(Some(&self.file.source), |values| values.opened(entry.seq))
    }
}
