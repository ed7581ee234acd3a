//! Gets with a cold page cache. Reads are counted by the block device, so `pread`, page faults
//! and read-ahead all count, but so would another program that read from the same disk.

use std::path::Path;
use std::time::Duration;

use anyhow::{Result, ensure};

use super::pass::{Pass, Read};
use super::reads::Reads;
use super::{MIB, os};
use crate::engine::{Engine, Setup};
use crate::figures::{Figures, Measure};
use crate::workload::{Probes, Wanted};

/// Few, or the first gets would fill the cache for the last.
const GETS: usize = 1024;

/// The store must be closed: the system keeps pages that are mapped.
pub fn measure<E: Engine>(
    dir: &Path,
    setup: Setup,
    reads: &mut Reads<'_>,
    head: u64,
    figures: &mut Figures,
) -> Result<()> {
    eprint!(" cold");
    let Ok(start) = os::DeviceReads::of(dir) else {
        eprint!(" (skipped: the store is not on a block device)");
        return Ok(());
    };
    os::evict(dir)?;
    let engine = E::open(dir, setup)?;
    let gets = |checked| Pass { checked, ..Pass::new(Read::Get, Duration::ZERO) };

    // Misses bring in the hash indexes or filters, and little else.
    gets(Probes::COUNT).run(engine.reader()?, reads.draw("cold warm-up", Wanted::Absent))?;
    os::settle()?;
    let probes = reads.draw("cold", Wanted::LiveAt(head));
    let before = os::DeviceReads::of(dir)?;
    let outcome = gets(GETS).run(engine.reader()?, probes)?;
    let after = os::DeviceReads::of(dir)?;
    ensure!(outcome.digest.found == GETS as u64, "keys are missing after reopening");

    figures.set(Measure::ColdWarmUp, (before.bytes - start.bytes) as f64 / MIB);
    figures.set(Measure::ColdReads, (after.requests - before.requests) as f64 / GETS as f64);
    figures.set(Measure::ColdKib, (after.bytes - before.bytes) as f64 / 1024.0 / GETS as f64);
    // Engines that rolled back are at another version than those that cannot.
    figures.answer(&format!("cold gets at {head}"), outcome.digest.checksum);
    engine.close()
}
