//! A store's folder, and how its files are read.

use super::names;
use crate::error::Result;
use crate::fs::{Dir, Io, Rank, Source};
use crate::table::{DataFile, Stamp};

#[derive(Debug)]
pub(crate) struct Place {
    pub dir: Dir,
    pub io: Io,
}

impl Place {
    /// Opens a data file, which must be the one with this id.
    pub fn open(&self, name: String, id: u128, rank: Rank) -> Result<DataFile> {
        let file = DataFile::open(Source::open(&self.dir, name, self.io, rank)?)?;
        if file.id() != id {
            return Err(file.source.corrupt("another file has taken its place"));
        }
        Ok(file)
    }

    /// Opens the update file of a version, for a short while.
    pub fn open_update(&self, stamp: &Stamp) -> Result<DataFile> {
        self.open(names::update(stamp.file()), stamp.id, Rank::RecentValues)
    }
}
