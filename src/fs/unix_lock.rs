//! Locks on Unix.
//!
//! A `flock` belongs to an open file, not to a process. It ends when anyone who shares that file
//! unlocks it, or else when the last of them closes it, and a forked child shares them all.

use std::cell::Cell;
use std::fs::{File, TryLockError};
use std::io;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Mutex, MutexGuard, OnceLock};

use super::raw::{self, Mapping};
use super::traits::Lock;
use crate::process::Process;
use crate::sync::lock;

type LockedFiles = Vec<(u64, File)>;

/// The files that this process has locked exclusively. A child closes its copies as it is forked,
/// so it neither ends a writer's lock nor keeps it after the writer has died.
static EXCLUSIVE: Mutex<LockedFiles> = Mutex::new(Vec::new());
static NEXT_ID: AtomicU64 = AtomicU64::new(0);

thread_local! {
    /// Held by a thread while it forks, so that the child gets a whole list.
    static FORKING: Cell<Option<MutexGuard<'static, LockedFiles>>> = const { Cell::new(None) };
}

/// Takes a lock on `file`, or returns `None` at once on a conflict.
pub(super) fn try_lock(file: File, exclusive: bool) -> io::Result<Option<Lock>> {
    match if exclusive { file.try_lock() } else { file.try_lock_shared() } {
        Ok(()) => {}
        Err(TryLockError::WouldBlock) => return Ok(None),
        Err(TryLockError::Error(error)) => return Err(error),
    }
    if exclusive {
        let id = NEXT_ID.fetch_add(1, Ordering::Relaxed);
        lock(&EXCLUSIVE).push((id, file));
        return Ok(Some(Box::new(ExclusiveLock(id))));
    }
    // A shared lock is only ever closed, so it lasts while a parent or a child still reads.
    // A mapping can stand in for the descriptor, and there are far more of those to be had.
    if mapping_keeps_lock(&file)
        && let Ok(mapping) = Mapping::map(&file)
    {
        return Ok(Some(Box::new(mapping)));
    }
    Ok(Some(Box::new(file)))
}

/// A stacked file system, such as overlayfs, locks its own file and maps the one beneath.
fn mapping_keeps_lock(file: &File) -> bool {
    #[cfg(target_os = "linux")]
    {
        /// The `f_type` of ext4, XFS, btrfs and tmpfs.
        const UNSTACKED: [u32; 4] = [0xEF53, 0x5846_5342, 0x9123_683E, 0x0102_1994];
        rustix::fs::fstatfs(file).is_ok_and(|stats| UNSTACKED.contains(&(stats.f_type as u32)))
    }
    #[cfg(not(target_os = "linux"))]
    {
        let _ = file;
        false
    }
}

#[derive(Debug)]
struct ExclusiveLock(u64);

impl Drop for ExclusiveLock {
    fn drop(&mut self) {
        let mut files = lock(&EXCLUSIVE);
        let Some(at) = files.iter().position(|(id, _)| *id == self.0) else { return };
        // Closing is not enough: a program that is being spawned shares the file until it starts.
        let unlocked = files.swap_remove(at).1.unlock();
        drop(files);
        if let Err(error) = unlocked {
            log::warn!("could not release a file lock: {error}");
        }
    }
}

/// Has every later `fork` noticed. It must be called before the first file is opened.
pub(super) fn watch_forks() -> io::Result<()> {
    extern "C" fn before() {
        let _ = FORKING.try_with(|held| held.set(Some(lock(&EXCLUSIVE))));
    }
    extern "C" fn in_parent() {
        let _ = FORKING.try_with(Cell::take);
    }
    extern "C" fn in_child() {
        Process::note_fork();
        if let Ok(Some(mut files)) = FORKING.try_with(Cell::take) {
            files.clear();
        }
    }
    static ERROR: OnceLock<i32> = OnceLock::new();
    match *ERROR.get_or_init(|| raw::at_fork(before, in_parent, in_child)) {
        0 => Ok(()),
        error => Err(io::Error::from_raw_os_error(error)),
    }
}
