//! A run: the one file that holds the keys of some consecutive versions.

use std::borrow::Cow;
use std::sync::Arc;

use super::names;
use super::place::Place;
use super::slots::Slots;
use crate::error::{Fast, Result};
use crate::fs::{Rank, Source};
use crate::table::wire::{Decoder, Encode};
use crate::table::{DataFile, Entry, FileNo, Mark, Role, Stamp, Window};

/// What a manifest says about a run.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct RunRecord {
    pub is_index: bool,
    pub id: u128,
    pub first: FileNo,
    /// Rows after this version were rolled back.
    pub last: Mark,
}

impl RunRecord {
    pub fn of_update(stamp: &Stamp) -> Self {
        Self { is_index: false, id: stamp.id, first: stamp.file(), last: stamp.mark }
    }

    pub fn name(&self) -> String {
        if self.is_index { names::index(self.id) } else { names::update(self.first) }
    }

    pub fn encode(&self, out: &mut Vec<u8>) {
        out.number(self.is_index.into()).id(self.id).number(self.first.0);
        self.last.encode(out);
    }

    pub fn decode(input: &mut Decoder) -> Option<Self> {
        let (is_index, id, first) = (input.flag()?, input.id()?, FileNo::decode(input)?);
        let last = Mark::decode(input)?;
        (first == last.file || is_index && first < last.file).then_some(Self {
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
    values: Option<Arc<Slots>>,
    /// For an index that is only in memory: the update files that a manifest lists in its place.
    parts: Option<Vec<RunRecord>>,
}

impl Run {
    pub fn update(file: DataFile, stamp: &Stamp) -> Self {
        Self {
            file: Arc::new(file),
            record: RunRecord::of_update(stamp),
            values: None,
            parts: None,
        }
    }

    pub fn open(place: &Place, record: RunRecord) -> Result<Self> {
        let file = place.open(record.name(), record.id, Rank::Keys)?;
        let fits = match &file.role {
            Role::Update(update) => !record.is_index && update.stamp.mark == record.last,
            Role::Index { files, .. } => record.is_index && record.last.file <= files[1],
            _ => false,
        };
        if !fits {
            return Err(file.source.corrupt("it does not cover the versions that it should"));
        }
        let files = Window { first: record.first, last: record.last.file };
        let values = record.is_index.then(|| Arc::new(Slots::new(files)));
        Ok(Self { file: Arc::new(file), record, values, parts: None })
    }

    /// The index `file`, made from the versions of `inputs` that lie from `first` to `last`.
    pub fn index(
        file: DataFile,
        first: FileNo,
        last: Mark,
        inputs: &[Arc<Self>],
        saved: bool,
    ) -> Self {
        let values = Slots::new(Window { first, last: last.file });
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
    pub fn first(&self) -> FileNo {
        self.record.first
    }

    #[inline]
    pub fn last(&self) -> Mark {
        self.record.last
    }

    /// The files whose rows count, for a reader at the file `last`.
    #[inline]
    pub fn window(&self, last: FileNo) -> Window {
        Window { first: self.first(), last: last.min(self.last().file) }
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
    pub fn until(&self, last: Mark) -> Self {
        let mut run = self.clone();
        run.record.last = last;
        run.parts.iter_mut().for_each(|parts| parts.retain(|part| part.first <= last.file));
        run.closing_others()
    }

    /// This run without the files before `first`.
    pub fn since(&self, first: FileNo) -> Self {
        let mut run = self.clone();
        run.record.first = first;
        run.parts.iter_mut().for_each(|parts| parts.retain(|part| part.first >= first));
        run.closing_others()
    }

    /// Lets go of the files outside the run, since a deleted file keeps its space while it is open.
    fn closing_others(mut self) -> Self {
        self.values = self.values.as_ref().map(|open| {
            let values = Slots::new(self.window(self.last().file));
            values.inherit(open);
            Arc::new(values)
        });
        self
    }

    /// The file that holds the value of one of this run's entries.
    #[inline]
    pub fn source(&self, place: &Place, entry: &Entry) -> Fast<Cow<'_, Arc<Source>>> {
        match (self.opened_source(entry), &self.values) {
            (None, Some(values)) => values.open(place, entry.file),
            (source, _) => Ok(Cow::Borrowed(source.unwrap_or(&self.file.source))),
        }
    }

    /// The same, if it is already open.
    #[inline]
    pub fn opened_source(&self, entry: &Entry) -> Option<&Arc<Source>> {
        self.values.as_ref().map_or(Some(&self.file.source), |values| values.opened(entry.file))
    }
}
