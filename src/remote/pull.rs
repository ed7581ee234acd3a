//! Bringing a local copy up to a remote's state. The folder is treated as that of a backup is.

use std::collections::{BTreeSet, HashMap};
use std::path::Path;
use std::sync::Arc;

use super::download::download;
use super::local::Target;
use super::manifest_log::{Head, ManifestLog};
use super::object::Object;
use super::state::FileRef;
use crate::error::{Error, Result};
use crate::fs::{Dir, Disk, FinishedFile, Handle, Mode, TempFile, folder_of, top_folder_of};
use crate::version::Version;

/// How often a pull goes on with a later state, after the grace of its own has run out.
const TRIES: usize = 16;

pub(super) fn pull(
    log: &ManifestLog,
    disk: &Arc<dyn Disk>,
    path: &Path,
    report: &(dyn Fn(u64, u64) + Send + Sync),
) -> Result<Version> {
    let mut head = log.expect_latest()?;
    let target = Target::open(disk, path, head.state.remote_id)?;
    if let Some(number) = target.pulled_from().filter(|number| *number > head.number()) {
        // Another pull may have passed before this one took the lock.
        let remote_id = head.state.remote_id;
        head = log.expect_latest()?;
        log.check_follows(&head, remote_id, number)?;
    }
    let mut copy = Copy { dir: target.dir(), finished: HashMap::new(), done: 0, report };
    let mut tries = 1..TRIES;
    loop {
        let (manifest, held) = target.begin(&head.state, &log.path_of(&head))?;
        let Some(missing) = copy.fetch(log, &head, held)? else {
            copy.sync_folders()?;
            if target.pulled_from() != Some(head.number()) || !copy.finished.is_empty() {
                target.finish(manifest, head.state.remote_id, head.number())?;
            } else {
                target.settle()?;
            }
            return Ok(head.state.owner.head);
        };
        let latest = log.expect_latest()?;
        log.check_follows(&latest, head.state.remote_id, head.number())?;
        if latest.needs(missing.name) {
            return Err(missing.missing(&log.service));
        }
        if tries.next().is_none() {
            return Err(Error::Expired { path: log.service.path(&missing.name.path()) });
        }
        head = latest;
    }
}

struct Copy<'a> {
    dir: &'a Dir,
    /// The files that this pull has put in place, by name, with their ids and lengths.
    finished: HashMap<String, (u128, u64)>,
    done: u64,
    report: &'a (dyn Fn(u64, u64) + Send + Sync),
}

impl Copy<'_> {
    /// Completes the state's files, of which the folder holds the first `held` bytes each. Returns
    /// the segment that is missing, if one is.
    fn fetch(
        &mut self,
        log: &ManifestLog,
        head: &Head,
        mut held: Vec<u64>,
    ) -> Result<Option<Object>> {
        let (files, mut wanted) = (&head.state.files, Vec::new());
        for (index, stored) in files.iter().enumerate() {
            if let Some((id, len)) = self.finished.get(&stored.file.name) {
                held[index] = if *id == stored.file.id { *len } else { 0 };
            }
            wanted.extend(stored.extents_in(held[index]..stored.file.len).map(|it| (index, it)));
        }
        let total = self.done + wanted.iter().map(|(_, extent)| extent.len).sum::<u64>();
        (self.report)(self.done, total);
        let folders: BTreeSet<&str> =
            wanted.iter().map(|(index, _)| folder_of(&files[*index].file.name)).collect();
        folders.into_iter().try_for_each(|folder| self.dir.ensure_folder(folder))?;

        // Each holds no descriptor between its pieces, and has this many bytes to come.
        let mut unfinished: HashMap<usize, (TempFile, u64)> = HashMap::new();
        download(&log.service, head, wanted, |index, at, bytes| {
            let file = &files[index].file;
            let (temp, handle, left) = match unfinished.remove(&index) {
                Some((temp, left)) => {
                    let handle = self.dir.file(temp.name(), Mode::Write)?;
                    (temp, handle, left)
                }
                None => {
                    let (temp, handle) = self.begin(file, held[index])?;
                    (temp, handle, file.len - held[index])
                }
            };
            let len = bytes.len() as u64;
            handle.write_at(bytes, at)?;
            if left > len {
                handle.write_back(at, len);
                unfinished.insert(index, (temp, left - len));
            } else {
                FinishedFile::File(temp, handle)
                    .into_synced_file(self.dir, top_folder_of(&file.name))?
                    .rename(&file.name)?;
                self.finished.insert(file.name.clone(), (file.id, file.len));
            }
            self.done += len;
            (self.report)(self.done, total);
            Ok(())
        })
    }

    /// A new file with the bytes that the folder has already. The old one may have other names, and
    /// so is never appended to.
    fn begin(&self, file: &FileRef, held: u64) -> Result<(TempFile, Handle)> {
        let (temp, handle) = TempFile::create(self.dir, top_folder_of(&file.name))?;
        if held > 0 {
            self.dir.file(&file.name, Mode::Read)?.copy_range_to(&handle, 0..held)?;
        }
        Ok((temp, handle))
    }

    fn sync_folders(&self) -> Result<()> {
        let folders: BTreeSet<&str> = self.finished.keys().map(|name| folder_of(name)).collect();
        folders.into_iter().try_for_each(|folder| self.dir.sync(folder))
    }
}
