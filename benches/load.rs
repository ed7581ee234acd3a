//! Does `varvemap load` stream, and does it keep up with the library? At full size this needs about
//! 4 GiB under `target/tmp`.
//!
//! ```text
//! cargo bench --features cli --bench load
//! cargo bench --features cli --bench load -- --quick
//! ```

mod common;

use std::fs::File;
use std::io::{self, BufWriter, Write};
use std::path::Path;
use std::process::{Command, Stdio};
use std::thread;
use std::time::Duration;

use varvemap::{Durability, Options};

use common::ledger::{self, CHANGES_PER_VERSION, KEPT_VERSIONS, Ledger};
use common::report::Target::{AtLeast, AtMost};
use common::report::{figure, heading, judged};
use common::{ROUNDS, Result, digest, ensure, medians, process, scaled, scratch, timed};

/// Ten times the rows may take this much more memory: room for noise, not for growth.
const MAX_GROWTH: f64 = 1.5;

fn main() -> Result {
    compare_memory(scaled(1_000))?;
    compare_rates(scaled(ledger::VERSIONS))
}

fn compare_memory(versions: u64) -> Result {
    heading("Load: the most anonymous memory that the command holds, with every version kept");
    let rows = versions * CHANGES_PER_VERSION;
    for (shape, numbered) in [("many versions", true), ("one version", false)] {
        let small = peak_memory(versions, numbered)?;
        let large = peak_memory(10 * versions, numbered)?;
        figure(&format!("{rows} rows in {shape}"), small, "MiB");
        figure(&format!("{} rows in {shape}", 10 * rows), large, "MiB");
        let growth = large.zip(small).map(|(large, small)| large / small);
        judged("  growth", growth, "x", AtMost(MAX_GROWTH));
    }
    Ok(())
}

/// Pipes a ledger into `load`, and samples its MiB each millisecond.
fn peak_memory(versions: u64, numbered: bool) -> Result<Option<f64>> {
    let dir = scratch()?;
    let mut child = load(dir.path()).stdin(Stdio::piped()).spawn()?;
    let stdin = child.stdin.take().ok_or("no pipe to `load`")?;
    let feeding = thread::spawn(move || write_log(stdin, versions, numbered));
    let mut peak = None;
    while child.try_wait()?.is_none() {
        peak = peak.max(process::anonymous_kib(child.id()));
        thread::sleep(Duration::from_millis(1));
    }
    ensure(child.wait()?.success(), "`load` failed")?;
    feeding.join().map_err(|_| "the feeding thread failed")??;
    Ok(peak.map(|kib| kib as f64 / 1024.0))
}

fn compare_rates(count: u64) -> Result {
    heading(format_args!("Load: the ledger's {count} versions, from open to close"));
    let dir = scratch()?;
    let log = dir.path().join("ledger.jsonl");
    let file = File::create(&log)?;
    write_log(&file, count, true)?;
    file.sync_all()?;
    let versions = Ledger::new().versions(count);

    let command = |dir: &Path| {
        let status = load(dir).arg(&log).arg(format!("--keep={KEPT_VERSIONS}")).status()?;
        ensure(status.success(), "`load` failed")
    };
    let library =
        |durability| run(|dir| Ok(ledger::commit_all(dir, &versions, durability)?.close()?));
    let [loaded, synced, deferred] = medians(ROUNDS, || {
        let runs = [run(command)?, library(Durability::Sync)?, library(Durability::Deferred)?];
        ensure(runs.iter().all(|(_, sum)| *sum == runs[0].1), "the stores differ")?;
        Ok(runs.map(|(seconds, _)| seconds))
    })?;

    let thousands = (count * CHANGES_PER_VERSION) as f64 / 1e3;
    figure("changes a second, load --keep", thousands / loaded, "thousand");
    for (name, seconds) in [("Sync", synced), ("Deferred", deferred)] {
        figure(&format!("changes a second, library with {name}"), thousands / seconds, "thousand");
        judged("  load / library", seconds / loaded, "x", AtLeast(0.5));
    }
    Ok(())
}

/// The seconds that it takes to make a store, and a checksum of its head.
fn run(make: impl FnOnce(&Path) -> Result) -> Result<(f64, u64)> {
    let dir = scratch()?;
    let (seconds, ()) = timed(|| make(dir.path()))?;
    let head = Options::new().read_only(true).open(&dir)?.snapshot();
    let (mut sum, mut rows) = (head.version(), head.iter());
    while let Some((key, value)) = rows.next_ref().transpose()? {
        sum = digest(digest(sum, key), value);
    }
    Ok((seconds, sum))
}

fn load(dir: &Path) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_varvemap"));
    command.arg("load").arg(dir).stdout(Stdio::null());
    command
}

fn write_log(out: impl Write, versions: u64, numbered: bool) -> io::Result<()> {
    let mut out = BufWriter::with_capacity(1 << 20, out);
    let mut ledger = Ledger::new();
    for version in 1..=versions {
        let opening = match numbered {
            true => format!("{{\"version\":{version},\"key_hex\":"),
            false => "{\"key_hex\":".into(),
        };
        for (key, value) in ledger.version() {
            out.write_all(opening.as_bytes())?;
            write_hex(&mut out, &key)?;
            if let Some(value) = value {
                out.write_all(b",\"value_hex\":")?;
                write_hex(&mut out, &value)?;
            } else {
                out.write_all(b",\"value\":null")?;
            }
            out.write_all(b"}\n")?;
        }
    }
    out.flush()
}

fn write_hex(out: &mut impl Write, bytes: &[u8]) -> io::Result<()> {
    let digit = |nibble: u8| b"0123456789abcdef"[usize::from(nibble)];
    out.write_all(b"\"")?;
    for byte in bytes {
        out.write_all(&[digit(byte >> 4), digit(byte & 15)])?;
    }
    out.write_all(b"\"")
}
