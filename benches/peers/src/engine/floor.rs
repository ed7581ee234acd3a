//! The least that a durable commit can cost: one append and one `fdatasync` of the batch's bytes.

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
        self.record.clear();
        for (key, value) in changes {
            self.record.extend_from_slice(key);
            self.record.extend_from_slice(value.unwrap_or_default());
        }
        self.log.write_all(&self.record)?;
        if self.durable { self.sync() } else { Ok(()) }
    }

    fn sync(&mut self) -> Result<()> {
        Ok(self.log.sync_data()?)
    }

    fn reader(&self) -> Result<Unreadable> {
        bail!("the floor cannot be read")
    }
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
