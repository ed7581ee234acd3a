//! Deleting the files that nothing needs.
//!
//! A file that the manifest in force does not need is never needed by a later one. It becomes a
//! suspect, and is deleted once every generation that needs it has been retired.

use std::collections::BTreeSet;
use std::sync::{Arc, Weak};

use roaring::RoaringTreemap;

use super::catalog_writer::CatalogWriter;
use super::generation::{self, Pin};
use super::manifest::Manifest;
use super::names::{self, BASE, INDEX};
use super::state::Catalog;
use crate::error::{Error, Result};
use crate::fs::Dir;
use crate::sync::lock;
use crate::table::SeqNo;

/// Some of a store's data files.
#[derive(Clone, Debug, Default)]
pub(crate) struct FileSet {
    pub updates: RoaringTreemap,
    /// The names of index and base files.
    pub merged: BTreeSet<String>,
}

impl FileSet {
    /// The index and base files in the folder.
    fn merged_in(dir: &Dir) -> Result<Self> {
        let names = [names::list_merged(dir, INDEX)?, names::list_merged(dir, BASE)?];
        Ok(Self { merged: names.into_iter().flatten().collect(), ..Self::default() })
    }

    #[cfg(test)]
    pub fn names(&self) -> impl Iterator<Item = String> {
        self.merged
            .iter()
            .cloned()
            .chain(self.updates.iter().map(|file| names::update(SeqNo(file))))
    }

    fn add(&mut self, other: Self) {
        self.updates |= other.updates;
        self.merged.extend(other.merged);
    }

    pub fn remove(&mut self, other: &Self) {
        self.updates -= &other.updates;
        self.merged.retain(|name| !other.merged.contains(name));
    }
}

/// An earlier generation that is not yet retired.
#[derive(Debug)]
pub(super) struct HeldGeneration {
    generation: u64,
    /// `None` if its manifest cannot be read. Then it may need any file.
    files: Option<FileSet>,
    pin: Weak<Pin>,
}

impl HeldGeneration {
    pub fn of(catalog: &Catalog) -> Self {
        Self {
            generation: catalog.manifest.generation,
            files: Some(catalog.files()),
            pin: catalog.pin.as_ref().map(Arc::downgrade).unwrap_or_default(),
        }
    }
}

#[derive(Debug, Default)]
pub(crate) struct FileCollector {
    held: Vec<HeldGeneration>,
    suspects: FileSet,
    /// Whether the folder has been searched for what earlier writers left.
    surveyed: bool,
}

impl FileCollector {
    /// Deletes what `manifest`, which is in force, does not need. There must be no writer.
    pub fn all(dir: &Dir, manifest: &Manifest) -> Result<()> {
        let mut sweep = Self::default();
        sweep.survey(dir, manifest, FileSet::merged_in(dir)?, |files| remove_all(dir, files))?;
        while sweep.delete(dir, manifest.next, usize::MAX)? {}
        Ok(())
    }

    /// Looks for the generations and files that `manifest` has left behind. Update files from its
    /// `next` on go to `ahead`.
    fn survey(
        &mut self,
        dir: &Dir,
        manifest: &Manifest,
        mut found: FileSet,
        mut ahead: impl FnMut(&[SeqNo]) -> Result<()>,
    ) -> Result<()> {
        for number in names::list_generations(dir)? {
            if number < manifest.generation
                && !self.held.iter().any(|held| held.generation == number)
            {
                let old = Manifest::read(dir, &names::generation(number));
                let files = old.ok().map(|old| old.files(old.limit));
                self.held.push(HeldGeneration { generation: number, files, pin: Weak::new() });
            }
        }
        for folder in names::list_update_folders(dir)? {
            let files = names::list_updates(dir, folder)?;
            if files.is_empty() {
                prune(dir, folder, manifest.next);
            }
            let (before, after): (Vec<SeqNo>, _) =
                files.iter().partition(|file| **file < manifest.next);
            found.updates.extend(before.iter().map(|file| file.0));
            ahead(&after)?;
        }
        found.remove(&manifest.files(manifest.next));
        self.suspects.add(found);
        self.surveyed = true;
        Ok(())
    }

