//! Which files make which version: the manifest, recovery, and file lifetimes.
//!
//! A [`Catalog`] is immutable, and readers share it. The one [`CatalogWriter`] replaces it:
//! - A commit adds an update file, and leaves the manifest alone.
//! - Every other change is durable in a manifest before anyone sees it, and a manifest names only
//!   files that are durable.
//! - A file is deleted only when no manifest that anyone still holds needs it.
//!
//! Locks are taken in this order: commit, sweep, stock, edit, sync, swap.

mod base;
mod catalog_writer;
mod close;
mod edit;
mod folder;
mod follow;
mod generation;
mod manifest;
pub(crate) mod names;
mod published;
mod recover;
mod reserve;
mod run;
mod state;
mod stock;
mod store_dir;
mod sweep;
mod tail;
mod update;
mod value_files;

pub(crate) use base::{BaseFile, Shard};
pub(crate) use catalog_writer::{CatalogWriter, NewFile, Urgency};
pub(crate) use folder::{
    FolderContents, create_folders, mark_finished, mark_unfinished, open_folder,
};
pub(crate) use manifest::Manifest;
pub(crate) use published::PublishedCatalog;
pub(crate) use run::Run;
pub(crate) use state::Catalog;
pub(crate) use store_dir::StoreDir;
pub(crate) use sweep::{FileCollector, FileSet};
pub(crate) use update::Placing;
