//! The write path, from a batch to a version.
//!
//! The [`Writer`] sorts a batch's keys and has an [`UpdateBuilder`] lay them out as an update
//! file. Under the commit lock it checks the write against the head and gives it its id, and
//! the commit log writes it. It then lets go of the lock and waits for a sync, which the commits
//! of other threads can share. That shows it to readers.

mod branch;
mod declare;
mod discarded;
mod encode;
mod order;
mod ranges;
mod sort_buffer;
mod sorter;
mod update;
mod writer;

pub(crate) use declare::resolve as resolve_declarations;
pub(crate) use discarded::DiscardedCommits;
pub(crate) use sorter::ExternalSorter;
pub(crate) use update::UpdateBuilder;
pub(crate) use writer::Writer;
