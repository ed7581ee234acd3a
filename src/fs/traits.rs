//! What the store asks of a machine.

use std::any::Any;
use std::fmt::Debug;
use std::io;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use super::raw::Mapping;

/// A lock that is held until this is dropped or the process ends.
pub(crate) type Lock = Box<dyn Debug + Send + Sync>;

/// How a file is opened.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Mode {
    /// An existing file, for reading.
    Read,
    /// An existing file, for reading and writing.
    Write,
    /// A new file, for reading and writing. Fails with `AlreadyExists` if the name is taken.
    Create,
}

/// What makes a file or a folder itself, under any name.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct FileId {
    pub device: u64,
    pub number: u64,
}

/// The machine as the store sees it.
pub(crate) trait Disk: Debug + Send + Sync {
    /// Opens an existing folder by its absolute path.
    fn folder(&self, path: &Path) -> io::Result<Arc<dyn Folder>>;
    /// Makes a folder and any parents that it lacks. Syncs nothing.
    fn create_folders(&self, path: &Path) -> io::Result<()>;
    /// The folders that exist, among the one at an absolute path and all that it really lies in.
    fn ancestry(&self, path: &Path) -> io::Result<Vec<FileId>>;
    /// Draws an id.
    fn random(&self) -> io::Result<u128>;
}

/// An open folder. Names are relative to it, with `/` between their parts; `"."` is the folder.
pub(crate) trait Folder: Any + Debug + Send + Sync {
    fn open(&self, name: &str, mode: Mode) -> io::Result<Box<dyn File>>;
    fn subfolder(&self, name: &str) -> io::Result<Arc<dyn Folder>>;
    /// The id of what a name leads to.
    fn id(&self, name: &str) -> io::Result<FileId>;
    fn remove(&self, name: &str) -> io::Result<()>;
    /// Moves a file, atomically replacing whatever is at `to`.
    fn rename(&self, from: &str, to: &str) -> io::Result<()>;
    /// Gives a file a second name in `into`, which may be this folder.
    fn link(&self, from: &str, into: &dyn Folder, to: &str) -> io::Result<()>;
    fn create_folder(&self, name: &str) -> io::Result<()>;
    /// Removes a subfolder if it is empty.
    fn remove_folder(&self, name: &str) -> io::Result<()>;
    /// The names in a subfolder, in any order.
    fn list(&self, name: &str) -> io::Result<Vec<String>>;
    /// Makes the names in a subfolder durable.
    fn sync(&self, name: &str) -> io::Result<()>;
    /// Takes the folder's exclusive lock, or returns `None` at once if it is held.
    fn try_lock(&self) -> io::Result<Option<Lock>>;
    /// The system's estimate of how many more bytes this user can write in a subfolder.
    fn free_bytes(&self, name: &str) -> io::Result<u64>;
    /// How much of that must be free for a rename in the subfolder to succeed.
    fn rename_bytes(&self, _name: &str) -> io::Result<u64> {
        Ok(0)
    }
    /// Has a folder that shows a state held elsewhere move on to the latest.
    fn refresh(&self) -> io::Result<()> {
        Ok(())
    }
    /// The least time that a reader should leave between two looks for a change.
    fn poll_period(&self) -> Duration {
        Duration::ZERO
    }
}

/// An open file.
pub(crate) trait File: Debug + Send + Sync {
    fn len(&self) -> io::Result<u64>;
    /// Fills `buf`, or fails with `UnexpectedEof`.
    fn read_at(&self, buf: &mut [u8], offset: u64) -> io::Result<()>;
    /// Has the system start to read these bytes. It promises nothing.
    fn read_ahead(&self, _offset: u64, _len: u64) {}
    /// Writes all of `buf`. A failure may leave a part of it written, but never all.
    fn write_at(&self, buf: &[u8], offset: u64) -> io::Result<()>;
    /// Cuts off the bytes from `len` on. The file must have at least that many.
    fn truncate(&self, len: u64) -> io::Result<()>;
    /// Makes the bytes and the length durable.
    fn sync(&self) -> io::Result<()>;
    /// Has the system start to write these bytes to the disk, or with no length all from
    /// `offset` on. It promises nothing.
    fn write_back(&self, _offset: u64, _len: u64) {}
    /// Maps the whole file. The mapping outlives this handle.
    fn map(&self) -> io::Result<Mapping>;
    /// Maps `capacity` bytes, in which later appends show, if the system can do that.
    fn map_growing(&self, _capacity: usize) -> io::Result<Mapping> {
        Err(io::ErrorKind::Unsupported.into())
    }
    /// Takes a lock on the file under any of its names, or returns `None` at once on a conflict.
    fn try_lock(self: Box<Self>, exclusive: bool) -> io::Result<Option<Lock>>;
}
