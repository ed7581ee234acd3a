//! What a transaction holds in memory: its writes, and the record of its reads.
//!
//! Nothing here knows of files or versions. `read` lays the writes over a version, and
//! `transaction` checks the reads at a commit.

mod node_keys;
mod read_log;
mod tree;
mod writes;

pub(crate) use read_log::{KeySet, ReadLog, Stretch};
pub(crate) use writes::{PointCursor, Writes};
