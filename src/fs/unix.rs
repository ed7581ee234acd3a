//! Folders on Unix. Names are resolved from an open descriptor, so a store follows its folder when
//! that is moved, and never touches another one that takes its place.

use std::any::Any;
use std::io;
use std::path::Path;

use rustix::fs::{self as sys, AtFlags, OFlags};
use rustix::io::retry_on_intr;

use super::os_file::OsFile;
use super::{File, Folder, Lock, Mode};

const FOLDER: OFlags = OFlags::RDONLY.union(OFlags::DIRECTORY);

#[derive(Debug)]
pub(super) struct OsFolder(std::fs::File);

impl OsFolder {
    pub fn open(path: &Path) -> io::Result<Self> {
        Ok(Self(sys::open(path, FOLDER | OFlags::CLOEXEC, sys::Mode::empty())?.into()))
    }

    fn open_at(&self, name: &str, flags: OFlags) -> io::Result<std::fs::File> {
        let mode = sys::Mode::from_raw_mode(0o666);
        Ok(retry_on_intr(|| sys::openat(&self.0, name, flags | OFlags::CLOEXEC, mode))?.into())
    }
}

impl Folder for OsFolder {
    fn open(&self, name: &str, mode: Mode) -> io::Result<Box<dyn File>> {
        let flags = match mode {
            Mode::Read => OFlags::RDONLY,
            Mode::Write => OFlags::RDWR,
            Mode::Create => OFlags::RDWR | OFlags::CREATE | OFlags::EXCL,
        };
        Ok(Box::new(OsFile(self.open_at(name, flags)?)))
    }

    fn remove(&self, name: &str) -> io::Result<()> {
        Ok(sys::unlinkat(&self.0, name, AtFlags::empty())?)
    }

    fn rename(&self, from: &str, to: &str) -> io::Result<()> {
        Ok(sys::renameat(&self.0, from, &self.0, to)?)
    }

    fn link(&self, from: &str, into: &dyn Folder, to: &str) -> io::Result<()> {
        let into: &Self = (into as &dyn Any).downcast_ref().ok_or(io::ErrorKind::CrossesDevices)?;
        Ok(sys::linkat(&self.0, from, &into.0, to, AtFlags::empty())?)
    }

    fn create_folder(&self, name: &str) -> io::Result<()> {
        Ok(sys::mkdirat(&self.0, name, sys::Mode::from_raw_mode(0o777))?)
    }

    fn remove_folder(&self, name: &str) -> io::Result<()> {
        Ok(sys::unlinkat(&self.0, name, AtFlags::REMOVEDIR)?)
    }

    fn list(&self, name: &str) -> io::Result<Vec<String>> {
        let mut names = Vec::new();
        for entry in sys::Dir::new(self.open_at(name, FOLDER)?)? {
            let name = entry?.file_name().to_string_lossy().into_owned();
            if name != "." && name != ".." {
                names.push(name);
            }
        }
        Ok(names)
    }

    fn sync(&self, name: &str) -> io::Result<()> {
        // A manifest's sync needs no new descriptor, so a shortage of them cannot halt the store.
        if name == "." { self.0.sync_all() } else { self.open_at(name, FOLDER)?.sync_all() }
    }

    // The folder itself is locked, so there is no lock file that someone could delete.
    fn try_lock(&self) -> io::Result<Option<Lock>> {
        Box::new(OsFile(self.open_at(".", FOLDER)?)).try_lock(true)
    }

    fn free_bytes(&self) -> io::Result<u64> {
        let stats = sys::fstatvfs(&self.0)?;
        // A file system that reports no size at all has no limit that it knows of.
        Ok(if stats.f_blocks == 0 {
            u64::MAX
        } else {
            stats.f_bavail.saturating_mul(stats.f_frsize)
        })
    }
}
