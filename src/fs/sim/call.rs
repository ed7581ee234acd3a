//! The calls that the disk takes, and the ways in which they fail.

use std::io::{self, ErrorKind};

use crate::error::TOO_MANY_OPEN_FILES;

/// One call. Its name is relative to the open folder that it goes through.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Call<'a> {
    pub kind: Kind,
    pub name: &'a str,
}

impl Call<'_> {
    /// Whether a real system has to open something for the call.
    pub fn needs_descriptor(self) -> bool {
        match self.kind {
            Kind::Open | Kind::Create | Kind::List | Kind::CreateFolder | Kind::FreeBytes => true,
            Kind::SyncFolder => self.name != ".",
            Kind::Lock => self.name == ".",
            _ => false,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Kind {
    Open,
    Id,
    Len,
    Read,
    Map,
    List,
    Lock,
    FreeBytes,
    Random,
    Create,
    Write,
    Truncate,
    Rename,
    Link,
    Remove,
    CreateFolder,
    RemoveFolder,
    SyncFile,
    SyncFolder,
}

impl Kind {
    /// Whether the call can change what a crash leaves.
    pub fn changes_disk(self) -> bool {
        use Kind::*;
        !matches!(self, Open | Id | Len | Read | Map | List | Lock | FreeBytes | Random)
    }

    pub fn is_sync(self) -> bool {
        matches!(self, Self::SyncFile | Self::SyncFolder)
    }
}

/// How a call fails. With any of them, a file's sync marks pages as clean that it has not written.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Fault {
    /// No space. A write leaves some of its bytes.
    Full,
    /// An I/O error, before the call had any effect.
    Io,
    /// An I/O error, as late as it can come. A write leaves some of its bytes, and a change to a
    /// folder has happened.
    Late,
    /// Too many open files. It strikes only a call that needs a descriptor, which has no effect.
    NoDescriptor,
}

impl Fault {
    pub(super) fn error(self) -> io::Error {
        match self {
            Self::Full => ErrorKind::StorageFull.into(),
            Self::NoDescriptor => io::Error::from_raw_os_error(TOO_MANY_OPEN_FILES[0]),
            Self::Io | Self::Late => io::Error::other("simulated input/output error"),
        }
    }
}
