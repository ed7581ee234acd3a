//! History by appending the version to the key, inverted so that a key's newest row comes first.
//! That sorts correctly only while all keys have one length, as they do in archive and deep.

use std::path::Path;

use anyhow::Result;

use super::Plain;
use crate::engine::{Change, Engine, Reader, Setup};

const VERSION_LEN: usize = size_of::<u64>();
/// Follows each value, so that an empty row can stand for a delete.
const PRESENT: u8 = 1;

pub struct Versioned<P> {
    store: P,
    bytes: Vec<u8>,
}

impl<P: Plain> Versioned<P> {
    fn write<'a>(
        &mut self,
        changes: impl ExactSizeIterator<Item = (u64, Change<'a>)>,
    ) -> Result<()> {
        self.bytes.clear();
        let mut bounds = Vec::with_capacity(changes.len());
        for (version, (key, value)) in changes {
            let start = self.bytes.len();
            push_key(&mut self.bytes, key, version);
            let middle = self.bytes.len();
            if let Some(value) = value {
                self.bytes.extend_from_slice(value);
                self.bytes.push(PRESENT);
            }
            bounds.push((start..middle, middle..self.bytes.len()));
        }
        let rows = bounds.into_iter().map(|(key, row)| (&self.bytes[key], Some(&self.bytes[row])));
        self.store.write(rows, &[])
    }
}

impl<P: Plain> Engine for Versioned<P> {
    const RUST_HEAP: bool = P::RUST_HEAP;
    const MERGES: bool = P::MERGES;

    type Reader<'a>
        = View<P::Reader<'a>>
    where
        P: 'a;

    fn open(dir: &Path, setup: Setup) -> Result<Self> {
        Ok(Self { store: P::open_versioned(dir, setup)?, bytes: Vec::new() })
    }

    fn commit<'a>(
        &mut self,
        version: u64,
        changes: impl ExactSizeIterator<Item = Change<'a>>,
    ) -> Result<()> {
        self.write(changes.map(|change| (version, change)))
    }

    fn commit_merged<'a>(
        &mut self,
        changes: impl ExactSizeIterator<Item = (u64, Change<'a>)>,
    ) -> Result<()> {
        self.write(changes)
    }

    fn sync(&mut self) -> Result<()> {
        self.store.sync()
    }

    fn reader(&self) -> Result<Self::Reader<'_>> {
        Ok(View { rows: self.store.reader()?, target: Vec::new(), decided: Vec::new() })
    }

    fn close(self) -> Result<()> {
        self.store.close()
    }
}

pub struct View<R> {
    rows: R,
    target: Vec<u8>,
    /// The key whose older rows a scan is stepping over.
    decided: Vec<u8>,
}

impl<R: Reader> Reader for View<R> {
    fn get(&mut self, key: &[u8], visit: impl FnOnce(Option<&[u8]>)) -> Result<()> {
        self.get_at(u64::MAX, key, visit)
    }

    fn scan(&mut self, from: &[u8], visit: impl FnMut(&[u8], &[u8]) -> bool) -> Result<()> {
        self.scan_at(u64::MAX, from, visit)
    }

    fn get_at(
        &mut self,
        version: u64,
        key: &[u8],
        visit: impl FnOnce(Option<&[u8]>),
    ) -> Result<()> {
        self.target.clear();
        push_key(&mut self.target, key, version);
        let mut visit = Some(visit);
        self.rows.seek_version(&self.target, |found, row| {
            if let Some(visit) = visit.take_if(|_| found.starts_with(key)) {
                visit(value_of(row));
            }
        })?;
        if let Some(visit) = visit {
            visit(None);
        }
        Ok(())
    }

    fn scan_at(
        &mut self,
        version: u64,
        from: &[u8],
        mut visit: impl FnMut(&[u8], &[u8]) -> bool,
    ) -> Result<()> {
        let newest_visible = (!version).to_be_bytes();
        self.decided.clear();
        self.rows.scan(from, |found, row| {
            let Some((key, suffix)) = found.split_last_chunk::<VERSION_LEN>() else {
                return false;
            };
            if *suffix < newest_visible || key == self.decided {
                return true;
            }
            key.clone_into(&mut self.decided);
            value_of(row).is_none_or(|value| visit(key, value))
        })
    }
}

fn push_key(out: &mut Vec<u8>, key: &[u8], version: u64) {
    out.extend_from_slice(key);
    out.extend_from_slice(&(!version).to_be_bytes());
}

fn value_of(row: &[u8]) -> Option<&[u8]> {
    row.split_last().map(|(_, value)| value)
}
