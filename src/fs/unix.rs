//! Folders on Unix. Names are resolved from an open descriptor, so a store follows its folder when
//! that is moved, and never touches another one that takes its place.

use std::any::Any;
use std::io;
use std::path::Path;
use std::sync::Arc;

use rustix::fs::{self as sys, AtFlags, OFlags};
use rustix::io::retry_on_intr;

use super::os_file::{OsFile, sync_folder};
use super::{File, FileId, Folder, Lock, Mode, unix_lock, unix_owner};

const FOLDER: OFlags = OFlags::RDONLY.union(OFlags::DIRECTORY);

pub(super) fn id(path: &Path) -> io::Result<FileId> {
    Ok(id_in(&retry_on_intr(|| sys::stat(path))?))
}

#[allow(clippy::unnecessary_cast, reason = "the types differ from system to system")]
fn id_in(stat: &sys::Stat) -> FileId {
    FileId { device: stat.st_dev as u64, number: stat.st_ino as u64 }
}

#[derive(Debug)]
pub(super) struct OsFolder(std::fs::File);

impl OsFolder {
    pub fn open(path: &Path) -> io::Result<Self> {
        unix_lock::watch_forks()?;
        let open = || sys::open(path, FOLDER | OFlags::CLOEXEC, sys::Mode::empty());
        Ok(Self(retry_on_intr(open)?.into()))
    }

    fn open_at(&self, name: &str, flags: OFlags) -> io::Result<std::fs::File> {
        self.open_with_mode(name, flags, 0)
    }

    fn open_with_mode(&self, name: &str, flags: OFlags, mode: u32) -> io::Result<std::fs::File> {
        let mode = sys::Mode::from_raw_mode(mode as _);
        Ok(retry_on_intr(|| sys::openat(&self.0, name, flags | OFlags::CLOEXEC, mode))?.into())
    }

    fn create(&self, name: &str) -> io::Result<std::fs::File> {
        let (model, flags) = (self.0.metadata()?, OFlags::RDWR | OFlags::CREATE | OFlags::EXCL);
        let file = self.open_with_mode(name, flags, unix_owner::mode(&model, false))?;
        // A file with the wrong owner must not stay.
        unix_owner::inherit(&model, &file).inspect_err(|_| drop(self.remove(name)))?;
        Ok(file)
    }
}

impl Folder for OsFolder {
    fn open(&self, name: &str, mode: Mode) -> io::Result<Box<dyn File>> {
        Ok(Box::new(OsFile(match mode {
            Mode::Read => self.open_at(name, OFlags::RDONLY)?,
            Mode::Write => self.open_at(name, OFlags::RDWR)?,
            Mode::Create => self.create(name)?,
        })))
    }

    fn subfolder(&self, name: &str) -> io::Result<Arc<dyn Folder>> {
        Ok(Arc::new(Self(self.open_at(name, FOLDER)?)))
    }

    fn id(&self, name: &str) -> io::Result<FileId> {
        Ok(id_in(&retry_on_intr(|| sys::statat(&self.0, name, AtFlags::empty()))?))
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
        let model = self.0.metadata()?;
        let mode = sys::Mode::from_raw_mode(unix_owner::mode(&model, true) as _);
        sys::mkdirat(&self.0, name, mode)?;
        // Root must not give away whatever a link that has just taken this name leads to.
        self.open_at(name, FOLDER | OFlags::NOFOLLOW)
            .and_then(|folder| unix_owner::inherit(&model, &folder))
            .inspect_err(|_| drop(self.remove_folder(name)))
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
        if name == "." { sync_folder(&self.0) } else { sync_folder(&self.open_at(name, FOLDER)?) }
    }

    // The folder itself is locked, so there is no lock file that someone could delete.
    fn try_lock(&self) -> io::Result<Option<Lock>> {
        unix_lock::try_lock(self.open_at(".", FOLDER)?, true)
    }

    // On a small btrfs, metadata may share the space of data, and a rename sets a few MiB aside.
    #[cfg(target_os = "linux")]
    #[allow(clippy::unnecessary_cast, reason = "the types differ from system to system")]
    fn rename_bytes(&self, name: &str) -> io::Result<u64> {
        const SMALL_VOLUME: u64 = 16 << 30;
        const BTRFS_RENAME: u64 = 5 << 20;
        let stats = match sys::fstatfs(self.open_at(name, FOLDER)?) {
            Ok(stats) if stats.f_type as u32 == libc::BTRFS_SUPER_MAGIC as u32 => stats,
            _ => return Ok(0),
        };
        let size = (stats.f_blocks as u64).saturating_mul(stats.f_bsize as u64);
        Ok(if size <= SMALL_VOLUME { BTRFS_RENAME } else { 0 })
    }

    fn free_bytes(&self, name: &str) -> io::Result<u64> {
        let folder = self.open_at(name, FOLDER)?;
        let stats = retry_on_intr(|| sys::fstatvfs(&folder))?;
        // Root may also use the blocks that a file system keeps back from other users.
        let is_root = rustix::process::geteuid().is_root();
        let blocks = if is_root { stats.f_bfree } else { stats.f_bavail };
        // A file system that reports no size at all has no limit that it knows of.
        Ok(if stats.f_blocks == 0 { u64::MAX } else { blocks.saturating_mul(stats.f_frsize) })
    }
}
