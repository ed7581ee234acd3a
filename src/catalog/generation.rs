//! Writing a manifest, and holding on to one.
//!
//! Each manifest has a second name, its generation. A shared lock on that file keeps all that the
//! generation needs from being deleted. It needs no write, and ends with its process.

use std::sync::OnceLock;

use super::manifest::Manifest;
use super::names::{self, MANIFEST};
use crate::error::{Error, Result};
use crate::fs::{Dir, FileReader, FinishedFile, Handle, Lock, Mode};
use crate::table::envelope::{HEADER_LEN, Header};

/// A hold on a generation. While its writer is open, the writer sees the hold without a lock.
#[derive(Debug, Default)]
pub(crate) struct Pin(OnceLock<Lock>);

impl Pin {
    /// Takes the lock that other handles see. Returns `false` if the generation is gone.
    pub fn lock(&self, dir: &Dir, generation: u64) -> Result<bool> {
        for name in [&names::generation(generation), MANIFEST] {
            if let Some(handle) = dir.find(name, Mode::Read)?
                && let Some(lock) = handle.try_lock(false)?
                // A generation is retired under an exclusive lock, which may have just ended.
                && let Some(handle) = dir.find(name, Mode::Read)?
                && (name != MANIFEST || generation_in(dir, &handle)? == generation)
            {
                self.0.get_or_init(|| lock);
                return Ok(true);
            }
        }
        Ok(false)
    }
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
pub(super) fn retire(dir: &Dir, generation: u64) -> Result<bool> {
    let name = names::generation(generation);
    let Some(handle) = dir.find(&name, Mode::Read)? else { return Ok(true) };
    let Some(_lock) = handle.try_lock(true)? else { return Ok(false) };
    dir.remove(&name).map(|()| true)
}

/// Gives the manifest in force its second name, if a crash or a copy has lost it. A crash can also
/// leave that name, or a later one, on a manifest that never came into force.
pub(super) fn restore_name(dir: &Dir, generation: u64) -> Result<()> {
    let known = names::list_generations(dir)?;
    for later in known.iter().filter(|other| **other > generation) {
        dir.remove(&names::generation(*later))?;
    }
    if !known.contains(&generation) {
        return name(dir, MANIFEST, generation);
    }
    let (manifest, second) = (dir.file(MANIFEST, Mode::Read)?, names::generation(generation));
    if !same_bytes(&manifest, &dir.file(&second, Mode::Read)?)? {
        // In place, as a reader may already hold a lock on this file.
        let second = dir.file(&second, Mode::Write)?;
        second.clear()?;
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

fn name(dir: &Dir, file: &str, generation: u64) -> Result<()> {
    let name = names::generation(generation);
    dir.in_folder(&name, || match dir.link(dir, file, &name) {
        Err(error) if cannot_link(&error) => {
            dir.file(file, Mode::Read)?.copy_to(&dir.create(&name)?)
        }
        linked => linked,
    })
}

fn cannot_link(error: &Error) -> bool {
    use std::io::ErrorKind::{CrossesDevices, PermissionDenied, Unsupported};
    [CrossesDevices, PermissionDenied, Unsupported].into_iter().any(|kind| error.is_io(kind))
}

impl Manifest {
    /// Durably replaces the manifest in force. After any error but `Halted`, that one still is.
    pub fn write(&self, dir: &Dir) -> Result<()> {
        if !self.is_consistent() {
            return Err(Error::corrupt(dir.path(MANIFEST), "the next one would contradict itself"));
        }
        let mut temp = FinishedFile::Memory(self.encode()).into_synced_file(dir)?;
        name(dir, temp.name(), self.generation)?;
        temp.rename(MANIFEST).map_err(Error::halts_unless_full)?;
        dir.sync(".").map_err(Error::halts)
    }
}
