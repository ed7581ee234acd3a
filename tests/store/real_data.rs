//! Real change logs, against digests that were computed without this project.
//! They are other people's data, so they lie beside the repository, in `../shared/data`.
//! `.ci/run` runs these tests where that folder exists.

use std::fs;
use std::path::Path;

use serde_json::Value;
use sha2::{Digest, Sha256};
use varvemap::{Batch, Error, Store, Version};

use crate::support::*;

fn to_hex(bytes: &[u8]) -> String {
    let digit = |nibble: u8| char::from_digit(nibble.into(), 16).unwrap();
    bytes.iter().flat_map(|byte| [digit(byte >> 4), digit(byte & 15)]).collect()
}

/// A field that is given as text or as hex.
fn field(row: &Value, name: &str) -> Option<Vec<u8>> {
    let Some(hex) = row[format!("{name}_hex")].as_str() else {
        return row[name].as_str().map(Vec::from);
    };
    let byte = |at| u8::from_str_radix(&hex[at..at + 2], 16).unwrap();
    Some((0..hex.len()).step_by(2).map(byte).collect())
}

fn batches(log: &str) -> Vec<(Version, Batch)> {
    let rows: Vec<Value> = log.lines().map(|line| serde_json::from_str(line).unwrap()).collect();
    let batch = |rows: &[Value]| {
        let (version, mut batch) = (rows[0]["version"].as_u64().unwrap(), Batch::new());
        batch.set_version(version);
        for row in rows {
            match (field(row, "key"), field(row, "value")) {
                (Some(key), Some(value)) => batch.put(key, value),
                (Some(key), None) => batch.delete(key),
                (None, _) => batch.set_tag(field(row, "tag").unwrap()),
            };
        }
        (version, batch)
    };
    rows.chunk_by(|a, b| a["version"] == b["version"]).map(batch).collect()
}

/// Checks each expected state that is kept and that the others are unknown. Returns how many are kept.
fn check(store: &Store, expected: &[Vec<&str>]) -> usize {
    let mut kept = 0;
    for row in expected {
        let version = row[0].parse().unwrap();
        if !(store.oldest()..=store.head()).contains(&version) {
            assert_fails!(store.snapshot_at(version), Error::UnknownVersion { .. });
            continue;
        }
        let snapshot = store.snapshot_at(version).unwrap();
        let (rows, mut digest) = (collect(snapshot.iter()), Sha256::new());
        for (key, value) in &rows {
            digest.update(format!("{}\t{}\n", to_hex(key), to_hex(value)));
            assert_eq!(snapshot.get(key).unwrap().unwrap(), *value);
        }
        assert_eq!(row[1..], [rows.len().to_string(), to_hex(&digest.finalize())], "at {version}");
        let tag = snapshot.info().unwrap().tag.unwrap();
        assert_eq!(store.version_by_tag(tag).unwrap(), Some(version));
        kept += 1;
    }
    kept
}

fn read_data(file: &str) -> String {
    let data = Path::new(env!("CARGO_MANIFEST_DIR")).join("../shared/data");
    fs::read_to_string(data.join(file)).expect("../shared/data")
}

fn rows_of<'a>(table: &'a str, file: &str) -> Vec<Vec<&'a str>> {
    let rows = table.lines().filter_map(|line| line.strip_prefix(file));
    rows.map(|row| row.split_whitespace().collect()).collect()
}

fn replay(file: &str, versions: usize) {
    let table = read_data("expected.tsv");
    let (expected, batches) = (rows_of(&table, file), batches(&read_data(file)));
    assert_eq!(batches.len(), versions);
    let commit = |store: &Store, batches: &[(Version, Batch)]| {
        for (version, batch) in batches {
            assert_eq!(store.commit(batch).unwrap(), *version);
        }
    };

    let site = Site::new();
    let store = site.open();
    commit(&store, &batches);
    assert_eq!(check(&store, &expected), expected.len());
    let store = site.reopen(store);
    assert_eq!(check(&store, &expected), expected.len());

    let (first_half, second_half) = batches.split_at(versions / 2);
    let middle = first_half.last().unwrap().0;
    store.rollback(middle).unwrap();
    assert!((1..expected.len()).contains(&check(&store, &expected)));
    commit(&store, second_half);
    assert_eq!(check(&store, &expected), expected.len());

    store.cleanup(middle).unwrap();
    let kept = check(&store, &expected);
    assert!((1..expected.len()).contains(&kept));
    store.compact().unwrap();
    assert_eq!(check(&store, &expected), kept);
    let store = site.reopen(store);
    assert_eq!((check(&store, &expected), ids(&store).len()), (kept, second_half.len() + 1));
    assert_sound(&store);
}

#[test]
#[ignore = "needs the change logs in ../shared/data"]
fn cardano_blocks_give_the_expected_states_through_reopen_rollback_and_cleanup() {
    replay("cardano-utxo.jsonl", 1_777);
}

#[test]
#[ignore = "needs the change logs in ../shared/data"]
fn leveldb_commits_give_the_expected_states_through_reopen_rollback_and_cleanup() {
    replay("leveldb-history.jsonl", 374);
}

#[test]
#[cfg(feature = "remote")]
#[ignore = "needs the change logs in ../shared/data"]
fn remote_copies_of_both_logs_give_the_expected_states_when_pulled_and_in_place() {
    for file in ["cardano-utxo.jsonl", "leveldb-history.jsonl"] {
        let (table, site, prefix) =
            (read_data("expected.tsv"), Site::new(), crate::bucket::Prefix::new());
        let (expected, batches) = (rows_of(&table, file), batches(&read_data(file)));
        let remote = varvemap::Remote::new(&prefix.url).unwrap();
        let remote =
            prefix.settings.iter().fold(remote, |it, (name, value)| it.option(name, value));
        let store = site.open();
        for some in batches.chunks(37) {
            some.iter().for_each(|(_, batch)| _ = store.commit(batch).unwrap());
            remote.push(&store).unwrap();
        }
        let kept = || {
            remote.pull(site.beside("copy")).unwrap();
            let copy = varvemap::Options::new().read_only(true).open(site.beside("copy")).unwrap();
            let replica = remote.open(site.beside("cache"), 1 << 20).unwrap();
            [copy, replica].map(|store| (assert_sound(&store), check(&store, &expected)).1)
        };
        assert_eq!(kept(), [expected.len(); 2]);

        store.cleanup(batches[batches.len() / 2].0).unwrap();
        store.compact().unwrap();
        remote.push(&store).unwrap();
        assert_eq!(kept(), [check(&store, &expected); 2]);
    }
}
