//! Threads, descriptors and mappings, as Linux counts them for the process.

use std::fs;
use std::path::Path;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use varvemap::{Batch, Error, Io, Slice, Store};

use crate::child::alone;
use crate::folder::files;
use crate::support::*;

#[derive(Debug, PartialEq)]
struct Usage {
    threads: usize,
    descriptors: usize,
    /// Only those of files in the test's folder, since the allocator keeps mappings of its own.
    mappings: usize,
}

fn usage(dir: &Path) -> Usage {
    let count = |name: &str| fs::read_dir(name).unwrap().count();
    let maps = fs::read_to_string("/proc/self/maps").unwrap();
    let mappings = maps.matches(dir.file_name().unwrap().to_str().unwrap()).count();
    Usage { threads: count("/proc/self/task"), descriptors: count("/proc/self/fd"), mappings }
}

/// A thread that was joined can stay listed for a moment. The rest has to be gone at once.
#[track_caller]
fn assert_back_to(idle: &Usage, dir: &Path) {
    assert_eq!(Usage { threads: idle.threads, ..usage(dir) }, *idle);
    eventually("the threads end", || usage(dir) == *idle);
}

#[test]
fn each_close_and_drop_gives_back_threads_descriptors_and_mappings() {
    alone(|dir| {
        let idle = usage(dir);
        for round in 0..16 {
            let io = if round % 4 < 2 { Io::Mmap } else { Io::Pread };
            let store = deferred().io(io).open(dir).unwrap();
            let reader = deferred().io(io).read_only(true).open(dir).unwrap();
            for key in 0..10 {
                put(&store, [round, key], noise(key.into(), 10_000));
            }
            store.cleanup(store.head() - 5).unwrap();
            reader.refresh().unwrap();
            let snapshot = store.snapshot();
            assert_eq!(rows(&snapshot), rows(&reader.snapshot()));
            let busy = usage(dir);
            assert!(busy.threads > idle.threads && busy.descriptors > idle.descriptors);
            let maps = fs::read_to_string("/proc/self/maps").unwrap();
            assert_eq!(maps.contains(".pack"), io == Io::Mmap);

            if round % 2 == 0 {
                store.close().unwrap();
                eventually("close ends the threads", || usage(dir).threads == idle.threads);
            }
            drop((store, reader, snapshot));
            assert_back_to(&idle, dir);
        }
    });
}

#[test]
fn a_thousand_keyspaces_cost_no_more_files_threads_or_descriptors_than_one() {
    alone(|dir| {
        let idle = usage(dir);
        let [one, thousand] = [1, 1000].map(|keyspaces| {
            let path = dir.join(keyspaces.to_string());
            let store = deferred().io(Io::Pread).open(&path).unwrap();
            for version in 1..=12u8 {
                let mut batch = Batch::new();
                for n in 0..1000u32 {
                    let name = format!("space {}", n % keyspaces);
                    batch.keyspace(&name).put(format!("{version}/{n}"), [version]);
                }
                store.commit(&batch).unwrap();
            }
            store.cleanup(4).unwrap();
            store.compact().unwrap();
            store.close().unwrap();
            let files = files(&path).len();

            drop(store);
            assert_back_to(&idle, dir);
            let store = deferred().io(Io::Pread).open(&path).unwrap();
            let snapshot = store.snapshot();
            let names = snapshot.keyspaces().unwrap();
            let rows = names.iter().map(|name| collect(snapshot.keyspace(name).iter()).len());
            assert_eq!((names.len(), rows.sum()), (keyspaces as usize, 12_000));
            // The background work opens a file for a moment now and then.
            let least = (0..50).map(|_| usage(dir)).min_by_key(|usage| usage.descriptors).unwrap();
            (files, least.threads, least.descriptors)
        });
        assert!(
            thousand.0 <= one.0 && thousand.1 <= one.1 && thousand.2 <= one.2,
            "{thousand:?} {one:?}"
        );
    });
}

