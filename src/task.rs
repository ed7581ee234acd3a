//! Work on a thread of its own, which never outlives its owner.

use std::io;
use std::thread::{self, JoinHandle};

use crate::process::Process;

/// At most one piece of work at a time.
#[derive(Debug)]
pub(crate) struct Task<T>(Option<(JoinHandle<T>, Process)>);

impl<T> Task<T> {
    /// A forked child does not have the thread, and must neither join nor detach it.
    fn take(&mut self) -> Option<JoinHandle<T>> {
        let (thread, process) = self.0.take()?;
        if !process.is_current() {
            std::mem::forget(thread);
            return None;
        }
        Some(thread)
    }
}

impl<T: Send + 'static> Task<T> {
    /// The last piece must have been waited for.
    pub fn start(&mut self, work: impl FnOnce() -> T + Send + 'static) -> io::Result<()> {
        let thread = thread::Builder::new().name("varvemap-bulk".to_owned()).spawn(work)?;
        self.0 = Some((thread, Process::current()));
        Ok(())
    }

    /// The result of the piece that is under way, if there is one.
    pub fn wait(&mut self) -> Option<T> {
        Some(self.take()?.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)))
    }
}

impl<T> Default for Task<T> {
    fn default() -> Self {
        Self(None)
    }
}

impl<T> Drop for Task<T> {
    fn drop(&mut self) {
        // The work is given up, so its result no longer matters.
        let _ = self.take().map(JoinHandle::join);
    }
}
