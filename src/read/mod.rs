//! Snapshots and all that is read through them: point reads, scans, diffs and history.
//!
//! A [`View`] is a catalog and a sequence number. It sees the newest entry of each key up to that
//! number: first in the runs, newest to oldest, and then in one shard of the base. Reading takes
//! no lock, and returns no byte that has not passed its checksum.
//!
//! A transaction's writes are a [`Layer`] over a view, or over another transaction. A [`Stack`] is such
//! a chain laid flat for one scan or comparison. Reads of a committed version go past both.

mod changed_keys;
mod diff;
mod history;
mod iter;
mod keyspace;
mod layer;
mod pairs;
mod pending_rows;
mod point;
mod reader;
mod scan;
mod snapshot;
mod source;
mod stack;
mod stack_scan;
mod value;
mod versions;
mod view;

pub use diff::{Change, Diff};
pub use history::History;
pub use iter::{Iter, Keys};
pub use keyspace::Keyspace;
pub(crate) use layer::{FoldBudget, Layer, Outcome, PendingState, Underlay};
pub(crate) use pairs::Pairs;
pub(crate) use point::get;
pub use reader::ValueReader;
pub(crate) use scan::Scan;
pub use snapshot::Snapshot;
pub(crate) use source::{Parent, PendingView, Source};
pub(crate) use stack::Stack;
pub(crate) use value::Value;
pub use versions::Versions;
pub(crate) use versions::{version_at, version_by_tag};
pub(crate) use view::View;
