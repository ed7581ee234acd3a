//! 200,000 small versions, all kept and all read, in a process that may open only 256 files.
//!
//! ```text
//! cargo bench --bench versions
//! cargo bench --bench versions -- --quick
//! ```

mod common;

use std::ops::Range;
use std::path::Path;

use varvemap::{Batch, Options, Store, Version};

use common::heap::Heap;
use common::report::Target::{AtLeast, AtMost};
use common::report::{figure, heading, judged};
use common::{MIB, Result, bytes_of, ensure, medians, process, scaled, scratch, timed};

#[global_allocator]
static HEAP: Heap = Heap::new();

const DESCRIPTOR_LIMIT: u64 = 256;
/// The default of Linux's `vm.max_map_count`.
const MAPPING_LIMIT: f64 = 65_530.0;
const CHANGES: u64 = 10;
/// An open takes a millisecond or so, so one slow sync would decide a median of three.
const OPENS: usize = 21;

fn main() -> Result {
    limit_descriptors()?;
    let count = scaled(200_000);
    let few = count / 100;
    let (large, small) = (scratch()?, scratch()?);
    let mut peaks = Peaks::default();

    heading(format_args!("Versions: {count} durable commits of {CHANGES} changes, all kept"));
    let store = Store::open(&large)?;
    let tenth = count / 10;
    let mut rates = [0.0; 10];
    for (part, rate) in (0..).zip(&mut rates) {
        let first = part * tenth + 1;
        *rate = tenth as f64 / timed(|| commit(&store, first..first + tenth))?.0;
        peaks.sample();
    }
    figure("commits a second, first tenth", rates[0], "");
    figure("commits a second, slowest tenth", rates.into_iter().reduce(f64::min), "");
    figure("commits a second, last tenth", rates[9], "");
    judged("  last / first", rates[9] / rates[0], "x", AtLeast(0.7));

    let read = read_all(&store, &mut peaks)?;
    figure("a snapshot of a random version and 3 gets", read * 1e6, "µs");
    figure("disk in use", store.stats().disk_bytes as f64 / MIB, "MiB");
    store.close()?;
    drop(store);

    let store = Store::open(&small)?;
    commit(&store, 1..few + 1)?;
    store.close()?;
    for (name, read_only) in [("open to write and get", false), ("open to read and get", true)] {
        let time = |dir| open(dir, read_only);
        let [many, base] = medians(OPENS, || Ok([time(large.path())?, time(small.path())?]))?;
        figure(name, many * 1e3, "ms");
        judged(&format!("  against {few} versions"), many / base, "x", AtMost(3.0));
    }

    let as_figure = |count: Option<usize>| count.map(|count| count as f64);
    judged("most heap", HEAP.take_peak(), "MiB", AtMost(64.0));
    judged("most mappings", as_figure(peaks.mappings), "", AtMost(MAPPING_LIMIT / 2.0));
    let name = format!("most descriptors, of {DESCRIPTOR_LIMIT} allowed");
    figure(&name, as_figure(peaks.descriptors), "");
    Ok(())
}

#[cfg(unix)]
fn limit_descriptors() -> Result {
    use rustix::process::{Resource, Rlimit, setrlimit};

    let limit = Some(DESCRIPTOR_LIMIT);
    Ok(setrlimit(Resource::Nofile, Rlimit { current: limit, maximum: limit })?)
}

#[cfg(not(unix))]
fn limit_descriptors() -> Result {
    Err("this system has no limit on descriptors to lower".into())
}

/// The first half of a version's changes go to new keys, and the rest to keys that come round
/// again every thousand versions.
fn change(version: Version, position: u64) -> ([u8; 32], [u8; 100]) {
    let owner = if position < CHANGES / 2 { version } else { version % 1_000 };
    (bytes_of(owner * CHANGES + position), bytes_of(!(version * CHANGES + position)))
}

fn commit(store: &Store, versions: Range<Version>) -> Result {
    let mut batch = Batch::new();
    for version in versions {
        batch.clear();
        for position in 0..CHANGES {
            let (key, value) = change(version, position);
            batch.put(key, value);
        }
        store.commit(&batch)?;
    }
    Ok(())
}

/// Checks every version, in random order, and returns the seconds that one takes.
fn read_all(store: &Store, peaks: &mut Peaks) -> Result<f64> {
    let mut versions: Vec<_> = (1..=store.head()).collect();
    fastrand::Rng::with_seed(1).shuffle(&mut versions);
    let mut seconds = 0.0;
    for part in versions.chunks(2_000) {
        seconds += timed(|| part.iter().try_for_each(|&version| check(store, version)))?.0;
        peaks.sample();
    }
    Ok(seconds / versions.len() as f64)
}

fn check(store: &Store, version: Version) -> Result {
    let snapshot = store.snapshot_at(version)?;
    for position in [0, CHANGES - 1] {
        let (key, value) = change(version, position);
        ensure(snapshot.get(key)?.as_deref() == Some(&value), "a version has a wrong value")?;
    }
    let (later, _) = change(version + 1, 0);
    ensure(snapshot.get(later)?.is_none(), "a version shows a later one's key")
}

/// The seconds from nothing to a first value, so that work which an open puts off counts too.
fn open(dir: &Path, read_only: bool) -> Result<f64> {
    let (seconds, store) = timed(|| {
        let store = Options::new().read_only(read_only).open(dir)?;
        ensure(store.get(change(1, 0).0)?.is_some(), "the first key is lost")?;
        Ok(store)
    })?;
    store.close()?;
    Ok(seconds)
}

/// The most that was seen. It is sampled between measurements, since a look takes milliseconds.
#[derive(Default)]
struct Peaks {
    mappings: Option<usize>,
    descriptors: Option<usize>,
}

impl Peaks {
    fn sample(&mut self) {
        self.mappings = self.mappings.max(process::mappings());
        self.descriptors = self.descriptors.max(process::descriptors());
    }
}
