//! One key's changes, from the runs' rows.

use std::iter::FusedIterator;

use super::point::find_stored;
use super::view::View;
use crate::error::Result;
use crate::slice::Slice;
use crate::table::{PageBuffer, Row, value};
use crate::version::Version;

/// A key's puts and deletes, newest first, each with its version. It ends after an error.
#[derive(Debug)]
pub struct History {
    view: View,
    key: Vec<u8>,
    /// How many runs are left. The last of them is being read.
    runs: usize,
    /// The key's row in that run, and the age of its next entry.
    row: Option<(Row, u64)>,
    done: bool,
}

impl History {
    pub(super) fn new(view: View, key: Vec<u8>) -> Self {
        Self { runs: view.catalog.runs_upto(view.seq).len(), view, key, row: None, done: false }
    }

    fn step(&mut self) -> Result<Option<(Version, Option<Slice>)>> {
        let (catalog, page_buffer) = (&self.view.catalog, &mut PageBuffer::default());
        let oldest = catalog.oldest();
        while let Some(run) =
            catalog.runs[..self.runs].last().filter(|run| run.last().seq > oldest.seq())
        {
            if let Some(partition) = run.file.partition_for(&self.key) {
                if self.row.is_none()
                    && let Some(row) = partition.find(
                        &self.key,
                        catalog.manifest.identity.hash(&self.key),
                        page_buffer,
                    )?
                {
                    self.row = Some((
                        row,
                        partition.age_at(&row, run.seq_range(self.view.seq).last, page_buffer)?,
                    ));
                }
                if let Some((row, age)) =
                    self.row.take().filter(|(row, age)| *age <= row.older_count)
                    && let entry = partition.entry(&row, age, page_buffer)?
                    && entry.seq > oldest.seq()
                {
                    self.row = Some((row, age + 1));
                    let read = || {
                        value::read(&run.source(&catalog.store_dir, &entry)?.into_owned(), &entry)
                    };
                    let value = entry.is_put().then(read).transpose()?;
                    return Ok(Some((catalog.version_of(entry.seq)?, value)));
                }
            }
            self.runs -= 1;
        }
        self.done = true;
        let stored = find_stored(catalog, oldest.seq(), &self.key)?;
        stored.map(|stored| Ok((oldest.version(), Some(stored.read()?)))).transpose()
    }
}

impl Iterator for History {
    type Item = Result<(Version, Option<Slice>)>;

    fn next(&mut self) -> Option<Self::Item> {
        if self.done {
            return None;
        }
        self.step().inspect_err(|_| self.done = true).transpose()
    }
}

impl FusedIterator for History {}
