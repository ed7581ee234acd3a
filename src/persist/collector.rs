//! Deleting the files that nothing needs.
//!
//! A file that the manifest in force does not need is never needed by a later one. It becomes a
//! suspect, and is deleted once every generation that needs it has been retired. A generation is
//! one manifest. It is retired when it has been replaced and no reader holds it.

use std::sync::Weak;

use crate::catalog::generation::{self, Pin};
use crate::catalog::names::{self, BASE, INDEX};
use crate::catalog::{FileSet, Manifest};
use crate::error::{Error, Result};
use crate::fs::{Dir, folder_of};
use crate::pack::address::{self, PACKED};
use crate::pack::{PackAddress, PackNo};

/// An earlier generation that is not yet retired.
#[derive(Debug)]
pub(super) struct HeldGeneration {
    pub generation: u64,
    /// `None` if its manifest cannot be read. Then it may need any file.
    pub files: Option<FileSet>,
    /// What this process's snapshots hold it by.
    pub pin: Weak<Pin>,
}

/// Tracks the files that the manifest no longer needs, and deletes each once no reader needs it.
#[derive(Debug, Default)]
pub(crate) struct FileCollector {
    held: Vec<HeldGeneration>,
    suspects: FileSet,
    /// The suspects that no held generation needs.
    garbage: FileSet,
    /// Whether `garbage` may lack some of those.
    is_stale: bool,
    /// Whether the folder has been searched for what earlier writers left.
    is_surveyed: bool,
}

impl FileCollector {
    /// Deletes what `manifest`, which is in force, does not need. There must be no writer.
    pub fn collect_all(dir: &Dir, manifest: &Manifest) -> Result<()> {
        let mut collector = Self::default();
        collector
            .survey(dir, manifest, Self::installed_files(dir)?, |ahead| remove_packs(dir, ahead))?;
        while collector.delete(dir, manifest, usize::MAX)? {}
        Ok(())
    }

    /// The files that only an edit puts in place. No edit may run meanwhile, or one of its new
    /// files would pass for one that was left over.
    pub(super) fn installed_files(dir: &Dir) -> Result<FileSet> {
        let mut files = FileSet::default();
        files.add_named([names::list_merged(dir, INDEX)?, names::list_merged(dir, BASE)?].concat());
        address::list(dir, PACKED)?.into_iter().for_each(|address| files.add_pack(address));
        Ok(files)
    }

    pub(super) fn is_surveyed(&self) -> bool {
        self.is_surveyed
    }

    /// Looks for the generations and files that `manifest` has left behind. The packs from its
    /// `next_pack` on go to `ahead`.
    pub(super) fn survey(
        &mut self,
        dir: &Dir,
        manifest: &Manifest,
        mut found: FileSet,
        mut ahead: impl FnMut(&[PackNo]) -> Result<()>,
    ) -> Result<()> {
        for number in names::list_generations(dir)? {
            if number < manifest.generation
                && !self.held.iter().any(|held| held.generation == number)
            {
                let old = Manifest::read(dir, &names::generation(number));
                let files = old.ok().map(|old| old.files(old.pack_limit));
                self.held.push(HeldGeneration { generation: number, files, pin: Weak::new() });
            }
        }
        for folder in address::list_folders(dir)?.into_iter().filter(|folder| folder != PACKED) {
            let (addresses, mut later) = (address::list(dir, &folder)?, Vec::new());
            if addresses.is_empty() {
                prune(dir, &folder, manifest);
            }
            for address in addresses {
                match address {
                    PackAddress::Log(number) if number >= manifest.next_pack => later.push(number),
                    _ => found.add_pack(address),
                }
            }
            ahead(&later)?;
        }
        found.remove(&manifest.files(manifest.next_pack));
        self.suspects.add(found);
        (self.is_surveyed, self.is_stale) = (true, true);
        Ok(())
    }

    /// Takes over generations that have been replaced. `needed` is what the one in force may need.
    pub(super) fn hold(
        &mut self,
        generations: impl IntoIterator<Item = HeldGeneration>,
        needed: &FileSet,
    ) {
        for held in generations {
            let mut freed = held.files.clone().unwrap_or_default();
            freed.remove(needed);
            self.suspects.add(freed);
            self.held.push(held);
            self.is_stale = true;
        }
    }

    pub(super) fn held(&self) -> &[HeldGeneration] {
        &self.held
    }

    /// Retires what it can, and deletes up to `most` files. Returns whether it did anything.
    pub(super) fn delete(&mut self, dir: &Dir, manifest: &Manifest, most: usize) -> Result<bool> {
        let mut deletions = Deletions::default();
        self.held.retain(|held| {
            held.pin.strong_count() > 0 || !deletions.note(generation::retire(dir, held.generation))
        });
        if std::mem::take(&mut self.is_stale) || deletions.did_any {
            self.find_garbage();
        }
        let (mut stuck, mut last, mut count) = (FileSet::default(), None::<String>, 0);
        while count < most
            && let Some((name, file)) = self.garbage.pop()
        {
            if !deletions.note(dir.remove(&name).map(|()| true)) {
                stuck.add(file);
                continue;
            }
            count += 1;
            let before = last.replace(folder_of(&name).to_owned());
            before
                .filter(|before| before != folder_of(&name))
                .inspect(|before| prune(dir, before, manifest));
        }
        last.inspect(|last| prune(dir, last, manifest));
        self.garbage.add(stuck);
        deletions.outcome()
    }

    /// Moves the suspects that nobody needs to the garbage.
    fn find_garbage(&mut self) {
        let mut free = self.suspects.clone();
        for held in &self.held {
            match &held.files {
                Some(files) if !free.is_empty() => free.remove(files),
                _ => return,
            }
        }
        self.suspects.remove(&free);
        self.garbage.add(free);
    }
}

/// What a step has deleted. A file that cannot be deleted must hold back no other.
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

    /// A failure is reported only by a step that has nothing else left to do.
    fn outcome(self) -> Result<bool> {
        self.first_error.filter(|_| !self.did_any).map_or(Ok(self.did_any), Err)
    }
}

pub(super) fn remove_packs(dir: &Dir, numbers: &[PackNo]) -> Result<()> {
    numbers.iter().try_for_each(|number| dir.remove(&number.name()))
}

/// Removes a numbered subfolder if it is empty, and no commit is about to need it.
fn prune(dir: &Dir, folder: &str, manifest: &Manifest) {
    let is_ahead = [manifest.next_pack, manifest.pack_limit]
        .iter()
        .any(|number| address::folder(number.0) == folder);
    if folder_of(folder) == names::UPDATES && folder != PACKED && !is_ahead {
        dir.prune_folder(folder);
    }
}
