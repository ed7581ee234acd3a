//! The one error type.

use std::fmt::Display;
use std::io;
use std::path::PathBuf;

use crate::version::Version;

/// The result of a call into the store.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// Any error, as a [`Codec`](crate::Codec) or a [`TableKey`](crate::TableKey) returns it.
pub type BoxError = Box<dyn std::error::Error + Send + Sync>;

/// The system's codes for this, which have no `ErrorKind`.
#[cfg(unix)]
pub(crate) const TOO_MANY_OPEN_FILES: [i32; 2] = [libc::EMFILE, libc::ENFILE];
#[cfg(windows)]
pub(crate) const TOO_MANY_OPEN_FILES: [i32; 1] =
    [windows_sys::Win32::Foundation::ERROR_TOO_MANY_OPEN_FILES as i32];

/// Why a call failed. After any error but [`Error::Halted`], a write has not happened.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The version is not kept.
    #[error("version {version} {}", why_unknown(*version, *oldest, *head))]
    #[non_exhaustive]
    UnknownVersion {
        /// The version that was asked for.
        version: Version,
        /// The oldest kept version.
        oldest: Version,
        /// The newest version.
        head: Version,
    },
    /// A batch's id is not above the head, or no id is left above it.
    #[error("version {version} is not above the head, {head}; use a higher id or roll back first")]
    #[non_exhaustive]
    VersionTooLow {
        /// The id that the batch would have had.
        version: Version,
        /// The newest version.
        head: Version,
    },
    /// The head is no longer the state that the write was based on, or a
    /// [transaction conflicts](crate::Transaction::commit) with it.
    #[error(
        "the write was based on version {based_on}, but {} version {head}; take a new snapshot and \
         try again",
        why_conflict(*based_on, *head)
    )]
    #[non_exhaustive]
    Conflict {
        /// The version of the snapshot given to `based_on`, or of the transaction's base.
        based_on: Version,
        /// The newest version. After a rollback it can have the same id.
        head: Version,
    },
    /// The operating system refused.
    #[error("{}: {source}", path.display())]
    #[non_exhaustive]
    Io {
        /// The file or folder, or a few words for a reader or writer that the caller passed in.
        path: PathBuf,
        /// The cause.
        source: io::Error,
    },
    /// A checksum, length, order or link is wrong, or a needed file is missing.
    #[error(
        "{} is damaged: {detail}; restore a backup, or use `repair` to save the rest",
        path.display()
    )]
    #[non_exhaustive]
    Corrupt {
        /// The damaged file.
        path: PathBuf,
        /// What is wrong with it.
        detail: String,
    },
    /// A file was written by a newer release.
    #[error("{} has {detail}; open it with a newer release of varvemap", path.display())]
    #[non_exhaustive]
    UnsupportedFormat {
        /// The file.
        path: PathBuf,
        /// The format version or the feature bits that this release does not know.
        detail: String,
    },
    /// The folder holds no store, and none may be made there.
    #[error(
        "{} is not a varvemap store; check the path (a new store needs a new or empty folder)",
        path.display()
    )]
    #[non_exhaustive]
    NotAStore {
        /// The folder.
        path: PathBuf,
    },
    /// Another handle, in this process or another, has the store open for writing.
    #[error("{} is already open for writing; close that handle, or open it read-only", path.display())]
    #[non_exhaustive]
    Locked {
        /// The folder.
        path: PathBuf,
    },
    /// The handle was opened with [`Options::read_only`](crate::Options::read_only).
    #[error("the store is open read-only; open it for writing to change it")]
    ReadOnly,
    /// The store was closed.
    #[error("the store is closed; open it again")]
    Closed,
    /// A key, a tag or a keyspace name is longer than its limit.
    #[error("the {what} has {size} bytes, and the limit is {limit}")]
    #[non_exhaustive]
    TooLarge {
        /// What is too large.
        what: &'static str,
        /// Its size in bytes.
        size: u64,
        /// The largest size that is allowed.
        limit: u64,
    },
    /// The call cannot be carried out as given.
    #[error("{detail}")]
    #[non_exhaustive]
    InvalidInput {
        /// What is wrong.
        detail: String,
    },
    /// A typed table was used as another type, or its bytes do not encode or decode.
    #[error("table {table:?}: {detail}")]
    #[non_exhaustive]
    Codec {
        /// The table's name.
        table: String,
        /// What is wrong.
        detail: String,
    },
    /// The outcome of this or an earlier write is unknown. Reads go on.
    #[error("writes are halted, as the outcome of one is unknown ({cause}); reopen the store")]
    #[non_exhaustive]
    Halted {
        /// The failure that halted the store.
        cause: String,
    },
    /// A push or a takeover came from a store that may not replace the remote's state.
    #[error(
        "this store does not own {}: {detail}; push to another prefix, or pull and take over",
        path.display()
    )]
    #[non_exhaustive]
    NotOwner {
        /// The remote's URL.
        path: PathBuf,
        /// Why the store was refused.
        detail: String,
    },
    /// A remote has deleted what a snapshot needs, since its grace has passed.
    #[error(
        "{} was replaced and has been deleted; refresh and take a new snapshot, or push with a \
         longer grace",
        path.display()
    )]
    #[non_exhaustive]
    Expired {
        /// The object's URL.
        path: PathBuf,
    },
}

