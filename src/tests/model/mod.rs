//! The store against a model that keeps one `BTreeMap` for each version.
//!
//! `random` draws histories from `ops`. `world` applies each operation to the store and to the
//! model in `timeline`, and then `check` compares them. There are no background threads, so a
//! failure replays from its seed, and shrinks. `merges` and `pressure` hold scripted cases that
//! need a hand on the compactor.

mod check;
mod copies;
mod data;
mod ground;
mod merges;
mod ops;
mod pressure;
mod random;
mod reach;
mod timeline;
mod walks;
mod world;
mod write;
