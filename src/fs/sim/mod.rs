//! A disk in memory that loses unsynced data and fails on demand.
//!
//! It promises only what [`super`] says, which is less than any real file system does. All that it
//! decides follows from its seed.
//!
//! A crash does not stop the disk. It is worked out from an [`Image`], and gives a second disk for
//! the next process to open. So one run of a history yields a crash at each of its calls.

mod call;
mod content;
mod disk;
mod entries;
mod handles;
mod image;
mod inode;
mod loss;
mod machine;
mod tests;

pub(crate) use call::{Fault, Kind};
pub(crate) use content::PAGE;
pub(crate) use disk::SimDisk;
pub(crate) use image::Image;
pub(crate) use loss::Crash;
