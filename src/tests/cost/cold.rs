//! Reads from a cold page cache, on the real disk. A wait for it is a major fault of this thread.
#![cfg(target_os = "linux")]

use std::fs;
use std::path::Path;

use crate::compact::{Lane, Pace};
use crate::fs::OsDisk;
use crate::tuning::Tuning;
use crate::{Batch, Durability, Options, Store};

const VALUE: [u8; 400] = [7; 400];

type Job<'a> = &'a dyn Fn(&Store);

/// Where the values lie.
#[derive(Clone, Copy, Debug, PartialEq)]
enum Shape {
    Base,
    /// In a few large update files under an index, each in the order of its keys.
    LargeCommits,
    /// In packs of small commits, in no order.
    SmallCommits,
}

fn key(number: u64) -> [u8; 8] {
    number.wrapping_mul(0x9e37_79b9_7f4a_7c15).to_be_bytes()
}

fn open(path: &Path) -> Store {
    let tuning = Tuning { threads: false, ..Tuning::default() };
    let options = Options::new().on(std::sync::Arc::new(OsDisk), tuning);
    options.durability(Durability::Deferred).open(path).unwrap()
}

fn fill(path: &Path, shape: Shape, keys: u64) {
    let (store, each) = (open(path), if shape == Shape::SmallCommits { 50 } else { keys / 2 });
    for first in (0..keys).step_by(each as usize) {
        let mut batch = Batch::new();
        (first..first + each).for_each(|number| _ = batch.put(key(number), VALUE));
        store.commit(&batch).unwrap();
        while store.step(Lane::Small, Pace::Busy).unwrap() {}
    }
    if shape == Shape::Base {
        store.cleanup(store.snapshot().version()).unwrap();
    }
    store.compact().unwrap();
    store.close().unwrap();
}

fn evict(path: &Path) {
    if path.is_dir() {
        return fs::read_dir(path).unwrap().for_each(|entry| evict(&entry.unwrap().path()));
    }
    let file = fs::File::open(path).unwrap();
    file.sync_all().unwrap();
    rustix::fs::fadvise(&file, 0, None, rustix::fs::Advice::DontNeed).unwrap();
}

/// This thread's waits, and the pages that it has had read from a disk.
fn counters() -> [u64; 2] {
    let stat = fs::read_to_string("/proc/thread-self/stat").unwrap();
    let waits = stat.rsplit(')').next().unwrap().split_whitespace().nth(9).unwrap();
    let io = fs::read_to_string("/proc/thread-self/io").unwrap_or_default();
    let bytes = io.lines().find_map(|line| line.strip_prefix("read_bytes: ")).unwrap_or("0");
    [waits.parse().unwrap(), bytes.parse::<u64>().unwrap() / 4096]
}

fn cold(path: &Path, prepare: impl FnOnce(&Store), work: impl FnOnce(&Store)) -> [u64; 2] {
    evict(path);
    let store = open(path);
    prepare(&store);
    let before = counters();
    work(&store);
    let after = counters();
    [after[0] - before[0], after[1] - before[1]]
}

/// Whether this machine counts reads at all. It does not for a folder in memory, or in some sandboxes.
fn counts_reads() -> bool {
    let folder = folder();
    let path = folder.path().join("probe");
    fs::write(&path, [7; 1 << 16]).unwrap();
    evict(&path);
    let before = counters()[1];
    fs::read(&path).unwrap();
    let counts = counters()[1] > before;
    if !counts {
        eprintln!("not measured: this machine does not count reads from the disk");
    }
    counts
}

/// Beside the test's program, since the system's temporary folder often lies in memory.
fn folder() -> tempfile::TempDir {
    tempfile::tempdir_in(std::env::current_exe().unwrap().parent().unwrap()).unwrap()
}

#[test]
fn scans_merges_checks_and_backups_wait_for_few_of_their_pages() {
    for shape in [Shape::Base, Shape::LargeCommits, Shape::SmallCommits] {
        let [small, large] = [8000, 80_000].map(|keys| {
            let folder = folder();
            let (path, copy) = (folder.path().join("store"), folder.path().join("copy"));
            fill(&path, shape, keys);
            let count = |rows: &mut dyn Iterator<Item = _>| rows.map(Result::unwrap).count() as u64;
            let jobs: [(&str, Job); 5] = [
                ("scan", &|store| assert_eq!(count(&mut store.snapshot().iter()), keys)),
                ("back", &|store| assert_eq!(count(&mut store.snapshot().iter().rev()), keys)),
                ("verify", &|store| assert!(store.verify().unwrap().is_ok())),
                ("backup", &|store| _ = store.backup(&copy).unwrap()),
                ("merge", &|store| {
                    store.cleanup(store.commit(Batch::new().delete(key(0))).unwrap()).unwrap();
                    store.compact().unwrap();
                }),
            ];
            jobs.map(|(name, job)| (name, cold(&path, |_| {}, job)))
        });
        for ((name, [few, _]), (_, [many, pages])) in small.into_iter().zip(large) {
            let all = 80_000 * VALUE.len() as u64 / 4096;
            assert!(many.saturating_sub(few) <= all / 8, "{shape:?}, {name}: {few}, then {many}");
            let least = if counts_reads() { all / 2 } else { 0 };
            assert!(
                (least..=2 * all).contains(&pages),
                "{shape:?}, {name}: {pages} pages were read"
            );
        }
    }
}

#[test]
fn a_get_from_the_base_reads_one_page_once_the_hash_index_is_in_memory() {
    for keys in [16_000, 160_000] {
        let folder = folder();
        fill(folder.path(), Shape::Base, keys);
        let misses = |store: &Store| {
            (keys..keys + 5000)
                .for_each(|number| assert_eq!(store.get(key(number)).unwrap(), None));
        };
        let [_, pages] = cold(folder.path(), misses, |store| {
            (0..100).for_each(|number| assert_eq!(store.get(key(number)).unwrap().unwrap(), VALUE));
        });
        let least = if counts_reads() { 50 } else { 0 };
        assert!((least..=110).contains(&pages), "{pages} pages for 100 gets among {keys} keys");
    }
}
