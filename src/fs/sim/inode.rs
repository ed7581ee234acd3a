//! The identity of a file or a folder.

/// A file or a folder, apart from its names.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Inode(pub usize);

pub(super) const ROOT: Inode = Inode(0);
