//! Space that is kept back, so that a user can still make room on a full disk.

use std::sync::Mutex;

use super::names::RESERVE;
use crate::error::Result;
use crate::fs::{Dir, Mode};
use crate::sync::lock;

#[derive(Debug)]
pub(super) struct Reserve {
    bytes: u64,
    /// Whether the file is known to be whole.
    held: Mutex<bool>,
}

impl Reserve {
    pub fn new(bytes: u64) -> Self {
        Self { bytes, held: Mutex::new(false) }
    }

    /// Takes the space back. Commits do so first, or they would use it up.
    pub fn restore(&self, dir: &Dir) -> Result<()> {
        let mut held = lock(&self.held);
        if *held {
            return Ok(());
        }
        let len = dir.find(RESERVE, Mode::Read)?.map(|file| file.len()).transpose()?;
        if len < Some(self.bytes) {
            // Bytes that do not compress, as some file systems store no others.
            let noise =
                (0..self.bytes / 8).map(|word| twox_hash::XxHash3_64::oneshot(&word.to_le_bytes()));
            let noise: Vec<u8> = noise.flat_map(u64::to_le_bytes).collect();
            if let Err(error) = dir.create(RESERVE)?.write_at(&noise, 0) {
                return dir.remove(RESERVE).and(Err(error));
            }
        }
        *held = true;
        Ok(())
    }

    pub fn release(&self, dir: &Dir) -> Result<()> {
        let mut held = lock(&self.held);
        *held = false;
        dir.remove(RESERVE)
    }

    /// Does `work`, and if that finds the disk full, gives it the reserve for a second try.
    pub fn backing<T>(&self, dir: &Dir, mut work: impl FnMut() -> Result<T>) -> Result<T> {
        match work() {
            Err(error) if error.is_full_disk() => {
                log::warn!("{error}; using the reserve");
                self.release(dir)?;
                work()
            }
            done => done,
        }
    }
}
