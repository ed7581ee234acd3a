//! Tests of damaged files: what reads, `verify` and `repair` make of them.
//!
//! They run on the simulated disk. `VARVEMAP_DAMAGE_ROUNDS=8` flips all eight bits of each byte in
//! turn, and runs eight times the random histories.

mod files;
mod forged;
mod histories;
mod reads;
mod recorder;
mod repair;
mod sample;
mod saved;
mod values;

fn rounds() -> u64 {
    std::env::var("VARVEMAP_DAMAGE_ROUNDS").map_or(1, |rounds| rounds.parse().unwrap())
}
