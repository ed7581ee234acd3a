//! Space that is kept back, so that a user can still make room on a full disk.

use std::ops::Range;
use std::sync::Mutex;

use crate::catalog::names::RESERVE;
use crate::error::Result;
use crate::fs::{Dir, Handle, Mode};
use crate::sync::lock;

/// It is written in pieces of this size.
const PIECE: u64 = 1 << 20;

/// A file that only takes space. It is deleted when a write that makes room finds the disk full.
#[derive(Debug)]
pub(super) struct Reserve {
    dir: Dir,
    /// Commits wait until it has this size, which is enough for a few manifests.
    least: u64,
    /// The size of the file, if it is known to have that much.
    held: Mutex<Option<u64>>,
}

impl Reserve {
    pub fn new(dir: Dir, least: u64) -> Self {
        Self { dir, least, held: Mutex::new(None) }
    }

    /// Takes the space back. Commits do so first, or they would use it up.
    pub fn restore(&self) -> Result<()> {
        let mut held = lock(&self.held);
        if held.is_some() {
            return Ok(());
        }
        let len =
            self.dir.find(RESERVE, Mode::Read)?.map(|file| file.len()).transpose()?.unwrap_or(0);
        if len < self.least
            && let Err(error) = write_noise(&self.dir.create(RESERVE)?, 0..self.least)
        {
            return self.dir.remove(RESERVE).and(Err(error));
        }
        *held = Some(len.max(self.least));
        Ok(())
    }

    /// Makes it large enough to copy a pack of `pack_len` too, if there is room. A part of a pack
    /// can only be freed by copying the rest.
    pub fn cover(&self, pack_len: u64) -> Result<()> {
        let step = self.least.div_ceil(2);
        let wanted = (step + pack_len).next_multiple_of(step).max(self.least);
        let Some(len) = lock(&self.held).filter(|len| !(wanted..=2 * wanted).contains(len)) else {
            return Ok(());
        };
        if len < wanted && self.dir.free_bytes()? < wanted - len + self.least {
            return Ok(());
        }
        let Some(file) = self.dir.find(RESERVE, Mode::Write)? else { return Ok(()) };
        // Without the lock, which every commit takes.
        let resized = if file.len()? > wanted {
            file.truncate(wanted)
        } else {
            write_noise(&file, file.len()?..wanted)
        };
        if resized.is_ok() {
            lock(&self.held)
                .iter_mut()
                .filter(|held| **held == len)
                .for_each(|held| *held = wanted);
        }
        resized
    }

    pub fn release(&self) -> Result<()> {
        let mut held = lock(&self.held);
        *held = None;
        self.dir.remove(RESERVE)
    }

    /// Does `work`, and if that finds the disk full, gives it the reserve for a second try.
    pub fn backing<T>(&self, mut work: impl FnMut() -> Result<T>) -> Result<T> {
        match work() {
            Err(error) if error.is_full_disk() => {
                log::warn!("{error}; using the reserve");
                self.release()?;
                work()
            }
            done => done,
        }
    }
}

/// Writes bytes that do not compress, as some file systems store no others.
fn write_noise(file: &Handle, range: Range<u64>) -> Result<()> {
    range.clone().step_by(PIECE as usize).try_for_each(|start| {
        let len = PIECE.min(range.end - start);
        let words = (start..start + len.div_ceil(8))
            .map(|word| twox_hash::XxHash3_64::oneshot(&word.to_le_bytes()));
        let noise: Vec<u8> = words.flat_map(u64::to_le_bytes).collect();
        file.write_at(&noise[..len as usize], start)
    })
}
