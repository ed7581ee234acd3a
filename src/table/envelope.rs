//! What every file has, the manifest too: a header at the front, and a directory at the back.
//!
//! A spare copy of both ends the file. It is checked, but only `repair` and `inspect` use it.

use super::wire::{Encode, array_at};
use crate::error::{Error, Result};
use crate::fs::FileReader;

pub(crate) const HEADER_LEN: usize = 64;
const MAGIC: &[u8; 8] = b"VARVEMAP";
/// The newest format version that this release reads, and the one that it writes.
pub(crate) const FORMAT: u32 = 2;
/// Required feature: the file holds, or refers to, values compressed with LZ4.
pub(crate) const FEATURE_LZ4: u32 = 1;
pub(crate) const KNOWN_FEATURES: u32 = FEATURE_LZ4;

/// What a file is for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Kind {
    /// An update file of format 1. Later ones lie in packs.
    Update = 1,
    Index = 2,
    Base = 3,
    Manifest = 4,
    /// Sorted keys of a `Bulk`, in a temporary file.
    Spill = 5,
    Pack = 6,
}

/// A file's first 64 bytes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Header {
    pub format: u32,
    /// Features that a reader must know.
    pub required: u32,
    /// Features that a reader may pass over. None is defined.
    pub optional: u32,
    pub kind: Kind,
    /// Random, but for a manifest, where it is the generation.
    pub id: u128,
    pub directory_at: u64,
    pub directory_len: u64,
    directory_crc: u32,
}

impl Header {
    pub fn new(kind: Kind, id: u128, required: u32, directory_at: u64, directory: &[u8]) -> Self {
        let (directory_len, directory_crc) = (directory.len() as u64, crc32fast::hash(directory));
        Self {
            format: FORMAT,
            required,
            optional: 0,
            kind,
            id,
            directory_at,
            directory_len,
            directory_crc,
        }
    }

    pub fn encode(&self) -> Vec<u8> {
        let mut out = Vec::with_capacity(HEADER_LEN);
        out.raw(MAGIC).raw(&self.format.to_le_bytes());
        out.raw(&self.required.to_le_bytes()).raw(&self.optional.to_le_bytes());
        out.raw(&(self.kind as u32).to_le_bytes()).id(self.id);
        out.raw(&self.directory_at.to_le_bytes()).raw(&self.directory_len.to_le_bytes());
        out.raw(&self.directory_crc.to_le_bytes());
        let crc = crc32fast::hash(&out);
        out.raw(&crc.to_le_bytes());
        out
    }

    /// Reads the header at the front of the file.
    pub fn read(source: &FileReader) -> Result<Self> {
        Self::read_at(source, 0)
    }

    fn read_at(source: &FileReader, offset: u64) -> Result<Self> {
        if source.len() == 0 {
            return Err(source.corrupt("the file is empty"));
        }
        let mut buf = Vec::new();
        let bytes = source.read(offset, HEADER_LEN, &mut buf)?;
        let word = |at| u32::from_le_bytes(array_at(bytes, at));
        let long = |at| u64::from_le_bytes(array_at(bytes, at));
        if !bytes.starts_with(MAGIC) {
            return Err(source.corrupt("it does not start as a varvemap file does"));
        }
        // Every format version keeps this checksum, so damage is never taken for a newer format.
        if crc32fast::hash(&bytes[..60]) != word(60) {
            return Err(source.corrupt("the header's checksum is wrong"));
        }
        let unsupported = |detail| Err(Error::UnsupportedFormat { path: source.path(), detail });
        if word(8) > FORMAT {
            return unsupported(format!(
                "format version {}, and this one reads up to {FORMAT}",
                word(8)
            ));
        }
        if word(12) & !KNOWN_FEATURES != 0 {
            return unsupported(format!(
                "the unknown feature bits {:#x}",
                word(12) & !KNOWN_FEATURES
            ));
        }
        let kinds =
            [Kind::Update, Kind::Index, Kind::Base, Kind::Manifest, Kind::Spill, Kind::Pack];
        let kind = kinds.into_iter().find(|kind| *kind as u32 == word(20));
        let (directory_at, directory_len) = (long(40), long(48));
        match kind {
            Some(kind) if directory_at.max(directory_len) < 1 << 60 => Ok(Self {
                format: word(8),
                required: word(12),
                optional: word(16),
                kind,
                id: u128::from_le_bytes(array_at(bytes, 24)),
                directory_at,
                directory_len,
                directory_crc: word(56),
            }),
            _ => Err(source.corrupt("the header's kind or lengths are impossible")),
        }
    }

    fn spare_directory_at(&self) -> u64 {
        self.directory_at + self.directory_len
    }

    fn file_len(&self) -> u64 {
        self.spare_directory_at() + self.directory_len + HEADER_LEN as u64
    }

    /// The directory at `offset`, once it has passed its checksum.
    pub fn directory(&self, source: &FileReader, offset: u64) -> Result<Vec<u8>> {
        source.check_range(offset, self.directory_len)?;
        let mut buf = Vec::new();
        let directory = source.read(offset, self.directory_len as usize, &mut buf)?;
        if crc32fast::hash(directory) != self.directory_crc {
            return Err(source.corrupt("the directory's checksum is wrong"));
        }
        Ok(directory.to_vec())
    }
}

/// The bytes that end a file.
pub(crate) fn ending(header: &[u8], directory: &[u8]) -> Vec<u8> {
    [directory, directory, header].concat()
}

/// Reads a file's header and directory.
pub(crate) fn open(source: &FileReader) -> Result<(Header, Vec<u8>)> {
    let header = Header::read(source)?;
    let (len, expected) = (source.len(), header.file_len());
    if len != expected {
        return Err(source.corrupt(format!("it has {len} bytes, and should have {expected}")));
    }
    Ok((header, header.directory(source, header.directory_at)?))
}

/// Reads whichever copies of the header and the directory are whole.
pub(crate) fn salvage(source: &FileReader) -> Result<(Header, Vec<u8>)> {
    let header = match Header::read(source) {
        Err(error) if error.is_corrupt() => spare_header(source).or(Err(error))?,
        header => header?,
    };
    let directory = header.directory(source, header.directory_at);
    Ok((header, directory.or_else(|_| header.directory(source, header.spare_directory_at()))?))
}

/// Whether either copy of the header starts as every file of a store does.
pub(crate) fn has_magic(source: &FileReader) -> bool {
    let mut buf = Vec::new();
    let mut is_at = |at| source.read(at, MAGIC.len(), &mut buf).is_ok_and(|bytes| bytes == MAGIC);
    is_at(0) || is_at(source.len().saturating_sub(HEADER_LEN as u64))
}

/// Checks the spare copies.
pub(crate) fn check_spare(source: &FileReader, header: &Header) -> Result<()> {
    let spare = header.directory(source, header.spare_directory_at()).and(spare_header(source));
    match spare {
        Ok(spare) if spare == *header => Ok(()),
        Err(error @ Error::Io { .. }) => Err(error),
        _ => Err(source.corrupt("the spare copy of its header or directory is wrong")),
    }
}

fn spare_header(source: &FileReader) -> Result<Header> {
    Header::read_at(source, source.len().saturating_sub(HEADER_LEN as u64))
}
