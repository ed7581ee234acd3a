//! Folders on Windows, by path. The open lock file keeps a store's folder from being moved.
//!
//! A file that anyone has open may refuse to be replaced, and one that is being deleted refuses to
//! open. Readers, virus scanners and indexers all hold files for a moment, so such calls try again.

use std::any::Any;
use std::fs::{self, OpenOptions};
use std::io::{self, ErrorKind};
use std::os::windows::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, Instant};

use windows_sys::Win32::Foundation::{
    ERROR_ACCESS_DENIED, ERROR_DELETE_PENDING, ERROR_SHARING_VIOLATION,
};
use windows_sys::Win32::Storage::FileSystem::{
    FILE_FLAG_BACKUP_SEMANTICS, FILE_SHARE_READ, FILE_SHARE_WRITE,
};

use super::os_file::{OsFile, sync_folder};
use super::{File, FileId, Folder, Lock, Mode, raw, windows_lock};

/// Hidden, so that a folder with nothing else in it still counts as empty.
const LOCK_FILE: &str = ".lock";
/// How long a call waits for a file that is in use. A lack of rights looks the same, and fails
/// only after this time.
const OPEN_PATIENCE: Duration = Duration::from_secs(1);
const RENAME_PATIENCE: Duration = Duration::from_secs(5);
/// Short, since a file that stays is deleted later.
const REMOVE_PATIENCE: Duration = Duration::from_millis(20);

pub(super) fn id(path: &Path) -> io::Result<FileId> {
    // With no access asked for, it needs no rights and is in nobody's way.
    let mut options = OpenOptions::new();
    options.access_mode(0).custom_flags(FILE_FLAG_BACKUP_SEMANTICS);
    let (device, number) = raw::windows::volume_and_index(&options.open(path)?)?;
    Ok(FileId { device, number })
}

#[derive(Debug)]
pub(super) struct OsFolder(PathBuf);

impl OsFolder {
    pub fn open(path: &Path) -> io::Result<Self> {
        match fs::metadata(path) {
            Ok(found) if found.is_dir() => Ok(Self(path.to_owned())),
            // A path that leads through a file is only "not found" here.
            Err(error) if !path.ancestors().any(Path::is_file) => Err(error),
            _ => Err(ErrorKind::NotADirectory.into()),
        }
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
        let path = self.path(name);
        let open = || match options.open(&path) {
            Err(_) if path.is_dir() => Err(ErrorKind::IsADirectory.into()),
            opened => opened,
        };
        Ok(Box::new(OsFile(patiently(OPEN_PATIENCE, open)?)))
    }

    fn subfolder(&self, name: &str) -> io::Result<Arc<dyn Folder>> {
        Ok(Arc::new(Self::open(&self.path(name))?))
    }

    fn id(&self, name: &str) -> io::Result<FileId> {
        id(&self.path(name))
    }

    fn remove(&self, name: &str) -> io::Result<()> {
        patiently(REMOVE_PATIENCE, || fs::remove_file(self.path(name)))
    }

    fn rename(&self, from: &str, to: &str) -> io::Result<()> {
        patiently(RENAME_PATIENCE, || fs::rename(self.path(from), self.path(to)))
    }

    fn link(&self, from: &str, into: &dyn Folder, to: &str) -> io::Result<()> {
        let into: &Self = (into as &dyn Any).downcast_ref().ok_or(ErrorKind::CrossesDevices)?;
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
        sync_folder(&patiently(OPEN_PATIENCE, || options.open(self.path(name)))?)
    }

    fn try_lock(&self) -> io::Result<Option<Lock>> {
        let (mut options, path) = (OpenOptions::new(), self.path(LOCK_FILE));
        // Nobody may delete the file, or a second writer would lock a new one.
        options.read(true).share_mode(FILE_SHARE_READ | FILE_SHARE_WRITE);
        // One that is there needs no right to write, as when a damaged store is repaired.
        let open = || {
            options.open(&path).or_else(|_| options.clone().write(true).create(true).open(&path))
        };
        windows_lock::try_lock(patiently(OPEN_PATIENCE, open)?, true)
    }

    fn free_bytes(&self, name: &str) -> io::Result<u64> {
        raw::windows::free_bytes(&self.path(name))
    }
}

/// Makes `call` again while its file may only be in use.
fn patiently<T>(patience: Duration, call: impl Fn() -> io::Result<T>) -> io::Result<T> {
    let start = Instant::now();
    loop {
        let error = match call() {
            Ok(done) => return Ok(done),
            Err(error) => error,
        };
        let kind = match error.raw_os_error().map(i32::cast_unsigned) {
            Some(ERROR_ACCESS_DENIED) => ErrorKind::PermissionDenied,
            Some(ERROR_SHARING_VIOLATION | ERROR_DELETE_PENDING) => ErrorKind::ResourceBusy,
            _ => return Err(error),
        };
        if start.elapsed() >= patience {
            return Err(io::Error::new(kind, error));
        }
        std::thread::sleep(Duration::from_millis(1));
    }
}
