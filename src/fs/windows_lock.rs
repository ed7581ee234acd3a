//! Locks on Windows, which belong to a handle.

use std::fs::File;
use std::io;

use windows_sys::Win32::Foundation::ERROR_LOCK_VIOLATION;

use super::raw::windows;
use super::traits::Lock;

/// Takes a lock on `file`, or returns `None` at once on a conflict.
pub(super) fn try_lock(file: File, exclusive: bool) -> io::Result<Option<Lock>> {
    match windows::try_lock(&file, exclusive) {
        Ok(()) => Ok(Some(Box::new(Unlock(file)))),
        Err(error) if error.raw_os_error() == Some(ERROR_LOCK_VIOLATION as i32) => Ok(None),
        Err(error) => Err(error),
    }
}

/// Unlocks explicitly, since Windows may take its time over the locks of a closed handle.
#[derive(Debug)]
struct Unlock(File);

impl Drop for Unlock {
    fn drop(&mut self) {
        if let Err(error) = windows::unlock(&self.0) {
            log::warn!("could not release a file lock: {error}");
        }
    }
}
