//! A folder and its files, with errors that name their paths.

use std::io::{self, ErrorKind};
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use super::{Disk, File, FileId, Folder, Lock, Mapping, Mode};
use crate::error::{Error, Result};
use crate::process::Process;

/// How much is copied at once.
const COPY_BYTES: u64 = 1 << 20;

/// An open folder. Cheap to clone. In a forked child it only reads.
#[derive(Clone, Debug)]
pub(crate) struct Dir {
    disk: Arc<dyn Disk>,
    folder: Arc<dyn Folder>,
    path: Arc<Path>,
    process: Process,
}

impl Dir {
    /// Opens the folder at `path`, first making it and its parents if `create` is set.
    pub fn open(disk: &Arc<dyn Disk>, path: &Path, create: bool) -> Result<Self> {
        let path = std::path::absolute(path).map_err(|error| Error::io(path, error))?;
        let folder = match disk.folder(&path) {
            Err(error) if create && error.kind() == ErrorKind::NotFound => {
                disk.create_folders(&path).and_then(|()| disk.folder(&path))
            }
            opened => opened,
        };
        let folder = folder.map_err(|error| Error::io(&path, error))?;
        Ok(Self::over(disk, folder, &path))
    }

    /// A folder that is already open, and that errors call `path`.
    pub fn over(disk: &Arc<dyn Disk>, folder: Arc<dyn Folder>, path: &Path) -> Self {
        Self { disk: Arc::clone(disk), folder, path: path.into(), process: Process::current() }
    }

    pub fn refresh(&self) -> Result<()> {
        self.named(".", self.folder.refresh())
    }

    pub fn poll_period(&self) -> Duration {
        self.folder.poll_period()
    }

    pub fn root(&self) -> &Path {
        &self.path
    }

    pub fn path(&self, name: &str) -> PathBuf {
        if name == "." { self.path.to_path_buf() } else { self.path.join(name) }
    }

    /// Fails in a child that was forked after the folder was opened.
    #[inline]
    pub fn check_process(&self) -> Result<()> {
        if self.process.is_current() { Ok(()) } else { Err(Error::inherited(&self.path)) }
    }

    pub fn random(&self) -> Result<u128> {
        self.named(".", self.disk.random())
    }

    /// Opens a file that the store needs, so that its absence is damage.
    pub fn file(&self, name: &str, mode: Mode) -> Result<Handle> {
        self.find(name, mode)?.ok_or_else(|| {
            // A writer does not know of the snapshots in its children.
            let missing = || Error::corrupt(self.path(name), "the file is missing");
            self.check_process().err().unwrap_or_else(missing)
        })
    }

    /// Opens a file that may not exist.
    pub fn find(&self, name: &str, mode: Mode) -> Result<Option<Handle>> {
        if mode != Mode::Read {
            self.check_process()?;
        }
        match self.folder.open(name, mode) {
            Err(error) if error.kind() == ErrorKind::NotFound => Ok(None),
            opened => Ok(Some(self.handle(name, self.named(name, opened)?))),
        }
    }

    /// Makes an empty file. An old one is unlinked, not emptied: another store may share it.
    pub fn create(&self, name: &str) -> Result<Handle> {
        let file = self.replacing(name, || self.folder.open(name, Mode::Create))?;
        Ok(self.handle(name, file))
    }

    /// Gives the file `from` of the folder `source` the name `to` in this one.
    pub fn link(&self, source: &Self, from: &str, to: &str) -> Result<()> {
        self.replacing(to, || source.folder.link(from, &*self.folder, to))
    }

    /// Removes a file if it is there.
    pub fn remove(&self, name: &str) -> Result<()> {
        self.check_process()?;
        self.named(name, ignore(ErrorKind::NotFound, self.folder.remove(name)))
    }

    pub fn rename(&self, from: &str, to: &str) -> Result<()> {
        self.check_process()?;
        self.named(to, self.folder.rename(from, to))
    }

    /// Makes a subfolder unless it is there.
    pub fn create_folder(&self, name: &str) -> Result<()> {
        self.check_process()?;
        self.named(name, ignore(ErrorKind::AlreadyExists, self.folder.create_folder(name)))
    }

