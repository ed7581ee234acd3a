//! The keys of a `Bulk`: sorted in memory while they fit, and in temporary files after that.

use std::sync::Arc;

use super::sort_buffer::{SortBuffer, Visit};
use crate::batch::OpIndex;
use crate::error::{BoxedResult, Error, Result};
use crate::fs::{FileWriter, MappingPriority, TEMP_FOLDER, TempFile, WriteMode};
use crate::persist::CatalogWriter;
use crate::span::KeySpan;
use crate::table::{self, Direction, Entry, FileRole, KeyTable, Merge, SeqNo};
use crate::task::Task;

/// This many spill files of one size merge into one of the next, which bounds how many are open.
const FAN_IN: usize = 64;

#[derive(Debug)]
struct SpillFile {
    temp: TempFile,
    id: u128,
    level: u32,
}

/// Takes keys with their entries in any order, and gives the last entry of each in key order.
#[derive(Debug, Default)]
pub(crate) struct ExternalSorter {
    pending: SortBuffer,
    /// The keys before those, while they are sorted and written.
    sorting: Task<Result<(SpillFile, SortBuffer)>>,
    /// Oldest first.
    files: Vec<SpillFile>,
    has_spilled: bool,
}

impl ExternalSorter {
    /// The index of the next operation.
    pub fn next_op(&self) -> OpIndex {
        self.pending.next_op()
    }

    #[inline(always)]
    pub fn push(
        &mut self,
        catalog_writer: &CatalogWriter,
        prefix: &[u8],
        key: &[u8],
        entry: Entry,
    ) -> BoxedResult<()> {
        self.pending.push(prefix, key, entry);
        if self.pending.bytes() >= catalog_writer.tuning().spill_bytes {
            self.flush(catalog_writer, catalog_writer.tuning().threads)?;
        }
        Ok(())
    }

    /// Visits the last entry of each key, in key order, with its index.
    pub fn drain(
        mut self,
        catalog_writer: &CatalogWriter,
        mut visit: impl FnMut(&[u8], OpIndex, Entry) -> BoxedResult<()>,
    ) -> BoxedResult<()> {
        let visit = &mut visit;
        if !self.has_spilled {
            return self.pending.visit_sorted(visit);
        }
        self.flush(catalog_writer, false)?;
        drop(self.pending);
        visit_files(catalog_writer, &self.files, visit)
    }

    #[inline(never)]
    fn flush(&mut self, catalog_writer: &CatalogWriter, on_thread: bool) -> Result<()> {
        let mut next = SortBuffer::default();
        if let Some(sorted) = self.sorting.wait() {
            let (file, spare) = sorted?;
            self.add_file(catalog_writer, file)?;
            next = spare;
        }
        next.restart_at(self.next_op());
        self.has_spilled = true;
        let (full, write) =
            (std::mem::replace(&mut self.pending, next), writing(catalog_writer, 0)?);
        let sort = move || Ok((write(&|visit| full.visit_sorted(visit))?, full));
        if on_thread {
            return self
                .sorting
                .start(sort)
                .map_err(|error| Error::io(catalog_writer.dir().root(), error));
        }
        self.add_file(catalog_writer, sort()?.0)
    }

    fn add_file(&mut self, catalog_writer: &CatalogWriter, file: SpillFile) -> Result<()> {
        self.files.push(file);
        while let Some(inputs) =
            self.files.last_chunk::<FAN_IN>().filter(|last| last[0].level == last[FAN_IN - 1].level)
        {
            let write = writing(catalog_writer, inputs[0].level + 1)?;
            let merged = write(&|visit| visit_files(catalog_writer, inputs, visit))?;
            self.files.splice(self.files.len() - FAN_IN.., [merged]);
        }
        Ok(())
    }
}

type Rows<'a> = &'a dyn Fn(Visit) -> BoxedResult<()>;

/// Starts a spill file. The result writes its rows, and can do so on another thread.
fn writing(
    catalog_writer: &CatalogWriter,
    level: u32,
) -> Result<impl FnOnce(Rows) -> Result<SpillFile> + use<>> {
    let (dir, tuning) = (catalog_writer.dir().clone(), catalog_writer.tuning());
    let (id, identity) = (dir.random()?, catalog_writer.published().peek().manifest.identity);
    let sink = FileWriter::new(&dir, TEMP_FOLDER, tuning.buffer_bytes, tuning.spill_bytes as u64);
    let mut writer = table::DataFileWriter::new(
        sink.with_mode(WriteMode::Scratch),
        id,
        identity,
        tuning.partition_rows,
    )?;
    Ok(move |rows: Rows| {
        // A spill file belongs to no commit, so the column of sequence numbers is free for the index.
        rows(&mut |key, op, entry| writer.add(key, Entry { seq: SeqNo(op.0), ..entry }))?;
        Ok(SpillFile {
            temp: writer.finish(FileRole::Spill)?.into_file(&dir, TEMP_FOLDER)?.0,
            id,
            level,
        })
    })
}

fn visit_files(
    catalog_writer: &CatalogWriter,
    files: &[SpillFile],
    visit: Visit,
) -> BoxedResult<()> {
    let open = |file: &SpillFile| {
        catalog_writer
            .store_dir()
            .open(file.temp.name().to_owned(), file.id, MappingPriority::Keys)
            .map(|file| KeyTable::File(Arc::new(file)))
    };
    let files: Vec<KeyTable> = files.iter().rev().map(open).collect::<Result<_>>()?;
    let mut merge = Merge::new(files, &KeySpan::users(), Direction::Forward)?;
    loop {
        let mut newest = None;
        merge.next(|_, cursor| {
            newest.get_or_insert(cursor.row().newest);
            Ok(())
        })?;
        let Some(entry) = newest else { return Ok(()) };
        visit(merge.key(), OpIndex(entry.seq.0), Entry { seq: SeqNo::EMPTY, ..entry })?;
    }
}