#[derive(Debug, thiserror::Error)]
#[error("a merge needs {bytes} bytes or more, and the disk has room for {room}")]
struct PastRoom {
    bytes: u64,
    room: u64,
}

fn why_unknown(version: Version, oldest: Version, head: Version) -> String {
    if version < oldest {
        format!("was cleaned up; the oldest kept version is {oldest}")
    } else if version > head {
        format!("lies ahead of the head, {head}: it is not written yet, or was rolled back")
    } else {
        format!("was skipped; the kept versions have gaps between {oldest} and {head}")
    }
}

fn why_conflict(based_on: Version, head: Version) -> &'static str {
    if based_on > head {
        "that was rolled back or is not yet committed, and the head is"
    } else {
        "the head has changed since and is now"
    }
}

impl Error {
    #[cold]
    pub(crate) fn io(path: impl Into<PathBuf>, source: io::Error) -> Self {
        match source.downcast::<Carried>() {
            Ok(Carried(error)) => error,
            Err(source) => Self::Io { path: path.into(), source },
        }
    }

    /// Wraps this for a call of the `fs` traits. [`Error::io`] gives it back as it was.
    #[cfg(feature = "remote")]
    pub(crate) fn through_io(self) -> io::Error {
        io::Error::other(Carried(self))
    }

    /// A full disk that only the figure of free space has foretold.
    #[cold]
    pub(crate) fn past_room(path: impl Into<PathBuf>, bytes: u64, room: u64) -> Self {
        Self::io(path, io::Error::new(io::ErrorKind::StorageFull, PastRoom { bytes, room }))
    }

    /// A table that is recorded as `held` is used as something else.
    #[cold]
    pub(crate) fn mismatch(table: &[u8], held: &[u8], used: &[u8]) -> Self {
        let [table, held, used] = [table, held, used].map(String::from_utf8_lossy);
        Self::codec(&table, format_args!("it holds {held}, but is used as {used}"))
    }

    #[cold]
    pub(crate) fn corrupt(path: impl Into<PathBuf>, detail: impl Display) -> Self {
        Self::Corrupt { path: path.into(), detail: detail.to_string() }
    }

    #[cold]
    pub(crate) fn invalid(detail: impl Display) -> Self {
        Self::InvalidInput { detail: detail.to_string() }
    }

    /// A forked child has used its copy of a handle for what only the parent can do.
    #[cold]
    pub(crate) fn inherited(path: &std::path::Path) -> Self {
        Self::invalid(format_args!(
            "{}: this handle was opened before the process forked, and belongs to the parent; \
             open the store again in the child",
            path.display()
        ))
    }

    #[cold]
    pub(crate) fn codec(table: &str, detail: impl Display) -> Self {
        Self::Codec { table: table.to_owned(), detail: detail.to_string() }
    }

    /// Marks a failure after which the state of the disk is unknown.
    #[cold]
    pub(crate) fn halts(self) -> Self {
        match self {
            Self::Halted { .. } => self,
            _ => Self::Halted { cause: self.to_string() },
        }
    }

    /// As [`Error::halts`], for a call that has no effect when it finds the disk full.
    #[cold]
    pub(crate) fn halts_unless_full(self) -> Self {
        if self.is_full_disk() { self } else { self.halts() }
    }

