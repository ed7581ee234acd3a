//! A finished file's bytes, within the process's budget of mappings and descriptors.
//!
//! A reader takes from a budget when it is opened and gives back when it is dropped, so reads share
//! no lock. Past the budget it holds nothing, and opens its file for each read.

use std::fmt::Display;
use std::path::PathBuf;
use std::sync::Arc;

use super::budget::{BudgetShare, MappingPriority};
use super::raw::READ_AHEAD_BYTES;
use super::{Dir, Handle, Mapping, Mode};
use crate::error::{BoxedError, BoxedResult, Error, Result};

/// A file up to this size is worth reading whole when one page of it is wanted.
const READ_WHOLE: u64 = 1 << 20;

/// How files are read. Both ways give the same answers.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Io {
    /// Through memory mappings, which is fastest. If another program cuts a mapped file short, or
    /// the disk cannot read a mapped page, the process gets a signal.
    #[default]
    Mmap,
    /// Through read calls, so that every failure is an error.
    Pread,
}

/// Bytes of a file that never change: all of a finished file, or a part of a pack. Clones and
/// slices share the mapping or the descriptor.
#[derive(Clone, Debug)]
pub(crate) struct FileReader {
    region: Option<Mapping>,
    /// Where these bytes start in the file.
    start: u64,
    len: u64,
    file: Arc<OpenFile>,
}

#[derive(Debug)]
struct OpenFile {
    mapping: Option<Mapping>,
    handle: Option<Handle>,
    share: Option<BudgetShare>,
    /// Whether bytes that were appended after it was opened can be read too.
    sees_appends: bool,
    dir: Dir,
    name: String,
}

impl OpenFile {
    fn unopened(dir: &Dir, name: String) -> Self {
        Self {
            mapping: None,
            handle: None,
            share: None,
            sees_appends: true,
            dir: dir.clone(),
            name,
        }
    }

    fn keep_descriptor(&mut self, handle: Handle, priority: MappingPriority) {
        self.share = BudgetShare::descriptor(priority);
        self.handle = self.share.is_some().then_some(handle);
    }

    /// Where the system has no room for a mapping, read calls still work.
    fn keep_mapping(
        &mut self,
        len: u64,
        priority: MappingPriority,
        map: impl FnOnce() -> Result<Mapping>,
    ) {
        if let Some(share) = BudgetShare::mapping(len, priority)
            && let Ok(mapping) = map()
        {
            if mapping.len() as u64 > READ_WHOLE {
                mapping.expect_random_reads();
            }
            (self.mapping, self.share) = (Some(mapping), Some(share));
        }
    }
}

impl FileReader {
    pub fn open(dir: &Dir, name: String, io: Io, priority: MappingPriority) -> Result<Self> {
        let handle = dir.file(&name, Mode::Read)?;
        let (len, mut file) = (handle.len()?, OpenFile::unopened(dir, name));
        if io == Io::Mmap && len > 0 {
            file.keep_mapping(len, priority, || handle.map());
        }
        if file.mapping.is_none() && len > 0 {
            file.keep_descriptor(handle, priority);
        }
        file.sees_appends = file.mapping.is_none();
        let len = file.mapping.as_ref().map_or(len, |mapping| mapping.len() as u64);
        Ok(Self::over(Arc::new(file), 0, len))
    }

    /// Opens the first `len` bytes of a file that is being appended to.
    pub fn open_growing(dir: &Dir, name: String, io: Io, len: u64) -> Result<Self> {
        let handle = dir.file(&name, Mode::Read)?;
        let (len, mut file) = (len.min(handle.len()?), OpenFile::unopened(dir, name));
        if io == Io::Mmap {
            let capacity = (2 * len).max(READ_WHOLE);
            file.keep_mapping(capacity, MappingPriority::Keys, || handle.map_growing(capacity));
        }
        if file.mapping.is_none() {
            file.keep_descriptor(handle, MappingPriority::Keys);
        }
        Ok(Self::over(Arc::new(file), 0, len))
    }

    /// The first `len` bytes of a file that is opened for each read.
    pub fn unopened(dir: &Dir, name: String, len: u64) -> Self {
        Self::over(Arc::new(OpenFile::unopened(dir, name)), 0, len)
    }

    /// Bytes that are, or would be, the file `name`.
    pub fn in_memory(dir: &Dir, name: String, bytes: Vec<u8>) -> Self {
        let (len, mapping) = (bytes.len() as u64, Some(Mapping::heap(bytes)));
        let file = OpenFile { mapping, sees_appends: false, ..OpenFile::unopened(dir, name) };
        Self::over(Arc::new(file), 0, len)
    }

    fn over(file: Arc<OpenFile>, start: u64, len: u64) -> Self {
        let range = start as usize..(start + len) as usize;
        Self { region: file.mapping.as_ref().map(|mapping| mapping.slice(range)), start, len, file }
    }

