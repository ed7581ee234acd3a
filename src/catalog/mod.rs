//! Which files make which version: the manifest, recovery, and file lifetimes.
//!
//! A [`Catalog`] is immutable, and readers share it. The one [`Keeper`] replaces it:
//! - A commit adds an update file, and leaves the manifest alone.
//! - Every other change is durable in a manifest before anyone sees it, and a manifest names only
//!   files that are durable.
//! - A file is deleted only when no manifest that anyone still holds needs it.
//!
//! Locks are taken in this order: commit, sweep, stock, edit, sync, swap.

mod base;
mod close;
mod current;
mod edit;
mod folder;
mod follow;
mod generation;
mod keeper;
mod manifest;
pub(crate) mod names;
mod place;
mod recover;
mod reserve;
mod run;
mod slots;
mod state;
mod stock;
mod sweep;
mod tail;
mod update;

pub(crate) use base::{BaseFile, Shard};
pub(crate) use current::Current;
pub(crate) use folder::{Contents, create_folders, mark_finished, mark_unfinished, open_folder};
pub(crate) use keeper::{Keeper, NewFile, Urgency};
pub(crate) use manifest::Manifest;
pub(crate) use place::Place;
pub(crate) use run::Run;
pub(crate) use state::Catalog;
pub(crate) use sweep::{FileSet, Sweep};
pub(crate) use update::Placing;
