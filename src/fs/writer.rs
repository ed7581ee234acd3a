//! Where a new file's bytes go: into memory while it is small, and into a temporary file after.

use super::stream::{StreamedFile, WriteMode};
use super::{Dir, FinishedFile};
use crate::error::{BoxedResult, Error, Result};

/// Whole, aligned writes of this size let the system cache and map a file in huge pages.
const WRITE_BYTES: usize = 2 << 20;

/// A file being written from front to back, all but its header.
#[derive(Debug)]
pub(crate) struct FileWriter {
    dir: Dir,
    folder: &'static str,
    buf: Vec<u8>,
    /// The buffer is written out once it holds more than this.
    threshold: usize,
    file: Option<StreamedFile>,
    mode: WriteMode,
    written: u64,
    /// Positions count from this offset in the file.
    origin: u64,
    room: u64,
}

impl FileWriter {
    /// A file for `folder`. It stays in memory up to `buffer_bytes`, and expects about `size_hint`.
    pub fn new(dir: &Dir, folder: &'static str, buffer_bytes: usize, size_hint: u64) -> Self {
        let buf = Vec::with_capacity(size_hint.min(buffer_bytes as u64) as usize);
        Self {
            dir: dir.clone(),
            folder,
            buf,
            threshold: buffer_bytes,
            file: None,
            mode: WriteMode::Plain,
            written: 0,
            origin: 0,
            room: u64::MAX,
        }
    }

    /// Makes writing fail past `room` bytes, before the disk itself is full.
    pub fn within(self, room: u64) -> Self {
        Self { room, ..self }
    }

    pub fn with_mode(self, mode: WriteMode) -> Self {
        Self { mode, ..self }
    }

    #[inline]
    pub fn position(&self) -> u64 {
        self.written + self.buf.len() as u64 - self.origin
    }

    /// Makes positions count from the end of what has been written so far.
    pub fn set_origin(&mut self) {
        self.origin += self.position();
    }

    /// The offset in the file of position 0.
    pub fn origin(&self) -> u64 {
        self.origin
    }

    #[inline]
    pub fn write(&mut self, bytes: &[u8]) -> BoxedResult<()> {
        if self.buf.len() + bytes.len() > self.threshold {
            return self.write_through(bytes);
        }
        self.buf.extend_from_slice(bytes);
        Ok(())
    }

    /// Writes zeros up to `position`, which is at most a page ahead.
    pub fn pad_to(&mut self, position: u64) -> BoxedResult<()> {
        self.write(&[0; 4096][..(position - self.position()) as usize])
    }

    /// Ends the file, and puts `header` over its first bytes.
    pub fn finish(mut self, header: &[u8]) -> Result<FinishedFile> {
        self.check_room()?;
        let Some(file) = self.file else {
            self.buf[..header.len()].copy_from_slice(header);
            return Ok(FinishedFile::Memory(self.buf));
        };
        let (temp, handle) = file.finish()?;
        handle.write_at(&self.buf, self.written)?;
        handle.write_at(header, 0)?;
        Ok(FinishedFile::File(temp, handle))
    }

    #[cold]
    fn write_through(&mut self, mut bytes: &[u8]) -> BoxedResult<()> {
        while self.buf.len() + bytes.len() > self.threshold {
            let (fits, rest) = bytes.split_at(self.threshold - self.buf.len());
            self.buf.extend_from_slice(fits);
            self.flush()?;
            bytes = rest;
        }
        self.buf.extend_from_slice(bytes);
        Ok(())
    }

    fn flush(&mut self) -> Result<()> {
        self.check_room()?;
        let file = match &mut self.file {
            Some(file) => file,
            none => none.insert(StreamedFile::create(&self.dir, self.folder, self.mode)?),
        };
        let len = self.buf.len() as u64;
        self.buf = file.write(std::mem::take(&mut self.buf), self.written)?;
        self.written += len;
        self.buf.clear();
        self.threshold = self.threshold.min(WRITE_BYTES);
        self.buf.reserve_exact(self.threshold);
        Ok(())
    }

    fn check_room(&self) -> Result<()> {
        if self.position() > self.room {
            return Err(Error::past_room(self.dir.path(self.folder), self.position(), self.room));
        }
        Ok(())
    }
}
