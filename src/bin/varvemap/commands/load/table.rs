//! One version whose rows are sorted before any is written.
//!
//! In key order a key that occurs twice has itself for a neighbour, and one pass beside the
//! store's rows finds what is new, changed and gone.

use std::collections::HashMap;
use std::io;
use std::ops::Bound;
use std::path::Path;

use varvemap::Store;

use super::compare::{self, Stretch};
use super::piece::{Change, Description, Piece};
use super::sort::{Sorted, Sorter};
use crate::escape::excerpt;
use crate::outcome::{Failure, Result};
use crate::progress::Progress;

pub struct Table<'a> {
    dir: &'a Path,
    /// Whether a key that occurs twice is an error. Otherwise its last row counts.
    is_unique: bool,
    replaces: bool,
    sorter: Sorter,
    /// The number by which the sorter knows each keyspace.
    keyspaces: HashMap<String, u32>,
    rows: u64,
    description: Option<Description>,
}

impl<'a> Table<'a> {
    /// Sorts in `dir`, the store's folder: the system's temporary one may be small, or in memory.
    pub fn new(dir: &'a Path, is_unique: bool, replaces: bool) -> Self {
        let (keyspaces, rows, description) = Default::default();
        Self { dir, is_unique, replaces, sorter: Sorter::new(dir), keyspaces, rows, description }
    }

    pub fn take(&mut self, piece: Piece) -> Result<()> {
        assert!(self.description.is_none(), "a table is one version");
        for name in &piece.covered {
            self.number(name);
        }
        let mut last = None;
        for change in piece.changes() {
            let keyspace = match last {
                Some((name, number)) if name == change.keyspace => number,
                _ => self.number(change.keyspace),
            };
            last = Some((change.keyspace, keyspace));
            let pushed = self.sorter.push(change.line, keyspace, change.key, change.value);
            pushed.map_err(|error| scratch_failed(self.dir, error))?;
            self.rows += 1;
        }
        self.description = piece.end;
        Ok(())
    }

    /// Commits the version, if there is one, and returns how many keys it changes.
    pub fn commit(self, store: &Store, input: &str) -> Result<Option<u64>> {
        let Some(description) = self.description else { return Ok(None) };
        let mut keyspaces: Vec<_> = self.keyspaces.into_iter().collect();
        keyspaces.sort_unstable_by_key(|(_, number)| std::cmp::Reverse(*number));
        let verb = if self.replaces { "comparing" } else { "storing" };
        let progress = Progress::counted(verb, self.rows, "rows");
        let stretches = Stretches {
            sorted: self.sorter.finish().map_err(|error| scratch_failed(self.dir, error))?,
            keyspaces,
            start: Bound::Unbounded,
            rows: Piece::default(),
            is_unique: self.is_unique,
            dir: self.dir,
            input,
        };
        let (replaced, mut bulk) = (self.replaces.then(|| store.snapshot()), store.bulk()?);
        let changes = compare::write(stretches, replaced.as_ref(), &mut bulk, &progress)?;
        drop(progress);
        let _spinner = Progress::spinner("committing");
        description.apply_to(&mut bulk);
        bulk.commit()?;
        Ok(Some(changes))
    }

    fn number(&mut self, keyspace: &str) -> u32 {
        let next = self.keyspaces.len() as u32;
        *self.keyspaces.entry(keyspace.into()).or_insert(next)
    }
}

/// The sorted rows, with each key once, in stretches that together cover each keyspace whole.
struct Stretches<'a> {
    sorted: Sorted,
    /// Those that are left, with the current one last.
    keyspaces: Vec<(String, u32)>,
    /// Where the next stretch of the current one starts.
    start: Bound<Vec<u8>>,
    rows: Piece,
    is_unique: bool,
    dir: &'a Path,
    input: &'a str,
}

impl Stretches<'_> {
    /// Fills `rows`, and returns the keyspace's next key after them.
    fn fill(&mut self, keyspace: u32) -> Result<Option<Vec<u8>>> {
        let (mut key, mut value) = (Vec::new(), Vec::new());
        while let Some((_, next)) = self.sorted.peek_in(keyspace) {
            if self.rows.is_full() {
                return Ok(Some(next.to_vec()));
            }
            let taken = self.sorted.take(&mut key, &mut value);
            let Some(row) = taken.map_err(|error| scratch_failed(self.dir, error))? else { break };
            match self.sorted.peek_in(keyspace).filter(|(_, next)| *next == key) {
                None => {
                    let value = (!row.is_delete()).then_some(value.as_slice());
                    self.rows.push_change(Change {
                        line: row.line,
                        keyspace: "",
                        key: &key,
                        value,
                    });
                }
                Some((again, _)) if self.is_unique => {
                    return Err(Failure::new(format_args!(
                        "{}: line {again}: the key {} occurs twice, first on line {}",
                        self.input,
                        excerpt(key),
                        row.line
                    )));
                }
                Some(_) => {}
            }
        }
        Ok(None)
    }
}

impl Iterator for Stretches<'_> {
    type Item = Result<Stretch>;

    fn next(&mut self) -> Option<Self::Item> {
        let (keyspace, number) = self.keyspaces.last()?.clone();
        Some(self.fill(number).map(|next| {
            if next.is_none() {
                self.keyspaces.pop();
            }
            let end = next.clone().map_or(Bound::Unbounded, Bound::Excluded);
            let next_start = next.map_or(Bound::Unbounded, Bound::Included);
            let start = std::mem::replace(&mut self.start, next_start);
            Stretch { keyspace, keys: (start, end), rows: self.rows.take() }
        }))
    }
}

fn scratch_failed(dir: &Path, error: io::Error) -> Failure {
    Failure::new(format_args!(
        "cannot sort the rows in a scratch file in {}: {error}",
        dir.display()
    ))
}
