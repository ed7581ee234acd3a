//! The store through its public API, on the real disk, with real threads and processes.

#![cfg(test)]

mod bad_copies;
mod bad_input;
mod bad_values;
#[cfg(feature = "remote")]
#[path = "../common/bucket.rs"]
mod bucket;
mod child;
mod folder;
mod followers;
mod hosts;
mod kill;
mod ledger;
mod map_habits;
mod neighbours;
mod packs;
mod real_data;
#[cfg(target_os = "linux")]
mod resources;
mod serializable;
mod space;
mod support;
mod threads;
mod transactions;
mod types;
mod versions;
