//! The store against the [reference model](super::reference).
//!
//! `random` draws histories from `ops`. `run` applies each operation to the store and to the model,
//! which a `harness` holds, and then `check` compares them. There are no background threads, so a
//! failure replays from its seed, and shrinks. `pending` is the model of a transaction. `chains`,
//! `merges` and `pressure` hold scripted cases that need the store's insides.

mod chains;
mod check;
mod copies;
mod coverage;
mod data;
mod disk;
mod harness;
mod iterators;
mod merges;
mod open_transactions;
mod ops;
mod pending;
mod pending_reads;
mod pressure;
mod random;
mod reorganize;
mod run;
mod transactions;
mod write;
