//! The keys of a `Bulk`: sorted in memory while they fit, and in temporary files after that.

use std::sync::Arc;

use super::order;
use crate::catalog::Keeper;
use crate::error::{Fast, Result};
use crate::fs::{Rank, Sink, TempFile};
use crate::span::Span;
use crate::table::{self, DataFile, Direction, Entry, FileNo, Merge, Role};

/// This many spill files of one size merge into one of the next, which bounds how many are open.
const FAN_IN: usize = 64;

#[derive(Debug)]
struct Pending {
    key_end: usize,
    entry: Entry,
}

#[derive(Debug)]
struct SpillFile {
    temp: TempFile,
    id: u128,
    level: u32,
}

/// Keys with their entries. The file number of an entry is its place among all operations.
#[derive(Debug, Default)]
pub(super) struct Spill {
    keys: Vec<u8>,
    pending: Vec<Pending>,
    /// Oldest first.
    files: Vec<SpillFile>,
    count: u64,
}

type Visit<'a> = &'a mut dyn FnMut(&[u8], Entry) -> Fast<()>;

impl Spill {
    /// How many keys have been pushed.
    pub fn count(&self) -> u64 {
        self.count
    }

    pub fn push(&mut self, keeper: &Keeper, prefix: &[u8], key: &[u8], entry: Entry) -> Fast<()> {
        self.keys.extend_from_slice(prefix);
        self.keys.extend_from_slice(key);
        self.pending.push(Pending {
            key_end: self.keys.len(),
            entry: Entry { file: FileNo(self.count), ..entry },
        });
        self.count += 1;
        if self.keys.len() + self.pending.len() * size_of::<Pending>() >= keeper.tuning.spill_bytes
        {
            self.flush(keeper)?;
        }
        Ok(())
    }

    /// Visits the last entry of each key, in key order, with its place.
    pub fn drain(
        mut self,
        keeper: &Keeper,
        mut visit: impl FnMut(&[u8], u64, Entry) -> Fast<()>,
    ) -> Fast<()> {
        let visit = &mut |key: &[u8], entry: Entry| {
            visit(key, entry.file.0, Entry { file: FileNo::EMPTY, ..entry })
        };
        if self.files.is_empty() {
            return self.visit_pending(visit);
        }
        self.flush(keeper)?;
        (self.keys, self.pending) = Default::default();
        visit_files(keeper, &self.files, visit)
    }

    fn flush(&mut self, keeper: &Keeper) -> Result<()> {
        let file = write(keeper, 0, |visit| self.visit_pending(visit))?;
        self.files.push(file);
        self.keys.clear();
        self.pending.clear();
        while let Some(inputs) =
            self.files.last_chunk::<FAN_IN>().filter(|last| last[0].level == last[FAN_IN - 1].level)
        {
            let merged =
                write(keeper, inputs[0].level + 1, |visit| visit_files(keeper, inputs, visit))?;
            self.files.splice(self.files.len() - FAN_IN.., [merged]);
        }
        Ok(())
    }

    fn visit_pending(&self, visit: Visit) -> Fast<()> {
        let start = |index: usize| {
            self.pending.get(index.wrapping_sub(1)).map_or(0, |before| before.key_end)
        };
        let key = |index: usize| &self.keys[start(index)..self.pending[index].key_end];
        order::last_of_each(self.pending.len(), key)
            .try_for_each(|index| visit(key(index), self.pending[index].entry))
    }
}

fn write(keeper: &Keeper, level: u32, rows: impl FnOnce(Visit) -> Fast<()>) -> Result<SpillFile> {
    let (dir, tuning) = (keeper.dir(), &keeper.tuning);
    let (id, lineage) = (dir.random()?, keeper.current.peek().manifest.lineage);
    let sink = Sink::new(dir, tuning.buffer_bytes, tuning.spill_bytes as u64);
    let mut writer = table::Writer::new(sink, id, lineage, tuning.table_rows)?;
    rows(&mut |key, entry| writer.add(key, entry))?;
    Ok(SpillFile { temp: writer.finish(Role::Spill)?.into_file(dir)?.0, id, level })
}

fn visit_files(keeper: &Keeper, files: &[SpillFile], visit: Visit) -> Fast<()> {
    let open = |file: &SpillFile| {
        keeper.place.open(file.temp.name().to_owned(), file.id, Rank::Keys).map(Arc::new)
    };
    let files: Vec<Arc<DataFile>> = files.iter().rev().map(open).collect::<Result<_>>()?;
    let mut merge = Merge::new(files, &Span::users(), Direction::Forward)?;
    loop {
        let mut newest = None;
        merge.next(|_, cursor| {
            newest.get_or_insert(cursor.row().newest);
            Ok(())
        })?;
        let Some(entry) = newest else { return Ok(()) };
        visit(merge.key(), entry)?;
    }
}
