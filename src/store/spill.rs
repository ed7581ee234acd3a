//! The keys of a `Bulk`: sorted in memory while they fit, and in temporary files after that.

use std::sync::Arc;

use super::pending::{Pending, Visit};
use crate::catalog::Keeper;
use crate::error::{Error, Fast, Result};
use crate::fs::{Manner, Rank, Sink, TempFile};
use crate::span::Span;
use crate::table::{self, DataFile, Direction, Entry, FileNo, Merge, Role};
use crate::task::Task;

/// This many spill files of one size merge into one of the next, which bounds how many are open.
const FAN_IN: usize = 64;

#[derive(Debug)]
struct SpillFile {
    temp: TempFile,
    id: u128,
    level: u32,
}

/// Keys with their entries. The file number of an entry is its place among all operations.
#[derive(Debug, Default)]
pub(super) struct Spill {
    pending: Pending,
    /// The keys before those, while they are sorted and written.
    sorting: Task<Result<(SpillFile, Pending)>>,
    /// Oldest first.
    files: Vec<SpillFile>,
    has_spilled: bool,
}

impl Spill {
    /// How many keys have been pushed.
    pub fn count(&self) -> u64 {
        self.pending.next_place()
    }

    #[inline(always)]
    pub fn push(&mut self, keeper: &Keeper, prefix: &[u8], key: &[u8], entry: Entry) -> Fast<()> {
        self.pending.push(prefix, key, entry);
        if self.pending.bytes() >= keeper.tuning.spill_bytes {
            self.flush(keeper, keeper.tuning.threads)?;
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
        if !self.has_spilled {
            return self.pending.visit_sorted(visit);
        }
        self.flush(keeper, false)?;
        drop(self.pending);
        visit_files(keeper, &self.files, visit)
    }

    #[inline(never)]
    fn flush(&mut self, keeper: &Keeper, on_thread: bool) -> Result<()> {
        let mut next = Pending::default();
        if let Some(sorted) = self.sorting.wait() {
            let (file, spare) = sorted?;
            self.add_file(keeper, file)?;
            next = spare;
        }
        next.restart_at(self.count());
        self.has_spilled = true;
        let (full, write) = (std::mem::replace(&mut self.pending, next), writing(keeper, 0)?);
        let sort = move || Ok((write(&|visit| full.visit_sorted(visit))?, full));
        if on_thread {
            return self.sorting.start(sort).map_err(|error| Error::io(keeper.dir().root(), error));
        }
        self.add_file(keeper, sort()?.0)
    }

    fn add_file(&mut self, keeper: &Keeper, file: SpillFile) -> Result<()> {
        self.files.push(file);
        while let Some(inputs) =
            self.files.last_chunk::<FAN_IN>().filter(|last| last[0].level == last[FAN_IN - 1].level)
        {
            let write = writing(keeper, inputs[0].level + 1)?;
            let merged = write(&|visit| visit_files(keeper, inputs, visit))?;
            self.files.splice(self.files.len() - FAN_IN.., [merged]);
        }
        Ok(())
    }
}

type Rows<'a> = &'a dyn Fn(Visit) -> Fast<()>;

/// Starts a spill file. The result writes its rows, and can do so on another thread.
fn writing(keeper: &Keeper, level: u32) -> Result<impl FnOnce(Rows) -> Result<SpillFile> + use<>> {
    let (dir, tuning) = (keeper.dir().clone(), &keeper.tuning);
    let (id, lineage) = (dir.random()?, keeper.current.peek().manifest.lineage);
    let sink = Sink::new(&dir, tuning.buffer_bytes, tuning.spill_bytes as u64);
    let mut writer =
        table::Writer::new(sink.in_manner(Manner::Scratch), id, lineage, tuning.table_rows)?;
    Ok(move |rows: Rows| {
        rows(&mut |key, entry| writer.add(key, entry))?;
        Ok(SpillFile { temp: writer.finish(Role::Spill)?.into_file(&dir)?.0, id, level })
    })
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
