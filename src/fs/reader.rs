//! A finished file's bytes, within the process's budget of mappings and descriptors.
//!
//! A source takes from a budget when it is opened and gives back when it is dropped, so reads share
//! no lock. Past the budget it holds nothing, and opens its file for each read.

use std::fmt::Display;
use std::path::PathBuf;

use super::budget::{BudgetShare, MappingPriority};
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

/// The bytes of one immutable file.
#[derive(Debug)]
pub(crate) struct FileReader {
    region: Option<Mapping>,
    handle: Option<Handle>,
    share: Option<BudgetShare>,
    len: u64,
    dir: Dir,
    name: String,
}

impl FileReader {
    pub fn open(dir: &Dir, name: String, io: Io, rank: MappingPriority) -> Result<Self> {
        let handle = dir.file(&name, Mode::Read)?;
        let len = handle.len()?;
        let mut source =
            Self { region: None, handle: None, share: None, len, dir: dir.clone(), name };
        if io == Io::Mmap
            && len > 0
            && let Some(share) = BudgetShare::mapping(len, rank)
            // Where the system has no room for a mapping, read calls still work.
            && let Ok(region) = handle.map()
        {
            if len > READ_WHOLE {
                region.expect_random_reads();
            }
            (source.len, source.region, source.share) =
                (region.len() as u64, Some(region), Some(share));
        } else if io == Io::Pread || len > 0 {
            source.share = BudgetShare::descriptor(rank);
            source.handle = source.share.is_some().then_some(handle);
        }
        Ok(source)
    }

    /// Bytes that are, or would be, the file `name`.
    pub fn in_memory(dir: &Dir, name: String, bytes: Vec<u8>) -> Self {
        let (len, region) = (bytes.len() as u64, Some(Mapping::Heap(bytes)));
        Self { region, handle: None, share: None, len, dir: dir.clone(), name }
    }

    pub fn len(&self) -> u64 {
        self.len
    }

    pub fn path(&self) -> PathBuf {
        self.dir.path(&self.name)
    }

    /// Whether this holds a mapping or a descriptor, and so is worth keeping.
    pub fn holds_share(&self) -> bool {
        self.share.is_some()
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
        match &self.handle {
            Some(handle) => handle.read_at(buf, offset)?,
            None => self.dir.file(&self.name, Mode::Read)?.read_at(buf, offset)?,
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
        if let Some(region) = self.region.as_ref().filter(|_| self.len > READ_WHOLE) {
            region.read_ahead(offset as usize, len);
        }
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
