//! Background work: what to merge (`plan`, pure), how to merge, and the threads that do it.
//!
//! After a cleanup, `base.rs` copies the values that are still alive into the base, and drops the
//! dead packs from the manifest. `files.rs` then has them deleted, once no reader needs them.
//!
//! - Only runs that are adjacent in time merge, and an index drops no entry that a version can see.
//! - A base merge drops a tombstone only when no file below holds its key.
//! - A job runs only once the change behind it is a fixed share of its cost, or if it reads only
//!   the small files that it is about. `compact` is the one exception.
//! - A merge reads a catalog that may be stale by the time it ends. It installs its files only if
//!   they still fit, and any failure leaves the catalog as it was.

mod base;
mod claims;
mod compactor;
mod files;
mod index;
mod job;
mod pace;
mod plan;
mod ratio;
mod repack;
mod repack_plan;
mod retention;
mod room;
mod shard;
mod superseded;
mod worker;

pub(crate) use compactor::Compactor;
#[cfg(test)]
pub(crate) use compactor::Lane;
#[cfg(test)]
pub(crate) use pace::Pace;
pub(crate) use worker::Workers;
