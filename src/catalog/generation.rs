//! Writing a manifest, and holding on to one.
//!
//! Each manifest has a second name, its generation. A shared lock on that file keeps all that the
//! generation needs from being deleted. It needs no write, and ends with its process.

use std::io::{self, ErrorKind};
use std::sync::OnceLock;

use super::manifest::Manifest;
use super::names::{self, MANIFEST};
use crate::error::{Error, Result};
use crate::fs::{Dir, FileReader, FinishedFile, Handle, Lock, Mode};
use crate::table::envelope::{HEADER_LEN, Header};

/// Whether the second name is a link, or else a copy. Windows may refuse to replace a file that a
/// reader has open under any of its names.
const LINKS_MANIFEST: bool = cfg!(unix);

/// A hold on a generation. While its writer is open, the writer sees the hold without a lock.
#[derive(Debug, Default)]
pub(crate) struct Pin(OnceLock<Lock>);

impl Pin {
    /// Takes the lock that other handles see. Returns `false` if the generation is gone.
    pub fn lock(&self, dir: &Dir, generation: u64) -> Result<bool> {
        let name = names::generation(generation);
        let lock = match dir.find(&name, Mode::Read)? {
            Some(handle) => lock_second_name(dir, handle, &name)?,
            None => lock_manifest(dir, generation)?,
        };
        Ok(lock.map(|lock| self.0.get_or_init(|| lock)).is_some())
    }
}

fn lock_second_name(dir: &Dir, handle: Handle, name: &str) -> Result<Option<Lock>> {
    let Some(lock) = handle.try_lock(false)? else { return Ok(None) };
    // A generation is retired under an exclusive lock, which may have just ended.
    Ok(dir.find(name, Mode::Read)?.map(|_| lock))
}

/// For a generation that has lost its second name. The next writer links that to the locked file.
fn lock_manifest(dir: &Dir, generation: u64) -> Result<Option<Lock>> {
    let Some(handle) = dir.find(MANIFEST, Mode::Read)? else { return Ok(None) };
    let Some(lock) = handle.try_lock(false)? else { return Ok(None) };
    let name = names::generation(generation);
    // A writer that came before the lock may have made the name as a copy.
    if let Some(handle) = dir.find(&name, Mode::Read)? {
        return lock_second_name(dir, handle, &name);
    }
    let Some(handle) = dir.find(MANIFEST, Mode::Read)? else { return Ok(None) };
    Ok((generation_in(dir, &handle)? == generation).then_some(lock))
}

/// The generation of the manifest that is now in force.
pub(super) fn latest(dir: &Dir) -> Result<u64> {
    generation_in(dir, &dir.file(MANIFEST, Mode::Read)?)
}

fn generation_in(dir: &Dir, handle: &Handle) -> Result<u64> {
    let mut bytes = vec![0; HEADER_LEN];
    handle.read_at(&mut bytes, 0)?;
    Ok(Header::read(&FileReader::in_memory(dir, MANIFEST.to_owned(), bytes))?.id as u64)
}

/// Removes a generation's name, unless somebody holds it. Returns whether it is gone.
pub(crate) fn retire(dir: &Dir, generation: u64) -> Result<bool> {
    let name = names::generation(generation);
    let Some(handle) = dir.find(&name, Mode::Read)? else { return Ok(true) };
    let Some(_lock) = handle.try_lock(true)? else { return Ok(false) };
    dir.remove(&name).map(|()| true)
}

/// Gives the manifest in force its second name, if a crash or a copy has lost it. A crash can also
/// leave that name, or a later one, on a manifest that never came into force.
pub(crate) fn restore_name(dir: &Dir, generation: u64) -> Result<()> {
    let known = names::list_generations(dir)?;
    for later in known.iter().filter(|other| **other > generation) {
        dir.remove(&names::generation(*later))?;
    }
    if !known.contains(&generation) {
        return name_manifest_in_force(dir, generation);
    }
    let (manifest, second) = (dir.file(MANIFEST, Mode::Read)?, names::generation(generation));
    if !same_bytes(&manifest, &dir.file(&second, Mode::Read)?)? {
        // In place, as a reader may already hold a lock on this file.
        let second = dir.file(&second, Mode::Write)?;
        second.truncate(0)?;
        manifest.copy_to(&second)?;
    }
    Ok(())
}

fn same_bytes(a: &Handle, b: &Handle) -> Result<bool> {
    let len = a.len()?;
    let bytes = |handle: &Handle| {
        let mut bytes = vec![0; len as usize];
        handle.read_at(&mut bytes, 0).map(|()| bytes)
    };
    Ok(b.len()? == len && bytes(a)? == bytes(b)?)
}

/// A reader may have pinned the manifest itself, and then only a link shows the writer its lock.
fn name_manifest_in_force(dir: &Dir, generation: u64) -> Result<()> {
    let name = names::generation(generation);
    if LINKS_MANIFEST && link(dir, MANIFEST, &name)? {
        return Ok(());
    }
    match dir.file(MANIFEST, Mode::Read)?.try_lock(true)? {
        Some(_lock) => copy(dir, MANIFEST, &name),
        None if link(dir, MANIFEST, &name)? => Ok(()),
        None => Err(Error::io(
            dir.path(&name),
            io::Error::new(ErrorKind::ResourceBusy, "cannot be made while a reader is open"),
        )),
    }
}

/// Returns `false` if the file system has no links, which each of them says in its own way.
fn link(dir: &Dir, file: &str, name: &str) -> Result<bool> {
    match dir.in_folder(name, || dir.link(dir, file, name)) {
        Err(error) if error.is_full_disk() || matches!(error, Error::Halted { .. }) => Err(error),
        linked => Ok(linked.is_ok()),
    }
}

fn copy(dir: &Dir, file: &str, name: &str) -> Result<()> {
    dir.file(file, Mode::Read)?.copy_to(&dir.in_folder(name, || dir.create(name))?)
}

impl Manifest {
    /// Durably replaces the manifest in force. After any error but `Halted`, that one still is.
    pub fn write(&self, dir: &Dir) -> Result<()> {
        if let Some(rule) = self.broken_invariant() {
            let detail = format!("the next one would break the rule that {rule}");
            return Err(Error::corrupt(dir.path(MANIFEST), detail));
        }
        let mut temp = FinishedFile::Memory(self.encode()).into_synced_file(dir, ".")?;
        let name = names::generation(self.generation);
        if !(LINKS_MANIFEST && link(dir, temp.name(), &name)?) {
            copy(dir, temp.name(), &name)?;
        }
        temp.rename(MANIFEST).map_err(Error::halts_unless_refused)?;
        dir.sync(".").map_err(Error::halts)
    }
}
