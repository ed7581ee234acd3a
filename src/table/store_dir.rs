//! A store's folder, and how its files are read.

use super::file::DataFile;
use crate::error::Result;
use crate::fs::{Dir, FileReader, Io, MappingPriority};

#[derive(Debug)]
pub(crate) struct StoreDir {
    pub dir: Dir,
    pub io: Io,
}

impl StoreDir {
    /// Opens a data file, which must be the one with this id.
    pub fn open(&self, name: String, id: u128, rank: MappingPriority) -> Result<DataFile> {
        let file = DataFile::open(FileReader::open(&self.dir, name, self.io, rank)?)?;
        if file.id() != id {
            return Err(file.source.corrupt("another file has taken its place"));
        }
        Ok(file)
    }
}
