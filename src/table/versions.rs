//! The store's own rows: one for each version, and one for each tag.
//!
//! They are tombstones whose keys carry the facts, so merging, hiding and checking treat them as
//! any other row. A version row's key is 0xFF and the version's stamp. A tag row's is 0xFE and the
//! tag. Ids, file numbers, times and totals all ascend along a file's version rows.

use super::area::Scratch;
use super::file::DataFile;
use super::lookup::Table;
use super::stamp::{FileNo, Stamp};
use super::wire::Decoder;
use crate::error::Result;
use crate::key::{TAG_ROW, VERSION_ROW};
use crate::version::Version;

pub(crate) fn tag_key(tag: &[u8]) -> Vec<u8> {
    [&[TAG_ROW], tag].concat()
}

/// A key just below the row of `version`, and above those of all lower ids.
fn version_key(version: Version) -> [u8; 9] {
    let mut key = [VERSION_ROW; 9];
    key[1..].copy_from_slice(&version.to_be_bytes());
    key
}

impl Stamp {
    /// The key of this version's row.
    pub fn row_key(&self) -> Vec<u8> {
        let mut key = Vec::with_capacity(64);
        key.push(VERSION_ROW);
        self.encode(&mut key);
        key
    }
}

impl DataFile {
    /// The stamp in the key of one of this file's version rows.
    pub fn stamp_in(&self, key: &[u8]) -> Result<Stamp> {
        let stamp =
            key.strip_prefix(&[VERSION_ROW]).and_then(|bytes| Stamp::decode(&mut Decoder(bytes)));
        stamp.ok_or_else(|| self.source.corrupt("a version row does not decode"))
    }

    /// The number of the update file of `version`, if this file covers it.
    pub fn file_of(&self, version: Version) -> Result<Option<FileNo>> {
        let wanted = version_key(version);
        let tables = self.version_tables();
        let index = tables.partition_point(|table| table.first_key().get(..9) <= Some(&wanted[..]));
        let Some(table) = tables[..index].last() else { return Ok(None) };
        let mut scratch: [Scratch; 2] = Default::default();
        // Most histories have no gaps, and then a row's place follows from its id.
        let first = table.first_key().get(1..9).map_or(0, crate::key::lead);
        let guess = usize::try_from(version.wrapping_sub(first)).unwrap_or(usize::MAX);
        let mut key = Vec::new();
        table.start_key(&mut key);
        let mut file_at = |number: usize, scratch: &mut [Scratch; 2]| -> Result<Option<FileNo>> {
            if number >= table.rows() {
                return Ok(None);
            }
            let row = table.load(number, &mut key, scratch)?;
            Ok(key.starts_with(&wanted).then_some(row.newest.file))
        };
        match file_at(guess, &mut scratch)? {
            None => file_at(table.rank(&wanted, &mut scratch[0])?, &mut scratch),
            found => Ok(found),
        }
    }

    /// The last version for which `holds`, given that it holds for all up to some point.
    pub fn last_stamp(&self, holds: impl Fn(&Stamp) -> bool) -> Result<Option<Stamp>> {
        for table in self.version_tables().iter().rev() {
            let mut found = self.stamp_in(table.first_key())?;
            if !holds(&found) {
                continue;
            }
            let (mut key, mut scratch) = (Vec::new(), Default::default());
            table.start_key(&mut key);
            let (mut low, mut high) = (1, table.rows());
            while low < high {
                let middle = low.midpoint(high);
                table.load(middle, &mut key, &mut scratch)?;
                let stamp = self.stamp_in(&key)?;
                if holds(&stamp) {
                    (found, low) = (stamp, middle + 1);
                } else {
                    high = middle;
                }
            }
            return Ok(Some(found));
        }
        Ok(None)
    }

    fn version_tables(&self) -> &[Table] {
        let own = self
            .tables
            .iter()
            .rev()
            .take_while(|table| table.first_key().first() == Some(&VERSION_ROW));
        &self.tables[self.tables.len() - own.count()..]
    }
}
