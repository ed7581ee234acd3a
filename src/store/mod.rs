//! The handle and its verbs.
//!
//! A write goes down once: it is checked and stamped here under the commit lock, laid out by
//! `table`, and put in its place by `catalog`. A read takes the catalog in force and goes to `read`.

mod bulk;
mod commit;
mod copy;
mod declare;
mod describe;
mod draft;
mod follow;
mod handle;
mod history;
#[cfg(test)]
mod hooks;
mod inspect;
mod order;
mod pending;
mod ranges;
mod repair;
mod report;
mod spill;
mod upkeep;
mod verify;

pub use bulk::Bulk;
pub use handle::Store;
pub use report::{Problem, Report};
pub use upkeep::Stats;