    /// As [`Error::halts`], for the sync of a folder whose new names are not yet in use. If no
    /// descriptor was free to open the folder, no sync has failed.
    #[cold]
    pub(crate) fn halts_unless_unopened(self) -> Self {
        if self.is_out_of_descriptors() { self } else { self.halts() }
    }

    /// As [`Error::halts`], for a rename. One that was refused has left both names as they were.
    #[cold]
    pub(crate) fn halts_unless_refused(self) -> Self {
        use io::ErrorKind::{CrossesDevices, NotFound, PermissionDenied, ResourceBusy};
        let refusals = [CrossesDevices, NotFound, PermissionDenied, ResourceBusy];
        if refusals.into_iter().any(|kind| self.is_io(kind)) {
            self
        } else {
            self.halts_unless_full()
        }
    }

    /// For a failure in a copy at `path`: only the copy's state is unknown, and no store is halted.
    pub(crate) fn in_copy(self, path: &std::path::Path) -> Self {
        match self {
            Self::Halted { cause } => Self::io(path, io::Error::other(cause)),
            error => error,
        }
    }

    /// Whether the operating system refused with this kind of error.
    pub(crate) fn is_io(&self, kind: io::ErrorKind) -> bool {
        matches!(self, Self::Io { source, .. } if source.kind() == kind)
    }

    pub(crate) fn is_full_disk(&self) -> bool {
        self.is_io(io::ErrorKind::StorageFull) || self.is_io(io::ErrorKind::QuotaExceeded)
    }

    /// Whether nothing could be opened, since the process or the system has too many open files.
    pub(crate) fn is_out_of_descriptors(&self) -> bool {
        let Self::Io { source, .. } = self else { return false };
        source.raw_os_error().is_some_and(|code| TOO_MANY_OPEN_FILES.contains(&code))
    }

    /// Whether this file itself is damaged, and not an object of a remote that holds its bytes.
    pub(crate) fn is_damage_of(&self, file: &std::path::Path) -> bool {
        matches!(self, Self::Corrupt { path, .. } if path == file)
    }

    pub(crate) fn is_past_room(&self) -> bool {
        let Self::Io { source, .. } = self else { return false };
        source.get_ref().is_some_and(|cause| cause.is::<PastRoom>())
    }

    /// Whether the system lacked something for the moment. That says nothing about a file.
    pub(crate) fn is_shortage(&self) -> bool {
        use io::ErrorKind::{OutOfMemory, ResourceBusy, WouldBlock};
        self.is_out_of_descriptors()
            || self.is_full_disk()
            || [OutOfMemory, ResourceBusy, WouldBlock].into_iter().any(|kind| self.is_io(kind))
    }

    pub(crate) fn is_corrupt(&self) -> bool {
        matches!(self, Self::Corrupt { .. })
    }
}

#[derive(Debug, thiserror::Error)]
#[error(transparent)]
struct Carried(Error);

/// An error of one word. In the inner loops a [`Result`] would not fit in registers.
#[derive(Debug, thiserror::Error)]
#[error(transparent)]
pub(crate) struct BoxedError(Box<Error>);

/// The result of a step in an inner loop.
pub(crate) type BoxedResult<T> = Result<T, BoxedError>;

impl From<Error> for BoxedError {
    #[cold]
    #[inline(never)]
    fn from(error: Error) -> Self {
        Self(Box::new(error))
    }
}

impl From<BoxedError> for Error {
    #[inline]
    fn from(error: BoxedError) -> Self {
        *error.0
    }
}

impl From<Error> for io::Error {
    fn from(error: Error) -> Self {
        use io::ErrorKind as Kind;
        let kind = match &error {
            Error::Io { source, .. } => source.kind(),
            Error::UnknownVersion { .. } | Error::NotAStore { .. } => Kind::NotFound,
            Error::Corrupt { .. } | Error::Codec { .. } => Kind::InvalidData,
            Error::UnsupportedFormat { .. } => Kind::Unsupported,
            Error::Locked { .. } => Kind::ResourceBusy,
            Error::ReadOnly | Error::NotOwner { .. } => Kind::PermissionDenied,
            Error::Expired { .. } => Kind::StaleNetworkFileHandle,
            Error::VersionTooLow { .. } | Error::TooLarge { .. } | Error::InvalidInput { .. } => {
                Kind::InvalidInput
            }
            Error::Conflict { .. } | Error::Closed | Error::Halted { .. } => Kind::Other,
        };
        Self::new(kind, error)
    }
}
