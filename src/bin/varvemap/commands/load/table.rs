//! One version whose rows are sorted before any is written.
//!
//! In key order a key that occurs twice has itself for a neighbour, and one pass beside the
//! store's rows finds what is new, changed and gone.

use std::collections::HashMap;
use std::io;
use std::path::Path;

use varvemap::{Bulk, Iter, Store};

use super::piece::{Description, Piece};
use super::sort::{Head, Sorted, Sorter};
use crate::escape::excerpt;
use crate::outcome::{Failure, Result};
use crate::progress::Progress;

/// The progress bar hears of this many rows at once.
const PROGRESS_STEP: u64 = 4096;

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
        keyspaces.sort_unstable_by_key(|(_, number)| *number);
        let verb = if self.replaces { "comparing" } else { "storing" };
        let mut rows = Distinct {
            progress: Progress::counted(verb, self.rows, "rows"),
            sorted: self.sorter.finish().map_err(|error| scratch_failed(self.dir, error))?,
            is_unique: self.is_unique,
            dir: self.dir,
            input,
            key: Vec::new(),
            value: Vec::new(),
            taken: 0,
        };
        let (head, mut bulk, mut changes) = (store.snapshot(), store.bulk()?, 0);
        for (name, number) in keyspaces {
            bulk.set_keyspace(&name);
            changes += match self.replaces {
                true => {
                    write_differences(&mut rows, number, head.keyspace(&name).iter(), &mut bulk)
                }
                false => write_all(&mut rows, number, &mut bulk),
            }?;
        }
        debug_assert_eq!(rows.taken, self.rows);
        drop(rows);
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

fn write_all(rows: &mut Distinct, keyspace: u32, bulk: &mut Bulk) -> Result<u64> {
    let mut changes = 0;
    while let Some((key, value)) = rows.next_in(keyspace)? {
        write(bulk, key, value)?;
        changes += 1;
    }
    Ok(changes)
}

/// Writes what turns the rows `stored` into the input's rows of the same keyspace.
fn write_differences(
    rows: &mut Distinct,
    keyspace: u32,
    mut stored: Iter,
    bulk: &mut Bulk,
) -> Result<u64> {
    let mut changes = 0;
    let mut old = stored.next_ref().transpose()?;
    loop {
        let new = rows.next_in(keyspace)?;
        while let Some((gone, _)) = old.filter(|old| new.is_none_or(|new| old.0 < new.0)) {
            bulk.delete(gone)?;
            changes += 1;
            old = stored.next_ref().transpose()?;
        }
        let Some((key, value)) = new else { return Ok(changes) };
        let old_value = old.filter(|old| old.0 == key).map(|old| old.1);
        if old_value != value {
            write(bulk, key, value)?;
            changes += 1;
        }
        if old_value.is_some() {
            old = stored.next_ref().transpose()?;
        }
    }
}

fn write(bulk: &mut Bulk, key: &[u8], value: Option<&[u8]>) -> varvemap::Result<()> {
    match value {
        Some(value) => bulk.put(key, value),
        None => bulk.delete(key),
    }
}

/// A key, and its value unless the row deletes it.
type KeyValue<'a> = (&'a [u8], Option<&'a [u8]>);

/// The sorted rows, with each key once.
struct Distinct<'a> {
    sorted: Sorted,
    is_unique: bool,
    dir: &'a Path,
    input: &'a str,
    key: Vec<u8>,
    value: Vec<u8>,
    taken: u64,
    progress: Progress,
}

impl Distinct<'_> {
    fn next_in(&mut self, keyspace: u32) -> Result<Option<KeyValue<'_>>> {
        while self.sorted.peek().is_some_and(|(next, _)| next.keyspace == keyspace) {
            let taken = self.sorted.take(&mut self.key, &mut self.value);
            let Some(row) = taken.map_err(|error| scratch_failed(self.dir, error))? else { break };
            self.taken += 1;
            if self.taken.is_multiple_of(PROGRESS_STEP) {
                self.progress.advance(PROGRESS_STEP);
            }
            let is_same =
                |(next, key): &(&Head, &[u8])| next.keyspace == keyspace && *key == self.key;
            match self.sorted.peek().filter(is_same) {
                None => return Ok(Some((&self.key, (!row.is_delete()).then_some(&self.value)))),
                Some((again, key)) if self.is_unique => {
                    return Err(Failure::new(format_args!(
                        "{}: line {}: the key {} occurs twice, first on line {}",
                        self.input,
                        again.line,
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

fn scratch_failed(dir: &Path, error: io::Error) -> Failure {
    Failure::new(format_args!(
        "cannot sort the rows in a scratch file in {}: {error}",
        dir.display()
    ))
}
