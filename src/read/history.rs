//! One key's changes, from the runs' rows.

use std::fmt;
use std::iter::FusedIterator;

use super::point::find_stored;
use super::stack::{OverlayHistory, Stack};
use super::view::View;
use crate::error::Result;
use crate::slice::Slice;
use crate::table::{SeqNo, value};
use crate::version::Version;

/// A key's puts and deletes, newest first, each with its version. It ends after an error.
pub struct History {
    /// The part that comes first, from transactions.
    pending: Option<OverlayHistory>,
    view: View,
    key: Vec<u8>,
    /// How many runs are left. The last of them is being read.
    runs: usize,
    /// The last commit whose change has not been returned.
    last: SeqNo,
    done: bool,
}

impl History {
    pub(super) fn new(stack: Stack, key: Vec<u8>) -> Self {
        let (view, pending) = (stack.root.clone(), Some(OverlayHistory::new(stack)));
        Self {
            pending,
            runs: view.catalog.runs_upto(view.seq).len(),
            last: view.seq,
            view,
            key,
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
        let catalog = &self.view.catalog;
        let (oldest, hash) = (catalog.oldest(), catalog.manifest.identity.hash(&self.key));
        while let Some(run) =
            catalog.runs[..self.runs].last().filter(|run| run.last().seq > oldest.seq())
        {
            let entry = run.table().get(&self.key, hash, run.seq_range(self.last))?;
            if let Some(entry) = entry.filter(|entry| entry.seq > oldest.seq()) {
                self.last = SeqNo(entry.seq.0 - 1);
                let read = || -> Result<Slice> {
                    let (source, entry) = catalog.locate(entry)?;
                    value::read(&source, &entry)
                };
                let value = entry.is_put().then(read).transpose()?;
                return Ok(Some((catalog.version_of(entry.seq)?, value)));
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
