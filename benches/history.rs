//! Does the cost of using history follow the answer, and not the size of the store? This runs on
//! an archive, which is the ledger with every version kept, and on one of a tenth the size.
//!
//! ```text
//! cargo bench --bench history
//! cargo bench --bench history -- --quick
//! ```

mod common;

use std::collections::HashSet;
use std::path::{Path, PathBuf};
use std::time::SystemTime;
use std::{fs, io};

use tempfile::TempDir;
use varvemap::{Batch, Options, Store, Version};

use common::ledger::{self, CHANGES_PER_VERSION, Key, Ledger};
use common::report::Target::AtMost;
use common::report::{figure, heading, judged};
use common::{MIB, ROUNDS, Result, bytes_of, ensure, medians, process, scaled, scratch, timed};

fn main() -> Result {
    let count = scaled(ledger::VERSIONS);
    heading(format_args!("History: {count} versions of {CHANGES_PER_VERSION} changes, all kept"));
    let mut large = Archive::new(count)?;
    let small = Archive::new(count / 10)?;

    type Query = fn(&Archive, &Store) -> Result<f64>;
    let queries: [(&str, Query); 3] = [
        ("diff of neighbouring versions", diffs),
        ("a key's history", histories),
        ("tag lookup", tag_lookups),
    ];
    // As in a running program: the background work goes on, and nothing calls `compact`.
    let stores = [Store::open(&large.dir)?, Store::open(&small.dir)?];
    for (name, query) in queries {
        let round = || Ok([query(&large, &stores[0])?, query(&small, &stores[1])?]);
        let [on_large, on_small] = medians(ROUNDS, round)?;
        figure(name, on_large * 1e6, "µs");
        judged("  against a tenth of the size", on_large / on_small, "x", AtMost(3.0));
    }
    let [many, few] = stores.each_ref().map(|store| store.stats().index_files as f64);
    figure("index files", many, "");
    figure("  at a tenth of the size", few, "");
    stores.iter().try_for_each(Store::close)?;
    drop(stores);

    fork(&large)?;
    backups(&mut large)
}

/// A closed store, so that the process writes nothing but what is being measured.
struct Archive {
    dir: TempDir,
    ledger: Ledger,
    head: Version,
}

impl Archive {
    fn new(versions: u64) -> Result<Self> {
        let mut archive = Self { dir: scratch()?, ledger: Ledger::new(), head: 0 };
        archive.extend(versions)?;
        Ok(archive)
    }

    fn extend(&mut self, versions: u64) -> Result {
        let store = Store::open(&self.dir)?;
        let mut batch = Batch::new();
        for _ in 0..versions {
            ledger::fill(&mut batch, &self.ledger.version()).set_tag(tag(self.head + 1));
            self.head = store.commit(&batch)?;
        }
        Ok(store.close()?)
    }

    fn open_to_read(&self) -> Result<Store> {
        Ok(Options::new().read_only(true).open(&self.dir)?)
    }

    fn random_versions(&self, count: u64) -> Vec<Version> {
        let mut random = fastrand::Rng::with_seed(3);
        (0..count).map(|_| random.u64(1..=self.head)).collect()
    }
}

fn tag(version: Version) -> Key {
    bytes_of(!version)
}

/// The seconds that `query` takes for one input.
fn each<T>(inputs: &[T], query: impl FnMut(&T) -> Result) -> Result<f64> {
    Ok(timed(|| inputs.iter().try_for_each(query))?.0 / inputs.len() as f64)
}

fn diffs(archive: &Archive, store: &Store) -> Result<f64> {
    each(&archive.random_versions(scaled(500)), |&version| {
        let (parent, child) = (store.snapshot_at(version - 1)?, store.snapshot_at(version)?);
        let count = parent.diff(&child).try_fold(0, |count, change| change.map(|_| count + 1))?;
        // Of the 700 keys that a version inserts, it deletes at most 200 again.
        ensure((500..=CHANGES_PER_VERSION).contains(&count), "a diff has the wrong size")
    })
}

fn histories(archive: &Archive, store: &Store) -> Result<f64> {
    let head = store.snapshot();
    each(&archive.ledger.live_keys(scaled(200_000)), |key| {
        let puts = head.history(key).try_fold(0, |puts, write| {
            write.map(|(_, value)| puts + usize::from(value.is_some()))
        })?;
        ensure(puts > 0, "a live key was never put")
    })
}

fn tag_lookups(archive: &Archive, store: &Store) -> Result<f64> {
    each(&archive.random_versions(scaled(200_000)), |&version| {
        ensure(store.version_by_tag(tag(version))? == Some(version), "a tag names a wrong version")
    })
}

fn fork(archive: &Archive) -> Result {
    let (store, dir) = (archive.open_to_read()?, scratch()?);
    let size = store.stats().disk_bytes as f64;
    let (seconds, written) = cost(|| Ok(store.fork(archive.head, &dir)?.close()?))?;
    check_copy(archive, dir.path())?;
    figure("disk in use", size / MIB, "MiB");
    figure("fork", seconds * 1e3, "ms");
    let share = written.map(|written| 100.0 * written / size);
    judged("  bytes written / the store's bytes", share, "%", AtMost(1.0));
    Ok(())
}

fn backups(archive: &mut Archive) -> Result {
    let dir = scratch()?;
    let back_up = |archive: &Archive| -> Result<_> {
        let store = archive.open_to_read()?;
        let cost = cost(|| Ok(store.backup(&dir).map(drop)?))?;
        check_copy(archive, dir.path())?;
        Ok(cost)
    };
    let (seconds, written) = back_up(archive)?;
    figure("first backup", seconds * 1e3, "ms");
    figure("  bytes written", written.map(|bytes| bytes / MIB), "MiB");

    let before = files(archive.dir.path())?;
    let more = archive.head / 40;
    archive.extend(more)?;
    let new: u64 = files(archive.dir.path())?.difference(&before).map(|file| file.1).sum();
    let (seconds, written) = back_up(archive)?;
    figure(&format!("backup after {more} more versions"), seconds * 1e3, "ms");
    figure("  bytes written", written.map(|bytes| bytes / MIB), "MiB");
    let ratio = written.map(|written| written / new as f64);
    judged("  bytes written / the new files' bytes", ratio, "x", AtMost(1.0));
    Ok(())
}

/// The seconds that `work` takes, and the bytes that it writes.
fn cost(work: impl FnOnce() -> Result) -> Result<(f64, Option<f64>)> {
    let before = process::bytes_written();
    let (seconds, ()) = timed(work)?;
    let written = process::bytes_written().zip(before);
    Ok((seconds, written.map(|(after, before)| (after - before) as f64)))
}

fn check_copy(archive: &Archive, dir: &Path) -> Result {
    let (source, copy) = (archive.open_to_read()?, Options::new().read_only(true).open(dir)?);
    ensure(copy.head() == archive.head, "a copy has the wrong head")?;
    for key in archive.ledger.live_keys(1_000) {
        ensure(copy.get(key)? == source.get(key)?, "a copy has a wrong value")?;
    }
    Ok(())
}

/// Each file under `dir`, with its length and the time of its last change.
fn files(dir: &Path) -> io::Result<HashSet<(PathBuf, u64, SystemTime)>> {
    let mut found = HashSet::new();
    for entry in fs::read_dir(dir)? {
        let path = entry?.path();
        let metadata = path.metadata()?;
        if metadata.is_dir() {
            found.extend(files(&path)?);
        } else {
            found.insert((path, metadata.len(), metadata.modified()?));
        }
    }
    Ok(found)
}
