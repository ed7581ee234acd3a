//! The real disk, and its files.

use std::fs::TryLockError;
use std::io;
use std::path::Path;
use std::sync::Arc;

#[cfg(not(unix))]
use super::portable as system;
#[cfg(unix)]
use super::unix as system;
use super::{Disk, File, Folder, Lock, Region};

/// The machine's own file systems.
#[derive(Debug)]
pub(crate) struct OsDisk;

impl Disk for OsDisk {
    fn folder(&self, path: &Path) -> io::Result<Arc<dyn Folder>> {
        Ok(Arc::new(system::OsFolder::open(path)?))
    }

    fn create_folders(&self, path: &Path) -> io::Result<()> {
        std::fs::create_dir_all(path)
    }

    fn random(&self) -> io::Result<u128> {
        let mut bytes = [0; 16];
        getrandom::fill(&mut bytes)?;
        Ok(u128::from_le_bytes(bytes))
    }
}

#[derive(Debug)]
pub(super) struct OsFile(pub std::fs::File);

impl File for OsFile {
    fn len(&self) -> io::Result<u64> {
        Ok(self.0.metadata()?.len())
    }

    fn read_at(&self, buf: &mut [u8], offset: u64) -> io::Result<()> {
        system::read_at(&self.0, buf, offset)
    }

    fn write_at(&self, buf: &[u8], offset: u64) -> io::Result<()> {
        system::write_at(&self.0, buf, offset)
    }

    fn clear(&self) -> io::Result<()> {
        self.0.set_len(0)
    }

    fn sync(&self) -> io::Result<()> {
        self.0.sync_data()
    }

    fn write_back(&self, offset: u64, len: u64) {
        super::raw::write_back(&self.0, offset, len);
    }

    fn map(&self) -> io::Result<Region> {
        Region::map(&self.0)
    }

    fn try_lock(self: Box<Self>, exclusive: bool) -> io::Result<Option<Lock>> {
        let file = self.0;
        match if exclusive { file.try_lock() } else { file.try_lock_shared() } {
            Ok(()) => {}
            Err(TryLockError::WouldBlock) => return Ok(None),
            Err(TryLockError::Error(error)) => return Err(error),
        }
        // On Linux a mapping keeps its file open, and with it the lock. So any number of shared
        // locks cost no descriptor.
        if cfg!(target_os = "linux")
            && !exclusive
            && let Ok(mapping) = Region::map(&file)
        {
            return Ok(Some(Box::new(mapping)));
        }
        Ok(Some(Box::new(Unlock(file))))
    }
}

/// Unlocks explicitly: closing is not enough while a forked child shares the descriptor.
#[derive(Debug)]
struct Unlock(std::fs::File);

impl Drop for Unlock {
    fn drop(&mut self) {
        if let Err(error) = self.0.unlock() {
            log::warn!("could not release a file lock: {error}");
        }
    }
}
