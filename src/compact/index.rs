//! Merging adjacent runs into one index.

use std::ops::Range;
use std::sync::Arc;

use super::job::Job;
use crate::catalog::{NewFile, Run, Urgency, names};
use crate::error::Result;
use crate::fs::{Output, Rank, Source};
use crate::span::Span;
use crate::table::{DataFile, Direction, Merge, Role, Window, Writer};

/// Where a small index goes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Home {
    MemoryIfSmall,
    Disk,
}

impl Job<'_> {
    /// Replaces these runs with one index, unless they change meanwhile.
    pub fn merge_runs(&self, range: Range<usize>, home: Home) -> Result<()> {
        let (catalog, keeper) = (&self.catalog, self.keeper);
        let (inputs, totals) = (&catalog.runs[range.clone()], catalog.totals(range.clone()));
        let (first, last) = (inputs[0].first(), inputs[inputs.len() - 1].last());
        let bytes = inputs.iter().map(|run| run.file.table_bytes()).sum::<u64>();
        let in_memory = home == Home::MemoryIfSmall
            && totals.versions < keeper.tuning.memory_index_versions
            && bytes < keeper.tuning.buffer_bytes as u64
            && !inputs.iter().any(|run| run.is_saved_index());
        let room = if in_memory { u64::MAX } else { self.room()? };
        // Hidden rows and shared keys make the index smaller than its inputs.
        self.check_room(bytes.min(16 * totals.rows()), room)?;

        let mut writer = self.writer(bytes + bytes / 8, room)?;
        writer.expect_rows(totals.rows());
        self.copy_rows(inputs, &mut writer)?;
        let first_version = catalog.stamp_at(last.totals.versions + 1 - totals.versions)?.version();
        let (id, name) = (writer.id(), names::index(writer.id()));
        let role =
            Role::Index { files: [first, last.file], versions: [first_version, last.version] };
        match writer.finish(role)? {
            Output::Memory(bytes) if in_memory => {
                let file = DataFile::fresh(Source::in_memory(keeper.dir(), name, bytes))?;
                let index = Run::index(file, first, last, inputs, false);
                keeper.edit_in_memory(|catalog| catalog.replace(inputs, index));
            }
            output => {
                let file =
                    NewFile { temp: output.into_synced_file(keeper.dir())?, name: name.clone() };
                let installed = keeper.edit(Urgency::Routine, vec![file], |catalog| {
                    let file = catalog.place.open(name, id, Rank::Keys)?;
                    Ok(catalog.replace(inputs, Run::index(file, first, last, inputs, true)))
                })?;
                let outcome = if installed { "wrote" } else { "threw away" };
                log::debug!("{outcome} an index of versions {first_version} to {}", last.version);
            }
        }
        Ok(())
    }

    fn copy_rows(&self, inputs: &[Arc<Run>], writer: &mut Writer) -> Result<()> {
        let newest_first = inputs.iter().rev();
        let windows: Vec<Window> =
            newest_first.clone().map(|run| run.window(run.last().file)).collect();
        let files = newest_first.map(|run| Arc::clone(&run.file)).collect();
        let mut merge = Merge::new(files, &Span::everything(), Direction::Forward)?;
        loop {
            self.proceed()?;
            let mut has_row = false;
            let more = merge.next(|input, cursor| {
                for age in 0..=cursor.row().older_count {
                    let entry = cursor.entry(age)?;
                    if !windows[input].contains(entry.file) {
                        continue;
                    }
                    if std::mem::replace(&mut has_row, true) {
                        writer.add_older(entry);
                    } else {
                        writer.add(cursor.key(), entry)?;
                    }
                }
                Ok(())
            })?;
            if !more {
                return Ok(());
            }
        }
    }
}