    /// The part of these bytes that starts at `offset`, and is at most `len` long.
    pub fn slice(&self, offset: u64, len: u64) -> Self {
        let offset = offset.min(self.len);
        let len = len.min(self.len - offset);
        let range = offset as usize..(offset + len) as usize;
        let region = self.region.as_ref().map(|region| region.slice(range));
        Self { region, start: self.start + offset, len, file: Arc::clone(&self.file) }
    }

    /// The file's first `len` bytes, now that it has that many, unless it must be opened again.
    pub fn grown(&self, len: u64) -> Option<Self> {
        let fits = self.file.mapping.as_ref().is_none_or(|mapping| len <= mapping.len() as u64);
        (self.file.sees_appends && self.holds_share() && fits)
            .then(|| Self::over(Arc::clone(&self.file), 0, len))
    }

    /// Whether both are known to start at the same place in the same file.
    pub fn starts_with_same_byte(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.file, &other.file) && self.start == other.start
    }

    /// The same bytes in memory, so that reading them in pieces takes one call.
    pub fn loaded(self) -> Result<Self> {
        if self.region.is_some() {
            return Ok(self);
        }
        let mut bytes = Vec::new();
        self.read_into(0, self.len as usize, &mut bytes)?;
        Ok(Self { region: Some(Mapping::heap(bytes)), ..self })
    }

    #[inline]
    pub fn len(&self) -> u64 {
        self.len
    }

    pub fn path(&self) -> PathBuf {
        self.file.dir.path(&self.file.name)
    }

    /// Whether this holds a mapping or a descriptor, and so is worth keeping.
    pub fn holds_share(&self) -> bool {
        self.file.share.is_some()
    }

    /// All the bytes, if they can be reached without a read call.
    #[inline]
    pub fn region(&self) -> Option<&[u8]> {
        self.region.as_deref()
    }

    /// The bytes at `offset`, from the mapping or else read into `buf`.
    #[inline]
    pub fn read<'a>(
        &'a self,
        offset: u64,
        len: usize,
        buf: &'a mut Vec<u8>,
    ) -> BoxedResult<&'a [u8]> {
        self.check_range(offset, len as u64)?;
        match self.region() {
            Some(bytes) => Ok(&bytes[offset as usize..][..len]),
            None => self.read_into(offset, len, buf),
        }
    }

    #[inline]
    pub fn check_range(&self, offset: u64, len: u64) -> BoxedResult<()> {
        if offset > self.len || len > self.len - offset {
            return Err(self.cut_short());
        }
        Ok(())
    }

    #[inline(never)]
    fn read_into<'a>(
        &self,
        offset: u64,
        len: usize,
        buf: &'a mut Vec<u8>,
    ) -> BoxedResult<&'a [u8]> {
        buf.resize(len, 0);
        let OpenFile { handle, dir, name, .. } = &*self.file;
        match handle {
            Some(handle) => handle.read_at(buf, self.start + offset)?,
            None => dir.file(name, Mode::Read)?.read_at(buf, self.start + offset)?,
        }
        Ok(buf)
    }

    /// These bytes, unchecked, for a prefetch. Without a mapping there are none.
    #[inline]
    pub fn unchecked(&self, offset: u64, len: u64) -> &[u8] {
        let range = offset as usize..offset.wrapping_add(len) as usize;
        self.region().and_then(|bytes| bytes.get(range)).unwrap_or_default()
    }

    /// Starts to load these bytes from the disk, for a reader that goes through them in order.
    pub fn read_ahead(&self, offset: u64, len: usize) {
        if self.len > READ_WHOLE && offset < self.len {
            self.read_file_ahead(self.start + offset, (self.len - offset).min(len as u64));
        }
    }

    /// The same by an offset in the whole file, of which these bytes may be a part.
    pub(super) fn read_file_ahead(&self, offset: u64, len: u64) {
        for at in (offset..offset + len).step_by(READ_AHEAD_BYTES as usize) {
            let len = (offset + len - at).min(READ_AHEAD_BYTES);
            match (&self.file.mapping, &self.file.handle) {
                (Some(mapping), _) => mapping.read_ahead(at as usize, len as usize),
                (None, Some(handle)) => handle.read_ahead(at, len),
                (None, None) => return,
            }
        }
    }

    /// Where these bytes start in their file.
    pub(super) fn start(&self) -> u64 {
        self.start
    }

    /// Tells the file from the others that are open.
    pub(super) fn file_token(&self) -> usize {
        Arc::as_ptr(&self.file).addr()
    }

    #[cold]
    fn cut_short(&self) -> BoxedError {
        self.corrupt("the file is cut short").into()
    }

    #[cold]
    pub fn corrupt(&self, detail: impl Display) -> Error {
        Error::corrupt(self.path(), detail)
    }
}
