//! The engines, behind two traits. Everything is generic, so a timed call pays for no dispatch,
//! and values are lent, so an engine that can avoid a copy does.

// Some of the traits' items serve only the peers.
#![cfg_attr(not(feature = "peers"), allow(dead_code))]

mod floor;
#[cfg(feature = "peers")]
mod peers;
mod roster;
mod varvemap;

use std::path::Path;

use anyhow::{Result, bail};

pub use roster::{Class, Contender, all, named};

/// A key and its new value, or `None` to delete it.
pub type Change<'a> = (&'a [u8], Option<&'a [u8]>);

/// One call in a transaction.
pub enum Step<'a> {
    Get(&'a [u8]),
    Put(&'a [u8], &'a [u8]),
    Delete(&'a [u8]),
}

impl<'a> From<Change<'a>> for Step<'a> {
    fn from((key, value): Change<'a>) -> Self {
        value.map_or(Self::Delete(key), |value| Self::Put(key, value))
    }
}

#[derive(Clone, Copy)]
pub struct Setup {
    /// If set, a commit survives a power cut. If not, it survives the death of the process.
    pub durable: bool,
    /// How many versions to keep, if not all.
    pub kept: Option<u64>,
    /// The length of every key, if they have one.
    #[cfg_attr(not(feature = "rocksdb"), allow(dead_code))]
    pub key_len: Option<usize>,
}

pub trait Engine: Sized + Sync {
    /// Whether all its memory comes from Rust's allocator, where it can be counted.
    const RUST_HEAP: bool = true;
    /// Whether it has commits that skip the sync and still survive the death of the process.
    const DEFERS: bool = true;
    /// Whether it has `commit_merged`. Only a B-tree may: its shape follows from the order of the
    /// changes, however they are cut into commits.
    const MERGES: bool = false;
    /// Whether it has `execute`.
    const EXECUTES: bool = false;

    type Reader<'a>: Reader
    where
        Self: 'a;

    fn open(dir: &Path, setup: Setup) -> Result<Self>;

    /// Versions count up from 1 without gaps.
    fn commit<'a>(
        &mut self,
        version: u64,
        changes: impl ExactSizeIterator<Item = Change<'a>>,
    ) -> Result<()>;

    /// Runs the steps in one transaction that reads its own writes, and commits it. Each get calls
    /// `visit`.
    fn execute<'a>(
        &mut self,
        _version: u64,
        _steps: impl Iterator<Item = Step<'a>>,
        _visit: impl FnMut(Option<&[u8]>),
    ) -> Result<()> {
        bail!("this engine has no transactions")
    }

    /// A commit beside those of other threads, so the versions may come out of order.
    fn commit_shared(&self, _version: u64, _changes: &[Change<'_>]) -> Result<()> {
        bail!("this engine cannot commit from several threads")
    }

    /// Applies the changes of many versions in their order, as one commit. No rollback reaches it.
    fn commit_merged<'a>(
        &mut self,
        _changes: impl ExactSizeIterator<Item = (u64, Change<'a>)>,
    ) -> Result<()> {
        bail!("this engine cannot merge commits")
    }

    /// Makes all commits durable.
    fn sync(&mut self) -> Result<()>;

    /// A view of the head that serves a whole phase.
    fn reader(&self) -> Result<Self::Reader<'_>>;

    fn rollback(&mut self, _head: u64, _target: u64) -> Result<()> {
        bail!("this engine cannot roll back")
    }

    fn close(self) -> Result<()> {
        Ok(())
    }
}

/// Each get calls `visit` once for each key. Each scan calls it until it returns false.
pub trait Reader {
    fn get(&mut self, key: &[u8], visit: impl FnOnce(Option<&[u8]>)) -> Result<()>;

    fn scan(&mut self, from: &[u8], visit: impl FnMut(&[u8], &[u8]) -> bool) -> Result<()>;

    fn get_many(&mut self, keys: &[&[u8]], mut visit: impl FnMut(Option<&[u8]>)) -> Result<()> {
        keys.iter().try_for_each(|key| self.get(key, &mut visit))
    }

    /// Visits the first row at or after `from`, which only matters if it is a version of the same
    /// key. An engine may use that to skip files.
    fn seek_version(&mut self, from: &[u8], mut visit: impl FnMut(&[u8], &[u8])) -> Result<()> {
        self.scan(from, |key, value| {
            visit(key, value);
            false
        })
    }

    fn get_at(
        &mut self,
        _version: u64,
        _key: &[u8],
        _visit: impl FnOnce(Option<&[u8]>),
    ) -> Result<()> {
        bail!("this engine cannot read old versions")
    }

    fn scan_at(
        &mut self,
        _version: u64,
        _from: &[u8],
        _visit: impl FnMut(&[u8], &[u8]) -> bool,
    ) -> Result<()> {
        bail!("this engine cannot read old versions")
    }
}
