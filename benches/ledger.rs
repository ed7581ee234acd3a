//! The ledger workload: commits beside the least that a durable commit can cost, and reads beside
//! a `BTreeMap` in memory. `benches/peers` compares with other stores.
//!
//! ```text
//! cargo bench
//! cargo bench -- --quick
//! ```

mod common;

use std::collections::BTreeMap;
use std::fs::File;
use std::io::Write;
use std::ops::Bound::{Included, Unbounded};

use varvemap::{Durability, Store};

use common::ledger::{self, CHANGES_PER_VERSION, Change, KEPT_VERSIONS, Key, Ledger};
use common::report::Target::{AtLeast, AtMost};
use common::report::{figure, heading, judged};
use common::{MIB, ROUNDS, Result, bytes_of, digest, ensure, medians, scaled, scratch, timed};

const SCAN_ROWS: usize = 100;

type Map = BTreeMap<Vec<u8>, Vec<u8>>;

fn main() -> Result {
    let count = scaled(ledger::VERSIONS);
    let mut ledger = Ledger::new();
    let versions = ledger.versions(count);
    let map = state_after(&versions);
    let present = ledger.live_keys(scaled(1_000_000));
    let absent: Vec<Key> = (0..scaled(500_000)).map(|n| bytes_of(!n)).collect();
    let starts = &absent[..absent.len() / 50];
    let undone = (count / 2).min(100);
    let rolled_back = state_after(&versions[..(count - undone) as usize]);

    heading(format_args!(
        "Ledger: {count} durable commits of {CHANGES_PER_VERSION} changes, the last \
         {KEPT_VERSIONS} kept, {} keys at the end",
        map.len()
    ));
    let figures = medians(ROUNDS, || {
        let floor = append_all(&versions)?;
        let dir = scratch()?;
        let (commits, store) =
            timed(|| ledger::commit_all(dir.path(), &versions, Durability::Sync))?;
        let [get, map_get] = gets(&store, &map, &present)?;
        let [miss, map_miss] = gets(&store, &map, &absent)?;
        let [scan, map_scan] = scans(&store, &map, starts)?;
        let disk = store.stats().disk_bytes as f64;
        let (rollback, ()) = timed(|| Ok(store.rollback(count - undone)?))?;
        gets(&store, &rolled_back, &present[..present.len() / 10])?;
        store.close()?;
        Ok([floor, commits, get, map_get, miss, map_miss, scan, map_scan, rollback, disk])
    })?;
    let [floor, commits, get, map_get, miss, map_miss, scan, map_scan, rollback, disk] = figures;

    let thousands = (count * CHANGES_PER_VERSION) as f64 / 1e3;
    figure("changes a second", thousands / commits, "thousand");
    figure("  the floor: one append and one fdatasync", thousands / floor, "thousand");
    judged("  store / floor", floor / commits, "x", AtLeast(0.2));
    figure("get", get * 1e9, "ns");
    figure("  BTreeMap<Vec<u8>, Vec<u8>>", map_get * 1e9, "ns");
    judged("  store / BTreeMap", get / map_get, "x", AtMost(2.0));
    figure("get of an absent key", miss * 1e9, "ns");
    figure("  store / BTreeMap", miss / map_miss, "x");
    figure(&format!("scan of {SCAN_ROWS} rows"), scan * 1e6, "µs");
    figure("  store / BTreeMap", scan / map_scan, "x");
    figure(&format!("rollback of {undone} versions"), rollback * 1e3, "ms");
    figure("disk in use", disk / MIB, "MiB");
    Ok(())
}

fn state_after(versions: &[Vec<Change>]) -> Map {
    let mut map = Map::new();
    for (key, value) in versions.iter().flatten() {
        match value {
            Some(value) => map.insert(key.to_vec(), value.to_vec()),
            None => map.remove(&key[..]),
        };
    }
    map
}

/// The seconds that the floor takes.
fn append_all(versions: &[Vec<Change>]) -> Result<f64> {
    let dir = scratch()?;
    let mut log = File::create(dir.path().join("log"))?;
    let mut record = Vec::new();
    let (seconds, ()) = timed(|| {
        for changes in versions {
            record.clear();
            for (key, value) in changes {
                record.extend_from_slice(key);
                record.extend_from_slice(value.as_ref().map_or(&[], |value| value));
            }
            log.write_all(&record)?;
            log.sync_data()?;
        }
        Ok(())
    })?;
    Ok(seconds)
}

fn gets(store: &Store, map: &Map, keys: &[Key]) -> Result<[f64; 2]> {
    compare(
        keys,
        |sum, key| Ok(digest(sum, store.get(key)?.as_deref().unwrap_or_default())),
        |sum, key| digest(sum, map.get(key).map_or(&[], |value| value)),
    )
}

fn scans(store: &Store, map: &Map, starts: &[Key]) -> Result<[f64; 2]> {
    let add_row = |sum, (key, value): (&[u8], &[u8])| digest(digest(sum, key), value);
    let scan_store = |mut sum, start: &[u8]| {
        let mut rows = store.snapshot().range(start..);
        for _ in 0..SCAN_ROWS {
            sum = rows.next_ref().transpose()?.into_iter().fold(sum, add_row);
        }
        Ok(sum)
    };
    compare(starts, scan_store, |sum, start| {
        let rows = map.range::<[u8], _>((Included(start), Unbounded)).take(SCAN_ROWS);
        rows.fold(sum, |sum, (key, value)| add_row(sum, (key, value)))
    })
}

/// The seconds of one read from the store and of one from the map, which must find the same.
fn compare(
    keys: &[Key],
    read_store: impl Fn(u64, &[u8]) -> Result<u64>,
    read_map: impl Fn(u64, &[u8]) -> u64,
) -> Result<[f64; 2]> {
    let (store, found) = timed(|| keys.iter().try_fold(0, |sum, key| read_store(sum, key)))?;
    let (map, expected) = timed(|| Ok(keys.iter().fold(0, |sum, key| read_map(sum, key))))?;
    ensure(found == expected, "the store and the map differ")?;
    Ok([store, map].map(|seconds| seconds / keys.len() as f64))
}
