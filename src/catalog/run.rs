//! A run: the one key table that holds the keys of some consecutive versions.

use std::sync::Arc;

use super::names;
use crate::error::Result;
use crate::fs::MappingPriority;
use crate::pack::UpdateFile;
use crate::table::wire::{Decoder, Encode};
use crate::table::{
    CommitMeta, CommitPosition, DataFile, FileRole, KeyTable, Memtable, SeqNo, SeqRange,
    SmallCommit, SmallRows, StoreDir,
};

/// A memtable that follows no full one has room for this many rows at most.
const FIRST_MEMTABLE_ROWS: usize = 256;

/// What a manifest says about some consecutive versions: their index file, or that they have none
/// and are read from their update files.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct RunRecord {
    pub is_index: bool,
    /// The index file's id, or else the last version's fingerprint.
    pub id: u128,
    pub first: SeqNo,
    /// Rows after this version were rolled back.
    pub last: CommitPosition,
}

impl RunRecord {
    pub fn encode(&self, out: &mut Vec<u8>) {
        out.number(self.is_index.into()).id(self.id).number(self.first.0);
        self.last.encode(out);
    }

    pub fn decode(input: &mut Decoder) -> Option<Self> {
        let (is_index, id, first) = (input.flag()?, input.id()?, SeqNo::decode(input)?);
        let last = CommitPosition::decode(input)?;
        (first <= last.seq).then_some(Self { is_index, id, first, last })
    }
}

/// The keys of one commit.
#[derive(Clone, Debug)]
pub(crate) enum CommitRows {
    /// Its update file, which is a run by itself.
    File(Arc<DataFile>),
    /// Rows for a memtable.
    Small(Arc<SmallCommit>),
}

impl CommitRows {
    pub fn of(update: UpdateFile) -> Result<Self> {
        if update.is_small() {
            return Ok(Self::Small(Arc::new(
                SmallRows::read(&update.data)?.into_commit(update.role.meta),
            )));
        }
        Ok(Self::File(Arc::new(update.data)))
    }
}

/// An index, a memtable, or one update file. Only its rows from `first` to `last` count.
#[derive(Clone, Debug)]
pub(crate) struct Run {
    table: KeyTable,
    /// Only an index with a file of its own is listed as one.
    record: RunRecord,
}

impl Run {
    /// Adds a commit to `runs`, which end at its parent. A small one joins the last memtable if
    /// it can. `memtable_rows` is the size of the largest.
    pub fn push(
        runs: &mut Vec<Arc<Self>>,
        meta: &CommitMeta,
        rows: &CommitRows,
        seed: u64,
        memtable_rows: usize,
    ) {
        let mut record =
            RunRecord { is_index: false, id: meta.id, first: meta.seq(), last: meta.position };
        let table = match rows {
            CommitRows::File(file) => KeyTable::File(Arc::clone(file)),
            CommitRows::Small(commit) => {
                let growing = runs.last().filter(|run| run.last().seq.next() == meta.seq());
                let growing = growing
                    .and_then(|run| run.table.as_memtable().filter(|it| it.first() == run.first()));
                KeyTable::Memory(match growing.cloned() {
                    Some(memtable) if memtable.add(commit) => {
                        runs.pop();
                        record.first = memtable.first();
                        memtable
                    }
                    Some(full) => Arc::new(Memtable::new(
                        seed,
                        memtable_rows.min(16 * full.capacity()),
                        commit,
                    )),
                    None => Arc::new(Memtable::new(
                        seed,
                        memtable_rows.min(FIRST_MEMTABLE_ROWS),
                        commit,
                    )),
                })
            }
        };
        runs.push(Arc::new(Self { table, record }));
    }

    pub fn open_index(store_dir: &StoreDir, record: RunRecord) -> Result<Self> {
        let file = store_dir.open(names::index(record.id), record.id, MappingPriority::Keys)?;
        if !matches!(file.role, FileRole::Index { seqs, .. } if record.last.seq <= seqs[1]) {
            return Err(file.source.corrupt("it does not cover the versions that it should"));
        }
        Ok(Self { table: KeyTable::File(Arc::new(file)), record })
    }

    /// The index `file`, made from `inputs`. One that is not `saved` has no file of its own.
    pub fn index(file: Arc<DataFile>, inputs: &[Arc<Self>], saved: bool) -> Self {
        let last = inputs[inputs.len() - 1].record;
        debug_assert!(saved || !last.is_index, "an index in memory stands for update files only");
        let id = if saved { file.id() } else { last.id };
        let record = RunRecord { is_index: saved, id, first: inputs[0].first(), last: last.last };
        Self { table: KeyTable::File(file), record }
    }

    #[inline]
    pub fn table(&self) -> &KeyTable {
        &self.table
    }

    pub fn record(&self) -> RunRecord {
        self.record
    }

    #[inline]
    pub fn first(&self) -> SeqNo {
        self.record.first
    }

    #[inline]
    pub fn last(&self) -> CommitPosition {
        self.record.last
    }

    /// The commits whose rows count, for a reader at the commit `last`.
    #[inline]
    pub fn seq_range(&self, last: SeqNo) -> SeqRange {
        SeqRange { first: self.first(), last: last.min(self.last().seq) }
    }

    /// Whether this is an index, in memory or with a file of its own.
    pub fn is_index(&self) -> bool {
        self.table.as_file().is_some_and(|file| file.as_update().is_none())
    }

    /// Whether this is an index with a file of its own.
    pub fn is_saved_index(&self) -> bool {
        self.record.is_index
    }

    /// Whether its keys are read from a pack.
    pub fn is_update_file(&self) -> bool {
        self.table.as_file().is_some_and(|file| file.as_update().is_some())
    }

    /// This run of one update file, read from `file`, which is a copy of it.
    pub fn moved_to(&self, file: DataFile) -> Self {
        Self { table: KeyTable::File(Arc::new(file)), record: self.record }
    }

    /// This run without the versions after `last`.
    pub fn until(&self, last: &CommitMeta) -> Self {
        let id = if self.record.is_index { self.record.id } else { last.id };
        Self {
            table: self.table.clone(),
            record: RunRecord { id, last: last.position, ..self.record },
        }
    }

    /// This run without the commits before `first`.
    pub fn since(&self, first: SeqNo) -> Self {
        Self { table: self.table.clone(), record: RunRecord { first, ..self.record } }
    }
}
