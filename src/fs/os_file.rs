//! An open file of the real disk.

use std::fs::TryLockError;
use std::io;
#[cfg(unix)]
use std::os::unix::fs::FileExt;
#[cfg(windows)]
use std::os::windows::fs::FileExt;

use super::{File, Lock, Mapping};

#[derive(Debug)]
pub(super) struct OsFile(pub std::fs::File);

impl File for OsFile {
    fn len(&self) -> io::Result<u64> {
        Ok(self.0.metadata()?.len())
    }

    fn read_at(&self, buf: &mut [u8], offset: u64) -> io::Result<()> {
        read_at(&self.0, buf, offset)
    }

    fn write_at(&self, buf: &[u8], offset: u64) -> io::Result<()> {
        write_at(&self.0, buf, offset)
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

    fn map(&self) -> io::Result<Mapping> {
        Mapping::map(&self.0)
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
            && let Ok(mapping) = Mapping::map(&file)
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

#[cfg(unix)]
fn read_at(file: &std::fs::File, buf: &mut [u8], offset: u64) -> io::Result<()> {
    file.read_exact_at(buf, offset)
}

#[cfg(unix)]
fn write_at(file: &std::fs::File, buf: &[u8], offset: u64) -> io::Result<()> {
    file.write_all_at(buf, offset)
}

#[cfg(windows)]
fn read_at(file: &std::fs::File, buf: &mut [u8], offset: u64) -> io::Result<()> {
    let mut done = 0;
    while done < buf.len() {
        match file.seek_read(&mut buf[done..], offset + done as u64)? {
            0 => return Err(io::ErrorKind::UnexpectedEof.into()),
            count => done += count,
        }
    }
    Ok(())
}

#[cfg(windows)]
fn write_at(file: &std::fs::File, buf: &[u8], offset: u64) -> io::Result<()> {
    let mut done = 0;
    while done < buf.len() {
        match file.seek_write(&buf[done..], offset + done as u64)? {
            0 => return Err(io::ErrorKind::WriteZero.into()),
            count => done += count,
        }
    }
    Ok(())
}
