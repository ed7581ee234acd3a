//! Where a new file's bytes go: into memory while it is small, and into a temporary file after.

use std::io::ErrorKind;

use super::{Dir, Handle};
use crate::error::{Error, Fast, Result};

/// The folder of files that are still being written.
pub(crate) const TEMP_FOLDER: &str = "tmp";

/// Whole, aligned writes of this size let the system cache and map a file in huge pages.
const WRITE_BYTES: usize = 2 << 20;

/// Whether the store could have given a temporary file this name.
pub(crate) fn is_temp_name(name: &str) -> bool {
    is_id_name(name, ".tmp")
}

/// Whether a name is an id in hex, followed by `ending`.
pub(crate) fn is_id_name(name: &str, ending: &str) -> bool {
    let id = name.strip_suffix(ending).unwrap_or_default();
    id.len() == 32 && id.bytes().all(|byte| matches!(byte, b'0'..=b'9' | b'a'..=b'f'))
}

/// The name of a temporary file, which is removed when this is dropped.
#[derive(Debug)]
pub(crate) struct TempFile {
    dir: Dir,
    name: Option<String>,
}

impl TempFile {
    pub fn create(dir: &Dir) -> Result<(Self, Handle)> {
        let name = format!("{TEMP_FOLDER}/{:032x}.tmp", dir.random()?);
        let handle = match dir.create(&name) {
            // Tools that tidy up like to remove an empty folder of this name.
            Err(error) if error.is_io(ErrorKind::NotFound) => {
                dir.create_folder(TEMP_FOLDER)?;
                dir.create(&name)?
            }
            created => created?,
        };
        Ok((Self { dir: dir.clone(), name: Some(name) }, handle))
    }

    pub fn name(&self) -> &str {
        self.name.as_deref().unwrap_or_default()
    }

    /// Gives the file its real name.
    pub fn rename(&mut self, to: &str) -> Result<()> {
        self.dir.rename(self.name(), to)?;
        self.name = None;
        Ok(())
    }
}

impl Drop for TempFile {
    fn drop(&mut self) {
        if let Some(Err(error)) = self.name.as_ref().map(|name| self.dir.remove(name)) {
            log::warn!("a temporary file stays until the next open: {error}");
        }
    }
}

/// A finished file, not yet synced.
#[derive(Debug)]
pub(crate) enum Output {
    Memory(Vec<u8>),
    File(TempFile, Handle),
}

impl Output {
    pub fn len(&self) -> Result<u64> {
        match self {
            Self::Memory(bytes) => Ok(bytes.len() as u64),
            Self::File(_, handle) => handle.len(),
        }
    }

    /// Writes the bytes to a temporary file if they are not in one yet.
    pub fn into_file(self, dir: &Dir) -> Result<(TempFile, Handle)> {
        match self {
            Self::File(temp, handle) => Ok((temp, handle)),
            Self::Memory(bytes) => {
                let (temp, handle) = TempFile::create(dir)?;
                handle.write_at(&bytes, 0)?;
                Ok((temp, handle))
            }
        }
    }

    /// A temporary file whose bytes are durable.
    #[track_caller]
    pub fn into_synced_file(self, dir: &Dir) -> Result<TempFile> {
        let (temp, handle) = self.into_file(dir)?;
        handle.sync().map_err(Error::halts_unless_full)?;
        Ok(temp)
    }
}

/// A file being written from front to back, all but its header.
#[derive(Debug)]
pub(crate) struct Sink {
    dir: Dir,
    buf: Vec<u8>,
    /// The buffer is written out once it holds more than this.
    threshold: usize,
    file: Option<(TempFile, Handle)>,
    written: u64,
    room: u64,
}

impl Sink {
    /// A sink that stays in memory up to `buffer_bytes`, and expects about `size_hint` in all.
    pub fn new(dir: &Dir, buffer_bytes: usize, size_hint: u64) -> Self {
        let buf = Vec::with_capacity(size_hint.min(buffer_bytes as u64) as usize);
        Self {
            dir: dir.clone(),
            buf,
            threshold: buffer_bytes,
            file: None,
            written: 0,
            room: u64::MAX,
        }
    }

    /// Makes writing fail past `room` bytes, before the disk itself is full.
    pub fn within(self, room: u64) -> Self {
        Self { room, ..self }
    }

    #[inline]
    pub fn position(&self) -> u64 {
        self.written + self.buf.len() as u64
    }

    #[inline]
    pub fn write(&mut self, bytes: &[u8]) -> Fast<()> {
        if self.buf.len() + bytes.len() > self.threshold {
            return self.write_through(bytes);
        }
        self.buf.extend_from_slice(bytes);
        Ok(())
    }

    /// Writes zeros up to `position`, which is at most a page ahead.
    pub fn pad_to(&mut self, position: u64) -> Fast<()> {
        self.write(&[0; 4096][..(position - self.position()) as usize])
    }

    /// Ends the file, and puts `header` over its first bytes.
    pub fn finish(mut self, header: &[u8]) -> Result<Output> {
        self.check_room()?;
        let Some((temp, handle)) = self.file else {
            self.buf[..header.len()].copy_from_slice(header);
            return Ok(Output::Memory(self.buf));
        };
        handle.write_at(&self.buf, self.written)?;
        handle.write_at(header, 0)?;
        Ok(Output::File(temp, handle))
    }

    #[cold]
    fn write_through(&mut self, mut bytes: &[u8]) -> Fast<()> {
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
        let (_, handle) = match &mut self.file {
            Some(file) => file,
            none => none.insert(TempFile::create(&self.dir)?),
        };
        handle.write_at(&self.buf, self.written)?;
        // Left to the last sync, a whole file would hold up the commits that sync behind it.
        handle.write_back(self.written, self.buf.len() as u64);
        self.written += self.buf.len() as u64;
        self.buf.clear();
        self.threshold = self.threshold.min(WRITE_BYTES);
        Ok(())
    }

    fn check_room(&self) -> Result<()> {
        if self.position() > self.room {
            return Err(Error::io(self.dir.path(TEMP_FOLDER), ErrorKind::StorageFull.into()));
        }
        Ok(())
    }
}