    /// Makes a subfolder, and those above it, and makes their names durable.
    pub fn ensure_folder(&self, name: &str) -> Result<()> {
        let parent = folder_of(name);
        let created = match self.create_folder(name) {
            Err(error) if parent != "." && error.is_io(ErrorKind::NotFound) => {
                self.ensure_folder(parent).and_then(|()| self.create_folder(name))
            }
            created => created,
        };
        // A folder that stayed after a failure would pass for a durable one.
        created
            .and_then(|()| self.sync(parent).map_err(Error::halts_unless_unopened))
            .inspect_err(|_| self.prune_folder(name))
    }

    /// Does `make`, which makes the file `name`. Tools that tidy up like to remove empty folders,
    /// so if that of `name` is gone, it is made again.
    pub fn in_folder<T>(&self, name: &str, mut make: impl FnMut() -> Result<T>) -> Result<T> {
        match make() {
            Err(error) if error.is_io(ErrorKind::NotFound) => {
                self.ensure_folder(folder_of(name))?;
                make()
            }
            made => made,
        }
    }

    pub fn is_folder(&self, name: &str) -> Result<bool> {
        match self.subfolder(name) {
            Err(error) if !error.is_shortage() => Ok(false),
            opened => opened.map(|_| true),
        }
    }

    /// Opens a subfolder, so that a later sync of it needs no descriptor.
    pub fn subfolder(&self, name: &str) -> Result<Self> {
        let folder = self.named(name, self.folder.subfolder(name))?;
        Ok(Self { folder, path: self.path(name).into(), ..self.clone() })
    }

    /// The id of what `name` leads to, if anything.
    pub fn id(&self, name: &str) -> Result<Option<FileId>> {
        self.named(name, ignore(ErrorKind::NotFound, self.folder.id(name).map(Some)))
    }

