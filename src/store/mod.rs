//! The public handle and its verbs.
//!
//! A write goes to the `Writer`. A read takes the catalog in force and goes to `read`.

mod bulk;
mod commit;
mod follow;
mod handle;
mod history;
#[cfg(test)]
mod hooks;
mod upkeep;

pub use bulk::Bulk;
pub use handle::Store;
pub use upkeep::Stats;
