//! A temporary file that is written one buffer after another.

use super::{Dir, Handle, TempFile};
use crate::error::{Error, Result};
use crate::task::Task;

/// How the buffers are written.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum WriteMode {
    Plain,
    /// On a thread, while the next buffer fills. A failure then shows one call later.
    Overlapped,
    /// For a file that is never synced, and with luck is deleted before it reaches the disk.
    Scratch,
}

/// The handle is `idle` or with `writing`, or after a failure gone.
#[derive(Debug)]
pub(super) struct StreamedFile {
    idle: Option<Handle>,
    // Before `temp`, so that the last write ends before the file is removed.
    writing: Task<Result<(Handle, Vec<u8>)>>,
    temp: TempFile,
    mode: WriteMode,
}

impl StreamedFile {
    pub fn create(dir: &Dir, folder: &str, mode: WriteMode) -> Result<Self> {
        let (temp, handle) = TempFile::create(dir, folder)?;
        Ok(Self { idle: Some(handle), writing: Task::default(), temp, mode })
    }

    /// Writes `buf` at `offset`, and returns a buffer to fill next.
    pub fn write(&mut self, buf: Vec<u8>, offset: u64) -> Result<Vec<u8>> {
        let ((handle, spare), mode) = (self.wait()?, self.mode);
        let write = move || {
            handle.write_at(&buf, offset)?;
            // Left to the last sync, a whole file would hold up the commits that sync behind it.
            if mode != WriteMode::Scratch {
                handle.write_back(offset, buf.len() as u64);
            }
            Ok((handle, buf))
        };
        if mode == WriteMode::Overlapped {
            self.writing.start(write).map_err(|error| Error::io(self.temp.path(), error))?;
            return Ok(spare);
        }
        let (handle, buf) = write()?;
        self.idle = Some(handle);
        Ok(buf)
    }

    /// Waits for the last write.
    pub fn finish(mut self) -> Result<(TempFile, Handle)> {
        let (handle, _) = self.wait()?;
        Ok((self.temp, handle))
    }

    fn wait(&mut self) -> Result<(Handle, Vec<u8>)> {
        let idle = self.idle.take().map(|handle| Ok((handle, Vec::new())));
        idle.or_else(|| self.writing.wait()).unwrap_or_else(|| {
            Err(Error::io(self.temp.path(), std::io::Error::other("an earlier write failed")))
        })
    }
}
