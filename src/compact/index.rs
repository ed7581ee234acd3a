//! Merging adjacent runs into one index.

use std::ops::Range;
use std::sync::Arc;

use super::job::MergeJob;
use super::pace;
use crate::catalog::{Run, names};
use crate::error::Result;
use crate::fs::{FileReader, FinishedFile, MappingPriority};
use crate::key::VERSION_ROW;
use crate::persist::{NewFile, Urgency};
use crate::span::KeySpan;
use crate::table::{DataFile, DataFileWriter, Direction, FileRole, Merge, SeqRange};

impl MergeJob<'_> {
    /// Replaces these runs with one index, unless they change meanwhile. An index of a few versions
    /// stays in memory if it fits in `memory` bytes, and is then returned.
    pub fn merge_runs(&self, range: Range<usize>, memory: u64) -> Result<Option<Arc<DataFile>>> {
        let (catalog, catalog_writer) = (&self.catalog, self.catalog_writer);
        let (inputs, totals) = (&catalog.runs[range.clone()], catalog.totals(range.clone()));
        let (first, last) = (inputs[0].first(), inputs[inputs.len() - 1].last());
        let bytes = inputs.iter().map(|run| run.table().table_bytes()).sum::<u64>();
        let in_memory = bytes < memory
            && totals.versions < catalog_writer.tuning().memory_index_versions
            && bytes < catalog_writer.tuning().buffer_bytes as u64
            && !inputs.iter().any(|run| run.is_saved_index());
        self.room.keep_up_with_commits(pace::is_crowded(catalog));
        let room = if in_memory { u64::MAX } else { self.room.measure(names::INDEX) };
        // Hidden rows and shared keys make the index smaller than its inputs.
        self.room.check(bytes.min(16 * totals.rows()), room)?;

        let mut writer = self.writer(names::INDEX, bytes + bytes / 8, room)?;
        writer.expect_rows(totals.rows());
        writer.record_lifespans(catalog.keys_beneath_run(range.start));
        let versions = self.copy_rows(inputs, &mut writer)?;
        debug_assert!(
            versions == totals.versions,
            "broken invariant: an index keeps every version of its runs"
        );
        let first_version =
            catalog.commit_with_ordinal(last.totals.versions + 1 - totals.versions)?.version();
        let (id, name) = (writer.id(), names::index(writer.id()));
        let role =
            FileRole::Index { seqs: [first, last.seq], versions: [first_version, last.version] };
        match writer.finish(role)? {
            FinishedFile::Memory(bytes) if in_memory => {
                let file = Arc::new(DataFile::fresh(FileReader::in_memory(
                    catalog_writer.dir(),
                    name,
                    bytes,
                ))?);
                let index = Run::index(Arc::clone(&file), inputs, false);
                catalog_writer.edit_in_memory(|catalog| _ = catalog.replace(index));
                Ok(Some(file))
            }
            output => {
                let file = NewFile {
                    temp: output.into_synced_file(catalog_writer.dir(), names::INDEX)?,
                    name: name.clone(),
                };
                let installed = catalog_writer.edit(Urgency::Routine, vec![file], |catalog| {
                    let file = catalog.store_dir.open(name, id, MappingPriority::Keys)?;
                    Ok(catalog.replace(Run::index(Arc::new(file), inputs, true)))
                })?;
                let outcome = if installed { "wrote" } else { "threw away" };
                log::debug!("{outcome} an index of versions {first_version} to {}", last.version);
                Ok(None)
            }
        }
    }

    /// Returns how many version rows it copied.
    fn copy_rows(&self, inputs: &[Arc<Run>], writer: &mut DataFileWriter) -> Result<u64> {
        let newest_first = inputs.iter().rev();
        let seq_ranges: Vec<SeqRange> =
            newest_first.clone().map(|run| run.seq_range(run.last().seq)).collect();
        let files = newest_first.map(|run| run.table().clone()).collect();
        let mut merge = Merge::new(files, &KeySpan::everything(), Direction::Forward)?;
        let mut versions = 0;
        loop {
            self.proceed()?;
            let mut has_row = false;
            let more = merge.next(|input, cursor| {
                for age in 0..=cursor.row().older_count {
                    let entry = cursor.entry(age)?;
                    if !seq_ranges[input].contains(entry.seq) {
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
                return Ok(versions);
            }
            versions += u64::from(has_row && merge.key().first() == Some(&VERSION_ROW));
        }
    }
}
