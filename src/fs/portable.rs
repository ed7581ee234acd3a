//! Folders on Windows, by path. The open lock file keeps a store's folder from being moved.

use std::any::Any;
use std::fs::{self, OpenOptions};
use std::io;
use std::os::windows::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};

use super::os_file::OsFile;
use super::{File, Folder, Lock, Mode};

/// Hidden, so that a folder with nothing else in it still counts as empty.
const LOCK_FILE: &str = ".lock";
/// Lets `CreateFile` open a folder.
const FILE_FLAG_BACKUP_SEMANTICS: u32 = 0x0200_0000;

#[derive(Debug)]
pub(super) struct OsFolder(PathBuf);

impl OsFolder {
    pub fn open(path: &Path) -> io::Result<Self> {
        if !fs::metadata(path)?.is_dir() {
            return Err(io::ErrorKind::NotADirectory.into());
        }
        Ok(Self(path.to_owned()))
    }

    fn path(&self, name: &str) -> PathBuf {
        name.split('/')
            .filter(|part| *part != ".")
            .fold(self.0.clone(), |path, part| path.join(part))
    }
}

impl Folder for OsFolder {
    fn open(&self, name: &str, mode: Mode) -> io::Result<Box<dyn File>> {
        let mut options = OpenOptions::new();
        options.read(true).write(mode != Mode::Read).create_new(mode == Mode::Create);
        Ok(Box::new(OsFile(options.open(self.path(name))?)))
    }

    fn remove(&self, name: &str) -> io::Result<()> {
        fs::remove_file(self.path(name))
    }

    fn rename(&self, from: &str, to: &str) -> io::Result<()> {
        fs::rename(self.path(from), self.path(to))
    }

    fn link(&self, from: &str, into: &dyn Folder, to: &str) -> io::Result<()> {
        let into: &Self = (into as &dyn Any).downcast_ref().ok_or(io::ErrorKind::CrossesDevices)?;
        fs::hard_link(self.path(from), into.path(to))
    }

    fn create_folder(&self, name: &str) -> io::Result<()> {
        fs::create_dir(self.path(name))
    }

    fn remove_folder(&self, name: &str) -> io::Result<()> {
        fs::remove_dir(self.path(name))
    }

    fn list(&self, name: &str) -> io::Result<Vec<String>> {
        let entries = fs::read_dir(self.path(name))?;
        entries.map(|entry| Ok(entry?.file_name().to_string_lossy().into_owned())).collect()
    }

    fn sync(&self, name: &str) -> io::Result<()> {
        let mut options = OpenOptions::new();
        options.write(true).custom_flags(FILE_FLAG_BACKUP_SEMANTICS);
        options.open(self.path(name))?.sync_all()
    }

    fn try_lock(&self) -> io::Result<Option<Lock>> {
        let mut options = OpenOptions::new();
        options.write(true).create(true).truncate(false);
        Box::new(OsFile(options.open(self.path(LOCK_FILE))?)).try_lock(true)
    }

    fn free_bytes(&self) -> io::Result<u64> {
        fs4::available_space(&self.0)
    }
}