    /// Retires what it can, and deletes up to `most` files. Returns whether it did anything.
    fn delete(&mut self, dir: &Dir, next: SeqNo, most: usize) -> Result<bool> {
        let mut deletions = Deletions::default();
        self.held.retain(|held| {
            held.pin.strong_count() > 0 || !deletions.note(generation::retire(dir, held.generation))
        });
        let mut garbage = self.suspects.clone();
        for held in &self.held {
            match &held.files {
                Some(files) => garbage.remove(files),
                None => garbage = FileSet::default(),
            }
        }
        let mut remove = |name: &str| deletions.note(dir.remove(name).map(|()| true));
        for name in garbage.merged.iter().filter(|name| remove(name)).take(most) {
            self.suspects.merged.remove(name);
        }
        let mut last = None;
        let updates = garbage.updates.iter().map(SeqNo);
        for file in updates.filter(|file| remove(&names::update(*file))).take(most) {
            self.suspects.updates.remove(file.0);
            if let Some(before) = last.replace(file).filter(|last| !names::same_folder(*last, file))
            {
                prune(dir, before, next);
            }
        }
        last.inspect(|last| prune(dir, *last, next));
        deletions.outcome()
    }
}

/// What a sweep has done. A file that cannot be deleted must hold back no other.
#[derive(Default)]
struct Deletions {
    did_any: bool,
    first_error: Option<Error>,
}

impl Deletions {
    /// Returns whether the file is gone.
    fn note(&mut self, deleted: Result<bool>) -> bool {
        let is_gone =
            deleted.map_err(|error| self.first_error.get_or_insert(error)).unwrap_or(false);
        self.did_any |= is_gone;
        is_gone
    }

    /// A failure is reported only by a sweep that has nothing else left to do.
    fn outcome(self) -> Result<bool> {
        self.first_error.filter(|_| !self.did_any).map_or(Ok(self.did_any), Err)
    }
}

fn remove_all(dir: &Dir, files: &[SeqNo]) -> Result<()> {
    files.iter().try_for_each(|file| dir.remove(&names::update(*file)))
}

/// Removes the subfolder of `file` if it is empty, and no commit can need it.
fn prune(dir: &Dir, file: SeqNo, next: SeqNo) {
    if file < next && !names::same_folder(file, next) {
        dir.prune_folder(&names::update_folder(file));
    }
}

impl CatalogWriter {
    /// Deletes up to `most` files that nothing needs. Returns whether it did anything.
    pub fn sweep(&self, most: usize) -> Result<bool> {
        let mut sweep = lock(&self.sweep);
        let (manifest, superseded, found) = {
            // Between edits, every file in the folder is either in a manifest or left over.
            let _editing = lock(&self.editing);
            self.check_running()?;
            let found = (!sweep.surveyed).then(|| FileSet::merged_in(self.dir())).transpose()?;
            let superseded = std::mem::take(&mut *lock(&self.superseded));
            (Arc::clone(&self.published.peek().manifest), superseded, found)
        };
        if !superseded.is_empty() {
            let needed = manifest.files(manifest.limit);
            for (held, _catalog) in superseded {
                let mut freed = held.files.clone().unwrap_or_default();
                freed.remove(&needed);
                sweep.suspects.add(freed);
                sweep.held.push(held);
            }
        }
        if let Some(found) = found {
            sweep.survey(self.dir(), &manifest, found, |ahead| {
                self.with_stock(|stock| {
                    let stale: Vec<SeqNo> =
                        ahead.iter().copied().filter(|file| file.0 >= stock.end).collect();
                    remove_all(self.dir(), &stale)
                })
            })?;
        }
        sweep.delete(self.dir(), manifest.next, most)
    }

    /// The names of the files that the store needs now.
    #[cfg(test)]
    pub fn needed_files(&self) -> Vec<String> {
        let (manifest, end) =
            (self.published.load().manifest.clone(), self.with_stock(|stock| stock.end));
        let own = [
            names::MANIFEST.to_owned(),
            names::RESERVE.to_owned(),
            names::generation(manifest.generation),
        ];
        manifest.files(SeqNo(end)).names().chain(own).collect()
    }

    /// Whether a later sweep may find more to do, although nothing is written meanwhile.
    pub fn awaits_readers(&self) -> bool {
        !lock(&self.sweep).held.is_empty()
    }

    /// Gives each generation that a snapshot holds a lock, which the next writer will see.
    pub(super) fn hand_over(&self, last: HeldGeneration) -> Result<()> {
        let sweep = lock(&self.sweep);
        let superseded: Vec<HeldGeneration> =
            lock(&self.superseded).drain(..).map(|(held, _)| held).collect();
        let mut result = Ok(());
        for held in sweep.held.iter().chain(&superseded).chain([&last]) {
            if let Some(pin) = held.pin.upgrade() {
                result = result.and(pin.lock(self.dir(), held.generation).map(drop));
            }
        }
        result
    }
}
