//! A yardstick for commits: one append and one `fdatasync` of the batch's bytes.

use std::fs::File;
use std::io::Write;
use std::path::Path;

use anyhow::{Result, bail};

use super::{Change, Engine, Reader, Setup};

pub struct Floor {
    log: File,
    record: Vec<u8>,
    durable: bool,
}

impl Engine for Floor {
    type Reader<'a> = Unreadable;

    fn open(dir: &Path, setup: Setup) -> Result<Self> {
        let log = File::options().create(true).append(true).open(dir.join("log"))?;
        Ok(Self { log, record: Vec::new(), durable: setup.durable })
    }

    fn commit<'a>(
        &mut self,
        _version: u64,
        changes: impl ExactSizeIterator<Item = Change<'a>>,
    ) -> Result<()> {
        append(&self.log, &mut self.record, changes, self.durable)
    }

    fn commit_shared(&self, _version: u64, changes: &[Change<'_>]) -> Result<()> {
        append(&self.log, &mut Vec::new(), changes.iter().copied(), self.durable)
    }

    fn sync(&mut self) -> Result<()> {
        Ok(self.log.sync_data()?)
    }

    fn reader(&self) -> Result<Unreadable> {
        bail!("the floor cannot be read")
    }
}

fn append<'a>(
    mut log: &File,
    record: &mut Vec<u8>,
    changes: impl Iterator<Item = Change<'a>>,
    durable: bool,
) -> Result<()> {
    record.clear();
    for (key, value) in changes {
        record.extend_from_slice(key);
        record.extend_from_slice(value.unwrap_or_default());
    }
    log.write_all(record)?;
    if durable {
        log.sync_data()?;
    }
    Ok(())
}

pub enum Unreadable {}

impl Reader for Unreadable {
    fn get(&mut self, _: &[u8], _: impl FnOnce(Option<&[u8]>)) -> Result<()> {
        match *self {}
    }

    fn scan(&mut self, _: &[u8], _: impl FnMut(&[u8], &[u8]) -> bool) -> Result<()> {
        match *self {}
    }
}
