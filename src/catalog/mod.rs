//! Which files make which version.
//!
//! A [`Catalog`] is a [`Manifest`] and the commits made since. It is immutable, and readers share
//! it. This folder reads catalogs from a store's folder and says how one turns into the next;
//! `persist` makes those changes durable. `invariants.rs` has what must hold of every catalog.

mod base;
mod beneath;
mod edit;
mod file_set;
mod folder;
mod follow;
pub(crate) mod generation;
mod invariants;
mod load;
mod log_scan;
mod manifest;
pub(crate) mod names;
mod provenance;
mod published;
mod run;
mod state;
mod tail;
mod versions;

pub(crate) use base::{BaseFile, Shard};
pub(crate) use edit::Commit;
pub(crate) use file_set::FileSet;
pub(crate) use folder::{
    FolderContents, create_folders, mark_finished, mark_unfinished, open_folder,
};
pub(crate) use log_scan::{LogScan, ScanExtent};
pub(crate) use manifest::{MAX_OPEN_NUMBERS, Manifest};
pub(crate) use provenance::Provenance;
pub(crate) use published::PublishedCatalog;
pub(crate) use run::{CommitRows, Run};
pub(crate) use state::{Catalog, DataFileRef};
pub(crate) use tail::{ReplayedLog, Verdict};

pub(crate) use crate::table::StoreDir;