#[test]
fn a_million_kept_slices_hold_no_mapping_or_descriptor() {
    alone(|dir| {
        let idle = usage(dir);
        let value = |key: &[u8]| key.repeat(usize::from(key[3] % 16));
        let store: Store = deferred().open(dir).unwrap();
        for version in 0..100u32 {
            let mut batch = Batch::new();
            for key in (0..1000).map(|n| (n * 100 + version).to_be_bytes()) {
                batch.put(key, value(&key));
            }
            store.commit(&batch).unwrap();
        }
        let mut kept: Vec<(Slice, Slice)> = Vec::new();
        for _ in 0..4 {
            kept.extend(store.snapshot().iter().map(Result::unwrap));
        }
        let keys: Vec<_> = kept[..100_000].iter().map(|row| row.0.clone()).collect();
        kept.extend(keys.into_iter().map(|key| (key.clone(), store.get(key).unwrap().unwrap())));
        assert_eq!(kept.len() * 2, 1_000_000);

        drop(store);
        assert_back_to(&idle, dir);
        assert!(kept.iter().all(|(key, kept)| *kept == value(key)));
    });
}

#[test]
fn a_rollback_unmaps_the_files_that_it_drops_even_if_no_merge_can_run() {
    alone(|dir| {
        let store = deferred().open(dir).unwrap();
        fill_with_files_to(&store, 100);
        store.compact().unwrap();
        rows(&store.snapshot());
        // The merge that would replace the index has nowhere to put its file.
        fs::rename(dir.join("index"), dir.join("aside")).unwrap();
        fs::write(dir.join("index"), "").unwrap();
        assert!(usage(dir).mappings >= 100);
        store.rollback(50).unwrap();
        eventually("the files are unmapped", || usage(dir).mappings < 60);
    });
}

#[test]
fn a_shortage_of_descriptors_fails_a_call_and_halts_nothing() {
    alone(|dir| {
        let store = Store::open(dir).unwrap();
        setrlimit(Resource::Nofile, Rlimit { current: Some(128), ..getrlimit(Resource::Nofile) })
            .unwrap();
        let is_done = AtomicBool::new(false);
        let failures = std::thread::scope(|scope| {
            scope.spawn(|| {
                let open = || fs::File::open(dir).ok();
                let _most: Vec<_> = std::iter::from_fn(open).take(90).collect();
                while !is_done.load(Relaxed) {
                    drop(std::iter::from_fn(open).collect::<Vec<_>>());
                }
            });
            let rollback = |head| store.rollback(head - 1);
            let (empty, large) = (Batch::new(), Batch::from_iter([("large", noise(1, 5 << 20))]));
            let batch = |round: u32| if round.is_multiple_of(50) { &large } else { &empty };
            let results = (0..1500).map(|round| store.commit(batch(round)).and_then(rollback));
            let failures: Vec<_> = results.filter_map(Result::err).collect();
            is_done.store(true, Relaxed);
            failures
        });
        assert!(failures.iter().all(|error| matches!(error, Error::Io { .. })), "{failures:?}");
        put(&store, "after", "it");
    });
}

#[test]
fn a_kept_snapshot_holds_a_few_kibibytes_of_heap() {
    alone(|dir| {
        let heap = || -> u64 {
            let status = fs::read_to_string("/proc/self/status").unwrap();
            let line = status.lines().find_map(|line| line.strip_prefix("RssAnon:")).unwrap();
            line.trim_end_matches("kB").trim().parse().unwrap()
        };
        let (store, mut kept) = (deferred().open(dir).unwrap(), Vec::new());
        let [few, many] = [200, 2000].map(|versions| {
            while store.head() < versions {
                let mut batch = Batch::new();
                let first = 1000 * store.head();
                (first..first + 1000).for_each(|key| _ = batch.put(key.to_le_bytes(), ""));
                store.commit(&batch).unwrap();
                kept.push(store.snapshot());
            }
            heap()
        });
        // The indexes that stay in memory have a fixed budget, and a merge has its buffers.
        let each = many.saturating_sub(few + (16 << 10)) / 1800;
        assert!(each <= 8, "{few} KiB with 200 snapshots, and {many} KiB with 2,000");
        assert!(kept[0].contains_key([0; 8]).unwrap());
    });
}
