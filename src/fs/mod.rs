//! The only code that touches the disk.
//!
//! Everything goes through [`Disk`], [`Folder`] and [`File`], so that tests can run the real store
//! on a simulated disk. Nothing is durable until it is synced: a file's bytes and length by
//! [`File::sync`], a name by [`Folder::sync`] of the folder that holds it.

mod budget;
mod dir;
mod limits;
mod os;
mod os_file;
mod prefetches;
mod raw;
mod read_ahead;
mod reader;
#[cfg(test)]
pub(crate) mod sim;
mod stream;
#[cfg(test)]
pub(crate) mod sync_sites;
mod temp;
mod traits;
#[cfg(unix)]
mod unix;
#[cfg(unix)]
mod unix_lock;
#[cfg(unix)]
mod unix_owner;
#[cfg(windows)]
mod windows;
#[cfg(windows)]
mod windows_lock;
mod writer;

pub(crate) use budget::MappingPriority;
pub(crate) use dir::{Dir, Handle, folder_of, name_in, top_folder_of};
pub(crate) use limits::descriptor_limit;
pub(crate) use os::OsDisk;
pub(crate) use prefetches::Prefetches;
pub(crate) use raw::{Mapping, matching_tags};
pub(crate) use read_ahead::ReadAhead;
pub(crate) use reader::FileReader;
pub use reader::Io;
pub(crate) use stream::WriteMode;
pub(crate) use temp::{FinishedFile, TEMP_FOLDER, TempFile, is_id_name, is_temp_name};
pub(crate) use traits::{Disk, File, FileId, Folder, Lock, Mode};
pub(crate) use writer::FileWriter;
