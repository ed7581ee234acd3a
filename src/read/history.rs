//! One key's changes, from the runs' rows.

use std::fmt;
use std::iter::FusedIterator;

use super::point::find_stored;
use super::stack::{OverlayHistory, Stack};
use super::view::View;
use crate::error::Result;
use crate::slice::Slice;
use crate::table::{PageBuffer, Row, value};
use crate::version::Version;

/// A key's puts and deletes, newest first, each with its version. It ends after an error.
pub struct History {
    /// The part that comes first, from transactions.
    pending: Option<OverlayHistory>,
    view: View,
    key: Vec<u8>,
    /// How many runs are left. The last of them is being read.
    runs: usize,
    /// The key's row in that run, and the age of its next entry.
    row: Option<(Row, u64)>,
    done: bool,
}

impl History {
    pub(super) fn new(stack: Stack, key: Vec<u8>) -> Self {
        let (view, pending) = (stack.root.clone(), Some(OverlayHistory::new(stack)));
        Self {
            pending,
            runs: view.catalog.runs_upto(view.seq).len(),
            view,
            key,
            row: None,
            done: false,
        }
    }

    fn step(&mut self) -> Result<Option<(Version, Option<Slice>)>> {
        if let Some(pending) = &mut self.pending {
            let write = pending.next(&self.key)?;
            if write.is_some() || !pending.reaches_root() {
                return Ok(write);
            }
            self.pending = None;
        }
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

impl fmt::Debug for History {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("History").field(&self.view).finish()
    }
}
