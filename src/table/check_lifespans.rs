//! Checking that a file's lifespans let no scan pass over a live key.

use super::file::DataFile;
use super::lifespan::{self, BLOCK_ROWS, Lifespan};
use super::older::OlderKeys;
use super::pages::PageBuffer;
use crate::error::Result;

impl DataFile {
    /// Compares the lifespans with the rows and, if they are given, with the keys beneath them.
    pub fn check_lifespans(&self, mut older: Option<OlderKeys>) -> Result<()> {
        let mut buffers = <[PageBuffer; 2]>::default();
        let (mut keys, mut previous) = (vec![Vec::new(); BLOCK_ROWS], None);
        for partition in self.partitions() {
            let (layout, rows) = (partition.layout(), partition.rows());
            keys.iter_mut().for_each(|key| partition.start_key(key));
            if layout.shape.lifespan.is_none() {
                partition.load(rows - 1, &mut keys[0], &mut buffers)?;
                previous = Some(keys[0].clone());
                continue;
            }
            self.source.read_ahead(layout.shape.offset, layout.len);
            let mut leaves = Vec::new();
            for first in (0..rows).step_by(BLOCK_ROWS) {
                let keys = &mut keys[..BLOCK_ROWS.min(rows - first)];
                let mut leaf = Lifespan::NONE;
                for (number, key) in (first..).zip(&mut *keys) {
                    let row = partition.load(number, key, &mut buffers)?;
                    for age in 0..=row.older_count {
                        let entry = partition.entry(&row, age, &mut buffers[1])?;
                        leaf.take(entry.seq, entry.is_put(), age == 0);
                    }
                }
                // A writer may leave out the claim, but must not make it wrongly.
                leaf.covers_older = partition.lifespan(leaves.len(), &mut buffers[1])?.covers_older
                    && older.as_mut().is_none_or(|older| {
                        let keys = Vec::from_iter(keys.iter().map(Vec::as_slice));
                        older.are_among(previous.as_deref(), &keys) != Some(false)
                    });
                leaves.push(leaf);
                previous = keys.last().cloned();
            }
            for (node, expected) in lifespan::tree(leaves).into_iter().enumerate() {
                if partition.lifespan(node, &mut buffers[1])? != expected {
                    return Err(self.source.corrupt("a lifespan does not fit its rows"));
                }
            }
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use std::path::Path;
    use std::sync::Arc;

    use super::*;
    use crate::fs::sim::SimDisk;
    use crate::fs::{Dir, FileReader, FileWriter, FinishedFile};
    use crate::span::KeySpan;
    use crate::table::{
        DataFileWriter, Entry, FileRole, KeyTable, OlderTables, SeqNo, SeqRange, StoreIdentity,
    };

    const PUT: Entry = Entry { size: 1, ..Entry::TOMBSTONE };

    fn beneath(files: &[Arc<DataFile>]) -> OlderKeys {
        let tables = Vec::from_iter(files.iter().cloned().map(KeyTable::File));
        OlderKeys::new(move |_| {
            let seq_ranges = vec![SeqRange::ALL; tables.len()];
            Ok(OlderTables { tables: tables.clone(), seq_ranges, end: KeySpan::users().end })
        })
    }

    /// An index whose checksums are not looked at, so that `change` can make it wrong.
    fn index(
        keys: impl Iterator<Item = u16>,
        entry: Entry,
        change: impl FnOnce(&DataFile, &mut [u8]),
    ) -> Arc<DataFile> {
        let dir = Dir::open(&SimDisk::new(1).shared(), Path::new("/store"), true).unwrap();
        let (sink, identity) =
            (FileWriter::new(&dir, ".", 1 << 20, 0), StoreIdentity { store: 1, seed: 1 });
        let mut writer = DataFileWriter::new(sink, 1, identity, 2000).unwrap();
        writer.record_lifespans(beneath(&[]));
        for key in keys {
            writer.add(&u32::from(key).to_be_bytes(), Entry { seq: SeqNo(5), ..entry }).unwrap();
        }
        let role = FileRole::Index { seqs: [SeqNo(5); 2], versions: [5; 2] };
        let FinishedFile::Memory(mut bytes) = writer.finish(role).unwrap() else { panic!() };
        let open = |bytes| DataFile::fresh(FileReader::in_memory(&dir, String::new(), bytes));
        change(&open(bytes.clone()).unwrap(), &mut bytes);
        Arc::new(open(bytes).unwrap())
    }

    #[test]
    fn a_wrong_lifespan_of_a_block_or_a_group_is_corrupt() {
        index(0..3000, PUT, |_, _| {}).check_lifespans(None).unwrap();
        for at in [0, 15, 33 * lifespan::NODE] {
            let file = index(0..3000, PUT, |file, bytes| {
                let layout = file.partitions()[0].layout();
                bytes[layout.shape.offset as usize + layout.lifespans_at + at] ^= 2;
            });
            assert!(file.check_lifespans(None).unwrap_err().is_corrupt());
        }
    }

    #[test]
    fn tombstones_that_claim_to_cover_a_live_key_are_corrupt() {
        let tombstones = index((0..6000).step_by(2), Entry::TOMBSTONE, |_, _| {});
        let check = |key| {
            let older = index([key].into_iter(), PUT, |_, _| {});
            tombstones.check_lifespans(Some(beneath(&[older])))
        };
        // Within a block, between two blocks, and between two tables.
        for survivor in [1, 127, 3999] {
            assert!(check(survivor).unwrap_err().is_corrupt());
            check(survivor + 1).unwrap();
        }
    }
}
