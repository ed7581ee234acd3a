//! Does `varvemap load` stream, does it keep up with the library, and what does `--replace` cost?
//! At full size this needs about 4 GiB under `target/tmp`. `memory`, `rate` or `replace` runs one part.
//!
//! ```text
//! cargo bench --features cli --bench load
//! cargo bench --features cli --bench load -- --quick
//! cargo bench --features cli --bench load -- replace
//! ```

mod common;

use std::fs::File;
use std::io::{self, BufWriter, Write};
use std::path::Path;
use std::process::{Child, Command, Stdio};
use std::time::Duration;
use std::{env, thread};

use varvemap::{Durability, Options};

use common::ledger::{self, CHANGES_PER_VERSION, KEPT_VERSIONS, Ledger};
use common::report::Target::{AtLeast, AtMost};
use common::report::{figure, heading, judged};
use common::{ROUNDS, Result, digest, ensure, medians, process, scaled, scratch, timed};

/// Ten times the rows may take this much more memory: room for noise, not for growth.
const MAX_GROWTH: f64 = 1.5;

/// Of each this many rows of an export, one differs the next day.
const ROWS_PER_CHANGE: u64 = 100;

fn main() -> Result {
    let parts: Vec<_> = env::args().skip(1).filter(|argument| !argument.starts_with('-')).collect();
    let is_wanted = |part: &str| parts.is_empty() || parts.iter().any(|wanted| wanted == part);
    if is_wanted("memory") {
        compare_memory(scaled(1_000))?;
    }
    if is_wanted("rate") {
        compare_rates(scaled(ledger::VERSIONS))?;
    }
    if is_wanted("replace") {
        compare_exports(scaled(10_000_000))?;
    }
    Ok(())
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

/// Pipes a ledger into `load`, and returns its most anonymous MiB.
fn peak_memory(versions: u64, numbered: bool) -> Result<Option<f64>> {
    let dir = scratch()?;
    let mut child = load(dir.path()).stdin(Stdio::piped()).spawn()?;
    let stdin = child.stdin.take().ok_or("no pipe to `load`")?;
    let feeding = thread::spawn(move || write_log(stdin, versions, numbered));
    let peak = sample(child, process::anonymous_kib)?;
    feeding.join().map_err(|_| "the feeding thread failed")??;
    Ok(peak)
}

/// Asks for a figure in KiB each millisecond until `load` ends, and returns the highest in MiB.
fn sample(mut child: Child, kib: fn(u32) -> Option<u64>) -> Result<Option<f64>> {
    let mut peak = None;
    while child.try_wait()?.is_none() {
        peak = peak.max(kib(child.id()));
        thread::sleep(Duration::from_millis(1));
    }
    ensure(child.wait()?.success(), "`load` failed")?;
    Ok(peak.map(|kib| kib as f64 / 1024.0))
}

fn compare_exports(rows: u64) -> Result {
    heading(format_args!("Load: --key --replace of {rows} unsorted CSV rows, of which 1% changed"));
    let files = scratch()?;
    let days = [files.path().join("monday.csv"), files.path().join("tuesday.csv")];
    write_export(&days[0], rows, false)?;
    write_export(&days[1], rows, true)?;
    let mut peak: Option<f64> = None;
    let [first, second] = medians(ROUNDS, || {
        let dir = scratch()?;
        let mut seconds = [0.0; 2];
        for (day, seconds) in days.iter().zip(&mut seconds) {
            let mut command = load(dir.path());
            command.arg(day).args(["--key", "sku", "--replace"]);
            let resident;
            (*seconds, resident) = timed(|| sample(command.spawn()?, process::peak_resident_kib))?;
            peak = peak.into_iter().chain(resident).reduce(f64::max);
        }
        check_difference(dir.path(), rows)?;
        Ok(seconds)
    })?;
    figure("first load", first, "s");
    figure("second load", second, "s");
    judged("  second / first", second / first, "x", AtMost(2.0));
    judged("most resident memory of either", peak, "MiB", AtMost(256.0));
    Ok(())
}

/// On the second day, every other row that differs has a new price, and the rest have a new key.
fn write_export(path: &Path, rows: u64, is_second_day: bool) -> Result {
    let mut out = BufWriter::with_capacity(1 << 20, File::create(path)?);
    writeln!(out, "sku,name,price,stock")?;
    for place in 0..rows {
        // Both primes are coprime to the number of rows, so each day has all, in its own order.
        let row = place * if is_second_day { 7_368_787 } else { 2_750_159 } % rows;
        let differs = is_second_day && row.is_multiple_of(ROWS_PER_CHANGE);
        let (sku, cents) = match row / ROWS_PER_CHANGE % 2 {
            _ if !differs => (row, row % 9_973),
            0 => (row, row % 9_973 + 1),
            _ => (row + rows, row % 9_973),
        };
        let (units, cents) = (cents / 100, cents % 100);
        writeln!(out, "SKU-{sku:09},Article number {row},{units}.{cents:02},{}", row % 1_000)?;
    }
    Ok(out.into_inner()?.sync_all()?)
}

/// The second version must write the keys that differ, and no other.
fn check_difference(dir: &Path, rows: u64) -> Result {
    let store = Options::new().read_only(true).open(dir)?;
    let (first, second) = (store.snapshot_at(1)?, store.snapshot());
    let mut counts = [0; 3];
    for change in first.diff(&second) {
        let change = change?;
        counts[usize::from(change.old.is_some()) + usize::from(change.new.is_none())] += 1;
    }
    let each = rows / ROWS_PER_CHANGE / 2;
    ensure(first.info()?.changes == rows, "the first version lacks rows")?;
    ensure(counts == [each; 3], "other keys were added, changed or removed")?;
    ensure(second.info()?.changes == 3 * each, "the version writes keys that did not change")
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
