//! An open file of the real disk.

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

    #[cfg(target_os = "linux")]
    fn read_ahead(&self, offset: u64, len: u64) {
        // Only a hint: reads are right without it.
        let _ =
            rustix::fs::fadvise(&self.0, offset, len.try_into().ok(), rustix::fs::Advice::WillNeed);
    }

    fn write_at(&self, buf: &[u8], offset: u64) -> io::Result<()> {
        write_at(&self.0, buf, offset)
    }

    fn truncate(&self, len: u64) -> io::Result<()> {
        self.0.set_len(len)
    }

    fn sync(&self) -> io::Result<()> {
        sync(&self.0, std::fs::File::sync_data)
    }

    fn write_back(&self, offset: u64, len: u64) {
        super::raw::write_back(&self.0, offset, len);
    }

    fn map(&self) -> io::Result<Mapping> {
        Mapping::map(&self.0)
    }

    #[cfg(unix)]
    fn map_growing(&self, capacity: usize) -> io::Result<Mapping> {
        Mapping::map_growing(&self.0, capacity)
    }

    fn try_lock(self: Box<Self>, exclusive: bool) -> io::Result<Option<Lock>> {
        #[cfg(unix)]
        return super::unix_lock::try_lock(self.0, exclusive);
        #[cfg(windows)]
        super::windows_lock::try_lock(self.0, exclusive)
    }
}

/// Syncs with `call`. On macOS that is `F_FULLFSYNC`, which not every file system has.
pub(super) fn sync(
    file: &std::fs::File,
    call: fn(&std::fs::File) -> io::Result<()>,
) -> io::Result<()> {
    match call(file) {
        #[cfg(target_vendor = "apple")]
        Err(error) if is_unsupported(&error) || error.kind() == io::ErrorKind::InvalidInput => {
            Ok(rustix::io::retry_on_intr(|| rustix::fs::fsync(file))?)
        }
        synced => synced,
    }
}

/// Syncs a folder. A file system that has no such call writes its names out by itself.
pub(super) fn sync_folder(folder: &std::fs::File) -> io::Result<()> {
    match sync(folder, std::fs::File::sync_all) {
        Err(error) if is_unsupported(&error) || error.kind() == io::ErrorKind::InvalidInput => {
            Ok(())
        }
        synced => synced,
    }
}

/// Whether the file system lacks a call altogether. Each system has several ways to say so.
pub(super) fn is_unsupported(error: &io::Error) -> bool {
    #[cfg(unix)]
    let codes = [libc::ENOTSUP, libc::EOPNOTSUPP, libc::ENOSYS, libc::ENOTTY];
    #[cfg(windows)]
    let codes = {
        use windows_sys::Win32::Foundation::*;
        [ERROR_INVALID_FUNCTION, ERROR_NOT_SUPPORTED, ERROR_CALL_NOT_IMPLEMENTED].map(|c| c as i32)
    };
    error.raw_os_error().is_some_and(|code| codes.contains(&code))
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
