//! The store's own rows: one for each version, and one for each tag.
//!
//! They are tombstones whose keys carry the facts, so merging, hiding and checking treat them as
//! any other row. A version row's key is 0xFF and its [`CommitMeta`]. A tag row's is 0xFE and the
//! tag. Ids, sequence numbers, times and totals all ascend along a file's version rows.

use super::commit::CommitMeta;
use super::file::DataFile;
use super::pages::PageBuffer;
use super::partition::Partition;
use super::seq::SeqNo;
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

impl CommitMeta {
    /// The key of this version's row.
    pub fn row_key(&self) -> Vec<u8> {
        let mut key = Vec::with_capacity(64);
        self.append_row_key(&mut key);
        key
    }

    pub(super) fn append_row_key(&self, out: &mut Vec<u8>) {
        out.push(VERSION_ROW);
        self.encode(out);
    }
}

impl DataFile {
    /// The commit in the key of one of this file's version rows.
    pub fn commit_in_row(&self, key: &[u8]) -> Result<CommitMeta> {
        let meta = key
            .strip_prefix(&[VERSION_ROW])
            .and_then(|bytes| CommitMeta::decode(&mut Decoder(bytes)));
        meta.ok_or_else(|| self.source.corrupt("a version row does not decode"))
    }

    /// The number of the update file of `version`, if this file covers it.
    pub fn seq_of(&self, version: Version) -> Result<Option<SeqNo>> {
        let wanted = version_key(version);
        let partitions = self.version_partitions();
        let index = partitions
            .partition_point(|partition| partition.first_key().get(..9) <= Some(&wanted[..]));
        let Some(partition) = partitions[..index].last() else { return Ok(None) };
        let mut page_buffer: [PageBuffer; 2] = Default::default();
        // Most histories have no gaps, and then a row's place follows from its id.
        let first = partition.first_key().get(1..9).map_or(0, crate::key::abbreviate);
        let guess = usize::try_from(version.wrapping_sub(first)).unwrap_or(usize::MAX);
        let mut key = Vec::new();
        partition.start_key(&mut key);
        let mut file_at =
            |number: usize, page_buffer: &mut [PageBuffer; 2]| -> Result<Option<SeqNo>> {
                if number >= partition.rows() {
                    return Ok(None);
                }
                let row = partition.load(number, &mut key, page_buffer)?;
                Ok(key.starts_with(&wanted).then_some(row.newest.seq))
            };
        match file_at(guess, &mut page_buffer)? {
            None => file_at(partition.rank(&wanted, &mut page_buffer[0])?, &mut page_buffer),
            found => Ok(found),
        }
    }

    /// The last version for which `holds`, given that it holds for all up to some point.
    pub fn last_commit_where(
        &self,
        holds: impl Fn(&CommitMeta) -> bool,
    ) -> Result<Option<CommitMeta>> {
        for partition in self.version_partitions().iter().rev() {
            let mut found = self.commit_in_row(partition.first_key())?;
            if !holds(&found) {
                continue;
            }
            let (mut key, mut page_buffer) = (Vec::new(), Default::default());
            partition.start_key(&mut key);
            let (mut low, mut high) = (1, partition.rows());
            while low < high {
                let middle = low.midpoint(high);
                partition.load(middle, &mut key, &mut page_buffer)?;
                let meta = self.commit_in_row(&key)?;
                if holds(&meta) {
                    (found, low) = (meta, middle + 1);
                } else {
                    high = middle;
                }
            }
            return Ok(Some(found));
        }
        Ok(None)
    }

    fn version_partitions(&self) -> &[Partition] {
        let own = self
            .partitions()
            .iter()
            .rev()
            .take_while(|partition| partition.first_key().first() == Some(&VERSION_ROW));
        &self.partitions()[self.partitions().len() - own.count()..]
    }
}
