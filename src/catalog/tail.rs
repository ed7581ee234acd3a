//! Finding the commits that were made after a manifest.
//!
//! A file counts if it belongs to this store and names the one before as its parent. A later file's
//! `durable_upto` decides what a bad one means: at or below it, damage; above it, a commit that was
//! cut off or is still being written. Files above it are checked in full.

use std::sync::Arc;

use super::names;
use super::run::{Run, RunRecord};
use super::state::Catalog;
use crate::error::{Error, Result};
use crate::fs::{FileReader, Io, MappingPriority};
use crate::table::{CommitMeta, DataFile, SeqNo, UpdateRole};

/// How far a walk looks past the first file that does not count.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum TailSearch {
    /// Not at all, which is enough to follow a writer.
    FirstGap,
    /// At every number that a commit may have used.
    Limit,
}

#[derive(Debug)]
pub(super) struct Tail {
    pub commits: Vec<CommitMeta>,
    /// Every commit up to this file is known to be synced.
    pub durable: SeqNo,
    /// Why the file after the last commit does not count.
    pub end: Option<Error>,
}

impl Catalog {
    pub(super) fn find_tail(&self, search: TailSearch) -> Result<Tail> {
        let (first, limit) = (self.next_seq(), self.manifest.limit);
        let mut tail = Tail { commits: Vec::new(), durable: SeqNo(first.0 - 1), end: None };
        if search == TailSearch::Limit {
            self.check_is_last()?;
        }
        let mut number = first;
        let mut looked_ahead = search == TailSearch::FirstGap;
        while number < limit {
            match self.child(tail.commits.last().unwrap_or(&self.head), number) {
                Ok(update) => {
                    tail.durable = tail.durable.max(update.durable_upto);
                    tail.commits.push(update.meta);
                    number = number.next();
                }
                Err(error) if !error.is_corrupt() || number <= tail.durable => return Err(error),
                // A live writer may finish this file meanwhile, so it gets a second look.
                Err(_) if !looked_ahead => {
                    tail.durable = tail.durable.max(self.durable_after(number)?);
                    looked_ahead = true;
                }
                Err(error) => {
                    tail.end = Some(error);
                    break;
                }
            }
        }
        for index in
            tail.commits.partition_point(|meta| meta.seq() <= tail.durable)..tail.commits.len()
        {
            match self.read_update(tail.commits[index].seq()).and_then(|file| file.check()) {
                Err(error) if error.is_corrupt() => {
                    tail.commits.truncate(index);
                    tail.end = Some(error);
                    break;
                }
                checked => checked?,
            }
        }
        Ok(tail)
    }

    pub(super) fn extend(&mut self, tail: &Tail) -> Result<()> {
        for meta in &tail.commits {
            self.append(Arc::new(Run::open(&self.store_dir, RunRecord::of_update(meta))?));
        }
        Ok(())
    }

    /// Fails if an earlier manifest was put back, whose sweep would delete all that came after it.
    fn check_is_last(&self) -> Result<()> {
        let (dir, manifest) = (&self.store_dir.dir, &self.manifest);
        let is_limit_used = match self.own_update(manifest.limit) {
            Err(error) if error.is_corrupt() => false,
            found => found.map(|_| true)?,
        };
        // A crash can leave the name of the next generation, but of no later one.
        let is_later = |generation: &u64| *generation > manifest.generation + 1;
        if is_limit_used || names::list_generations(dir)?.iter().any(is_later) {
            let path = dir.path(names::MANIFEST);
            return Err(Error::corrupt(path, "it is older than the files beside it"));
        }
        Ok(())
    }

    /// The highest file that any after `number` says is durable.
    fn durable_after(&self, number: SeqNo) -> Result<SeqNo> {
        let mut durable = SeqNo::EMPTY;
        for later in (number.next().0..self.manifest.limit.0).map(SeqNo) {
            match self.own_update(later) {
                Ok(update) => durable = durable.max(update.durable_upto),
                Err(error) if error.is_corrupt() => {}
                Err(error) => return Err(error),
            }
        }
        Ok(durable)
    }

    fn child(&self, parent: &CommitMeta, number: SeqNo) -> Result<UpdateRole> {
        let update = self.own_update(number)?;
        let follows = (update.parent, update.parent_id) == (parent.seq(), parent.id)
            && update.meta.ordinal() == parent.ordinal() + 1
            && (update.meta.version() > parent.version() || parent.seq() == SeqNo::EMPTY);
        if !follows {
            let path = self.store_dir.dir.path(&names::update(number));
            return Err(Error::corrupt(path, "it does not follow the version before it"));
        }
        Ok(update)
    }

    fn own_update(&self, number: SeqNo) -> Result<UpdateRole> {
        let file = self.read_update(number)?;
        let is_own = |update: &&UpdateRole| {
            file.identity == self.manifest.identity
                && update.meta.seq() == number
                && update.durable_upto <= number
        };
        let update = file.as_update().filter(is_own).cloned();
        update.ok_or_else(|| file.source.corrupt("another file has taken its place"))
    }

    /// A file that is still being written may be emptied again, so it must not be mapped.
    fn read_update(&self, number: SeqNo) -> Result<DataFile> {
        DataFile::open(FileReader::open(
            &self.store_dir.dir,
            names::update(number),
            Io::Pread,
            MappingPriority::Keys,
        )?)
    }
}
