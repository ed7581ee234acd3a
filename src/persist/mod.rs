//! Making a writer's changes durable, and deleting what they leave behind.
//!
//! The [`CatalogWriter`] owns one of each part here. The write path and the compactor share it.
//!
//! - A commit is appended to the log, and leaves the manifest alone.
//! - Every other change to the versions or the files is durable in a manifest before anyone sees
//!   it, and a manifest names only bytes that are durable.
//! - A file is deleted only when no manifest that anyone still holds needs it.

mod appender;
mod catalog_writer;
mod collector;
mod halt;
mod last_sync;
mod log;
mod recover;
mod reserve;
mod stock;

pub(crate) use self::log::{NewCommit, placed};
pub(crate) use catalog_writer::{CatalogWriter, NewFile, Urgency};
pub(crate) use collector::FileCollector;
