//! What the benchmarks share.
//!
//! Each runs at full size, or with `-- --quick` at a fiftieth of it. A wrong answer is an error. A
//! missed target is only printed, since a busy machine can cause one.

#![allow(dead_code, reason = "each benchmark is a crate of its own, and uses a part of this")]

pub mod heap;
pub mod ledger;
pub mod process;
pub mod proxy;
pub mod report;

use std::time::Instant;
use std::{env, io};

use tempfile::TempDir;

pub type Result<T = ()> = std::result::Result<T, varvemap::BoxError>;

/// How often each side of a comparison runs. The sides take turns, and the median counts.
pub const ROUNDS: usize = 3;

pub const MIB: f64 = (1 << 20) as f64;

/// `cargo test --all-targets` runs the benchmarks too, without `--bench`.
pub fn is_quick() -> bool {
    let has = |flag| env::args().any(|argument| argument == flag);
    has("--quick") || !has("--bench")
}

/// A count at the size of this run.
pub fn scaled(full: u64) -> u64 {
    if is_quick() { full / 50 } else { full }
}

/// A folder on the build's disk, since the system's temporary folder may be in memory.
pub fn scratch() -> io::Result<TempDir> {
    TempDir::new_in(env!("CARGO_TARGET_TMPDIR"))
}

/// The seconds that `work` takes, and its result.
pub fn timed<T>(work: impl FnOnce() -> Result<T>) -> Result<(f64, T)> {
    let start = Instant::now();
    let result = work()?;
    Ok((start.elapsed().as_secs_f64(), result))
}

/// Runs `round` several times, and returns the median of each figure that it gives.
pub fn medians<const N: usize>(
    rounds: usize,
    mut round: impl FnMut() -> Result<[f64; N]>,
) -> Result<[f64; N]> {
    let mut figures = (0..rounds).map(|_| round()).collect::<Result<Vec<_>>>()?;
    Ok(std::array::from_fn(|column| {
        figures.sort_by(|a, b| a[column].total_cmp(&b[column]));
        figures[rounds / 2][column]
    }))
}

pub fn ensure(holds: bool, otherwise: &str) -> Result {
    if holds { Ok(()) } else { Err(otherwise.into()) }
}

/// Adds bytes to a checksum. It reads them all, and costs little beside the read that found them.
pub fn digest(sum: u64, bytes: &[u8]) -> u64 {
    let (words, rest) = bytes.as_chunks::<8>();
    let words = words.iter().map(|word| u64::from_le_bytes(*word));
    let parts = words.chain(rest.iter().copied().map(u64::from));
    parts.fold(sum.rotate_left(7) ^ bytes.len() as u64, u64::wrapping_add)
}

pub fn random_bytes<const N: usize>(random: &mut fastrand::Rng) -> [u8; N] {
    let mut bytes = [0; N];
    random.fill(&mut bytes);
    bytes
}

/// Random-looking bytes that can be made again from `seed`, so that a check needs no memory.
pub fn bytes_of<const N: usize>(seed: u64) -> [u8; N] {
    random_bytes(&mut fastrand::Rng::with_seed(seed))
}
