//! An undo log: each commit also reads the old values and stores them as one record.

use std::path::Path;

use anyhow::{Context, Result};

use super::Plain;
use crate::engine::{Change, Engine, Reader, Setup};

/// In place of a length: the key had no value.
const ABSENT: u32 = u32::MAX;

pub struct Undo<P> {
    store: P,
    kept: Option<u64>,
    record: Vec<u8>,
}

impl<P: Plain> Engine for Undo<P> {
    const RUST_HEAP: bool = P::RUST_HEAP;
    const MERGES: bool = P::MERGES;

    type Reader<'a>
        = P::Reader<'a>
    where
        P: 'a;

    fn open(dir: &Path, setup: Setup) -> Result<Self> {
        Ok(Self { store: P::open(dir, setup)?, kept: setup.kept, record: Vec::new() })
    }

    fn commit<'a>(
        &mut self,
        version: u64,
        changes: impl ExactSizeIterator<Item = Change<'a>>,
    ) -> Result<()> {
        let changes: Vec<_> = changes.collect();
        let keys: Vec<_> = changes.iter().map(|&(key, _)| key).collect();
        let mut unread = keys.iter().copied();
        self.record.clear();
        self.store.reader()?.get_many(&keys, |old| {
            push_field(&mut self.record, unread.next());
            push_field(&mut self.record, old);
        })?;

        let name = version.to_be_bytes();
        let expired = self.kept.and_then(|kept| version.checked_sub(kept)).map(u64::to_be_bytes);
        let mut log = vec![(&name[..], Some(&self.record[..]))];
        log.extend(expired.as_ref().map(|name| (&name[..], None)));
        self.store.write(changes.into_iter(), &log)
    }

    fn commit_merged<'a>(
        &mut self,
        changes: impl ExactSizeIterator<Item = (u64, Change<'a>)>,
    ) -> Result<()> {
        self.store.commit_merged(changes)
    }

    fn sync(&mut self) -> Result<()> {
        self.store.sync()
    }

    fn reader(&self) -> Result<Self::Reader<'_>> {
        self.store.reader()
    }

    fn rollback(&mut self, head: u64, target: u64) -> Result<()> {
        let names: Vec<_> = (target + 1..=head).map(u64::to_be_bytes).collect();
        let records = names
            .iter()
            .map(|name| self.store.read_log(name)?.context("an undo record is missing"))
            .collect::<Result<Vec<_>>>()?;
        let mut restored = Vec::new();
        for record in &records {
            let mut rest = &record[..];
            while !rest.is_empty() {
                let key = take_field(&mut rest)?.context("an undo record lacks a key")?;
                restored.push((key, take_field(&mut rest)?));
            }
        }
        // The sort is stable, so each key's oldest record wins. Every engine likes sorted keys, too.
        restored.sort_by_key(|&(key, _)| key);
        restored.dedup_by_key(|&mut (key, _)| key);
        let log: Vec<_> = names.iter().map(|name| (&name[..], None)).collect();
        self.store.write(restored.into_iter(), &log)
    }

    fn close(self) -> Result<()> {
        self.store.close()
    }
}

fn push_field(record: &mut Vec<u8>, field: Option<&[u8]>) {
    let len = field.map_or(ABSENT, |bytes| bytes.len() as u32);
    record.extend_from_slice(&len.to_le_bytes());
    record.extend_from_slice(field.unwrap_or_default());
}

fn take_field<'a>(record: &mut &'a [u8]) -> Result<Option<&'a [u8]>> {
    const CUT: &str = "an undo record is cut short";
    let (len, rest) = record.split_first_chunk().context(CUT)?;
    *record = rest;
    match u32::from_le_bytes(*len) {
        ABSENT => Ok(None),
        len => record.split_off(..len as usize).context(CUT).map(Some),
    }
}