    /// Whether `path` is one of these subfolders or lies within one, however it is spelled or
    /// linked. It need not exist.
    pub fn encloses(&self, folders: &[&str], path: &Path) -> Result<bool> {
        let ancestry = std::path::absolute(path).and_then(|path| self.disk.ancestry(&path));
        let ancestry = ancestry.map_err(|error| Error::io(path, error))?;
        for folder in folders {
            if self.id(folder)?.is_some_and(|id| ancestry.contains(&id)) {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// Removes a subfolder if it is empty. One that stays does no harm.
    pub fn prune_folder(&self, name: &str) {
        if self.process.is_current() {
            let _ = self.folder.remove_folder(name);
        }
    }

    /// The sorted names in a subfolder, or none if it is not there.
    pub fn list(&self, name: &str) -> Result<Vec<String>> {
        let listed = ignore(ErrorKind::NotFound, self.folder.list(name));
        let mut names = self.named(name, ignore(ErrorKind::NotADirectory, listed))?;
        names.sort_unstable();
        Ok(names)
    }

    /// Makes the names in a subfolder durable.
    #[track_caller]
    pub fn sync(&self, name: &str) -> Result<()> {
        #[cfg(test)]
        if super::sync_sites::skips_sync(std::panic::Location::caller()) {
            return Ok(());
        }
        self.check_process()?;
        self.named(name, self.folder.sync(name))
    }

    /// Makes this folder's own name durable, and those of its parents. Any of them may be new,
    /// also from an earlier try that died. Those that the user may not write to cannot be.
    pub fn sync_parents(&self) -> Result<()> {
        for parent in self.path.ancestors().skip(1) {
            match Self::open(&self.disk, parent, false).and_then(|parent| parent.sync(".")) {
                Err(Error::Io { source, .. }) if cannot_be_synced(&source) => {}
                synced => synced?,
            }
        }
        Ok(())
    }

    /// Takes the writer's lock.
    pub fn lock(&self) -> Result<Lock> {
        self.check_process()?;
        let lock = self.named(".", self.folder.try_lock())?;
        lock.ok_or_else(|| Error::Locked { path: self.path(".") })
    }

    /// The system's estimate of the room in a subfolder. Without one, only writing can tell.
    pub fn free_bytes(&self, name: &str) -> u64 {
        self.folder.free_bytes(name).unwrap_or(u64::MAX)
    }

    /// How much must be free in a subfolder for a rename to succeed.
    pub fn rename_bytes(&self, name: &str) -> Result<u64> {
        self.named(name, self.folder.rename_bytes(name))
    }

    fn handle(&self, name: &str, file: Box<dyn File>) -> Handle {
        Handle { file, path: self.path(name), process: self.process }
    }

    fn replacing<T>(&self, name: &str, make: impl Fn() -> io::Result<T>) -> Result<T> {
        self.check_process()?;
        match make() {
            Err(error) if error.kind() == ErrorKind::AlreadyExists => {
                self.remove(name)?;
                self.named(name, make())
            }
            made => self.named(name, made),
        }
    }

    fn named<T>(&self, name: &str, result: io::Result<T>) -> Result<T> {
        result.map_err(|error| Error::io(self.path(name), error))
    }
}

/// The folder that holds `name`.
pub(crate) fn folder_of(name: &str) -> &str {
    name.rsplit_once('/').map_or(".", |(folder, _)| folder)
}

/// The subfolder of the store's own folder that a file lies in, at any depth.
pub(crate) fn top_folder_of(name: &str) -> &str {
    name.split_once('/').map_or(".", |(top, _)| top)
}

/// The name of `file` in `folder`.
pub(crate) fn name_in(folder: &str, file: &str) -> String {
    if folder == "." { file.to_owned() } else { format!("{folder}/{file}") }
}

fn ignore<T: Default>(kind: ErrorKind, result: io::Result<T>) -> io::Result<T> {
    result.or_else(|error| if error.kind() == kind { Ok(T::default()) } else { Err(error) })
}

fn cannot_be_synced(error: &io::Error) -> bool {
    use ErrorKind::{InvalidInput, PermissionDenied, ReadOnlyFilesystem, Unsupported};
    matches!(error.kind(), PermissionDenied | ReadOnlyFilesystem | InvalidInput | Unsupported)
}

/// An open file.
#[derive(Debug)]
pub(crate) struct Handle {
    file: Box<dyn File>,
    path: PathBuf,
    process: Process,
}

impl Handle {
    pub fn len(&self) -> Result<u64> {
        self.named(self.file.len())
    }

    pub fn read_at(&self, buf: &mut [u8], offset: u64) -> Result<()> {
        match self.file.read_at(buf, offset) {
            Err(error) if error.kind() == ErrorKind::UnexpectedEof => {
                Err(Error::corrupt(&self.path, "the file is cut short"))
            }
            read => self.named(read),
        }
    }

    pub fn write_at(&self, buf: &[u8], offset: u64) -> Result<()> {
        self.check_process()?;
        self.named(self.file.write_at(buf, offset))
    }

    /// Writes this file's bytes to `target`, which may be the file itself.
    pub fn copy_to(&self, target: &Self) -> Result<()> {
        self.copy_range_to(target, 0..self.len()?)
    }

    /// Writes these bytes to the same place in `target`, which may be the file itself.
    pub fn copy_range_to(&self, target: &Self, range: Range<u64>) -> Result<()> {
        let end = range.end;
        let mut buf = vec![0; (end - range.start).min(COPY_BYTES) as usize];
        for offset in range.step_by(COPY_BYTES as usize) {
            let piece = &mut buf[..(end - offset).min(COPY_BYTES) as usize];
            self.read_at(piece, offset)?;
            target.write_at(piece, offset)?;
        }
        Ok(())
    }

    pub fn truncate(&self, len: u64) -> Result<()> {
        self.check_process()?;
        self.named(self.file.truncate(len))
    }

    /// Makes the bytes and the length durable.
    #[track_caller]
    pub fn sync(&self) -> Result<()> {
        #[cfg(test)]
        if super::sync_sites::skips_sync(std::panic::Location::caller()) {
            return Ok(());
        }
        self.check_process()?;
        self.named(self.file.sync())
    }

    pub fn read_ahead(&self, offset: u64, len: u64) {
        self.file.read_ahead(offset, len);
    }

    pub fn write_back(&self, offset: u64, len: u64) {
        self.file.write_back(offset, len);
    }

    pub fn map(&self) -> Result<Mapping> {
        self.named(self.file.map())
    }

    pub fn map_growing(&self, capacity: u64) -> Result<Mapping> {
        self.named(self.file.map_growing(usize::try_from(capacity).unwrap_or(usize::MAX)))
    }

    pub fn try_lock(self, exclusive: bool) -> Result<Option<Lock>> {
        self.file.try_lock(exclusive).map_err(|error| Error::io(self.path, error))
    }

    fn check_process(&self) -> Result<()> {
        if self.process.is_current() { Ok(()) } else { Err(Error::inherited(&self.path)) }
    }

    fn named<T>(&self, result: io::Result<T>) -> Result<T> {
        result.map_err(|error| Error::io(&self.path, error))
    }
}
