//! Space and inodes that are kept back, so that a user can still make room on a full disk.

use std::io::{self, ErrorKind};
use std::ops::Range;
use std::sync::Mutex;

use crate::catalog::names::{BASE, RESERVE, SPARE_INODES, UPDATES};
use crate::error::{Error, Result};
use crate::fs::{Dir, Handle, Mode, name_in};
use crate::sync::lock;

/// It is written in pieces of this size.
const PIECE: u64 = 1 << 20;
/// The manifests of an open, a cleanup and a merge, and that merge's file.
const LEAST_INODES: u64 = 4;
/// Making room writes to these folders. Each that lies on a disk of its own has a reserve.
const FOLDERS: [&str; 3] = [".", BASE, UPDATES];

/// A file that only takes space. It is deleted when a write that makes room finds the disk full.
#[derive(Debug)]
pub(super) struct Reserve {
    dir: Dir,
    /// Commits wait until it has this many bytes, which are enough for a few manifests.
    least: u64,
    state: Mutex<State>,
}

#[derive(Debug, Default)]
struct State {
    /// What it is known to hold on each disk, beside what a rename needs there.
    held: Option<Size>,
    /// How many inodes it last gave up. Commits must not have them, or the next merge would lack them.
    released_inodes: u64,
    loans: usize,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
struct Size {
    bytes: u64,
    inodes: u64,
}

/// While this lives, the reserve is not taken back. A program that keeps trying to commit would
/// otherwise take it from the work that is to make room.
#[derive(Debug)]
pub(crate) struct Loan<'a>(&'a Reserve);

impl Drop for Loan<'_> {
    fn drop(&mut self) {
        lock(&self.0.state).loans -= 1;
    }
}

impl Reserve {
    pub fn new(dir: Dir, least: u64) -> Self {
        Self { dir, least, state: Mutex::default() }
    }

    pub fn is_held(&self) -> bool {
        lock(&self.state).held.is_some()
    }

    /// Takes it back. Commits do so first, or they would use it up.
    pub fn restore(&self) -> Result<()> {
        let mut state = lock(&self.state);
        if state.held.is_some() {
            return Ok(());
        }
        if state.loans > 0 {
            let cause =
                io::Error::new(ErrorKind::StorageFull, "the disk is full; room is being made");
            return Err(Error::io(self.dir.root(), cause));
        }
        let (mut bytes, inodes) = (u64::MAX, state.released_inodes.max(LEAST_INODES));
        for folder in self.folders()? {
            let name = name_in(folder, RESERVE);
            let len = self.dir.find(&name, Mode::Read)?.map_or(Ok(0), |file| file.len())?;
            let extra = self.dir.rename_bytes(folder)?;
            if len < self.least + extra
                && let Err(error) = write_noise(&self.dir.create(&name)?, 0..self.least + extra)
            {
                return self.dir.remove(&name).and(Err(error));
            }
            self.keep_inodes(folder, inodes)?;
            bytes = bytes.min(len.saturating_sub(extra).max(self.least));
        }
        state.held = Some(Size { bytes, inodes });
        Ok(())
    }

    /// Makes it large enough, if there is room, to copy a pack of `pack_len` too, and to give
    /// each of `shards` a new file. Only then does either of those free anything.
    pub fn cover(&self, pack_len: u64, shards: u64) -> Result<()> {
        let Some(held) = lock(&self.state).held else { return Ok(()) };
        let step = self.least.div_ceil(2);
        let bytes = (step + pack_len).next_multiple_of(step).max(self.least);
        let wanted = Size {
            bytes: if (bytes..=2 * bytes).contains(&held.bytes) { held.bytes } else { bytes },
            inodes: held.inodes.max(LEAST_INODES + shards.saturating_sub(1)),
        };
        if wanted == held {
            return Ok(());
        }
        // Without the lock, which every commit takes.
        let mut reached = wanted;
        for folder in self.folders()? {
            if wanted.inodes > held.inodes {
                self.keep_inodes(folder, wanted.inodes)?;
            }
            if wanted.bytes != held.bytes && !self.resize(folder, wanted.bytes)? {
                reached.bytes = held.bytes.min(wanted.bytes);
            }
        }
        let mut state = lock(&self.state);
        if state.held == Some(held) {
            state.held = Some(reached);
        }
        Ok(())
    }

    /// Frees it, for whoever writes next.
    pub fn release(&self) -> Result<()> {
        let mut state = lock(&self.state);
        state.held = None;
        for folder in FOLDERS {
            self.dir.remove(&name_in(folder, RESERVE))?;
            let spares = self.spare_files(folder)?;
            state.released_inodes = state.released_inodes.max(spares.len() as u64);
            spares.iter().try_for_each(|name| self.dir.remove(name))?;
        }
        Ok(())
    }

    pub fn lend(&self) -> Result<Loan<'_>> {
        lock(&self.state).loans += 1;
        let loan = Loan(self);
        self.release().map(|()| loan)
    }

    /// Does `work`, and if that finds the disk full, gives it the reserve for a second try.
    pub fn backing<T>(&self, mut work: impl FnMut() -> Result<T>) -> Result<T> {
        match work() {
            Err(error) if error.is_full_disk() => {
                log::warn!("{error}; using the reserve");
                let _loan = self.lend()?;
                work()
            }
            done => done,
        }
    }

    /// The empty files that hold the inodes for `folder`.
    pub fn spare_files(&self, folder: &str) -> Result<Vec<String>> {
        let spares = name_in(folder, SPARE_INODES);
        let own = self
            .dir
            .list(&spares)?
            .into_iter()
            .filter(|name| name.parse::<u64>().is_ok_and(|number| number.to_string() == *name));
        Ok(own.map(|name| name_in(&spares, &name)).collect())
    }

    /// The first of [`FOLDERS`] on each disk.
    fn folders(&self) -> Result<Vec<&'static str>> {
        let (mut folders, mut devices) = (Vec::new(), Vec::new());
        for folder in FOLDERS {
            if let Some(id) = self.dir.id(folder)?.filter(|id| !devices.contains(&id.device)) {
                folders.push(folder);
                devices.push(id.device);
            }
        }
        Ok(folders)
    }

    fn keep_inodes(&self, folder: &str, count: u64) -> Result<()> {
        let (spares, present) = (name_in(folder, SPARE_INODES), self.spare_files(folder)?);
        if present.is_empty() {
            self.dir.create_folder(&spares)?;
        }
        let names = (0..count).map(|number| name_in(&spares, &number.to_string()));
        let mut missing = names.filter(|name| present.binary_search(name).is_err());
        missing.try_for_each(|name| self.dir.create(&name).map(drop))
    }

    /// Returns whether the file in `folder` now has these bytes.
    fn resize(&self, folder: &str, bytes: u64) -> Result<bool> {
        let Some(file) = self.dir.find(&name_in(folder, RESERVE), Mode::Write)? else {
            return Ok(false);
        };
        let (len, bytes) = (file.len()?, bytes + self.dir.rename_bytes(folder)?);
        if len >= bytes {
            return file.truncate(bytes).map(|()| true);
        }
        // A figure that leaves no room for anything may be wrong, and costs little to put to the test.
        let free = self.dir.free_bytes(folder);
        if (self.least..bytes - len + self.least).contains(&free) {
            return Ok(false);
        }
        match write_noise(&file, len..bytes) {
            Err(error) if error.is_full_disk() => file.truncate(len).map(|()| false),
            written => written.map(|()| true),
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
