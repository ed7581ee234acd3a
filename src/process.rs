//! Telling a process from the children that it forks.
//!
//! A child gets a copy of every handle, but none of the threads, and shares the parent's open
//! files. So whatever writes, unlocks or joins first asks whether it is in the process that made it.

use std::sync::atomic::{AtomicU64, Ordering};

/// How many forks lie between this process and the first that opened a store. Unlike a process
/// id, it costs no system call, and differs in a child that has a namespace of its own.
static FORKS: AtomicU64 = AtomicU64::new(0);

/// The process in which something was made.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Process(u64);

impl Process {
    pub fn current() -> Self {
        Self(FORKS.load(Ordering::Relaxed))
    }

    #[inline]
    pub fn is_current(self) -> bool {
        self.0 == FORKS.load(Ordering::Relaxed)
    }

    /// Called in a new child, while it has only one thread.
    #[cfg(unix)]
    pub fn note_fork() {
        FORKS.fetch_add(1, Ordering::Relaxed);
    }
}
