//! Makes the stores in `tests/format/v2`. Once a format is released, they must stay as they are.
//!
//! `cargo test --lib write_the_format_fixture -- --ignored` writes them anew. The simulated disk
//! draws the ids, so the same code gives the same bytes.

#[path = "../../tests/format/history.rs"]
mod history;

use std::fs;
use std::path::Path;

use crate::catalog::names::RESERVE;
use crate::compact::{Lane, Pace};
use crate::fs::sim::SimDisk;
use crate::tuning::Tuning;
use crate::{Batch, Compression, Options, Raw, Store, Table};
use history::{Change, Step};

const USERS: Table<(String, u32), String, Raw> = Table::new("users").schema("user/1");

fn open(disk: &SimDisk, path: &str, shard_bytes: u64) -> Store {
    let tuning = Tuning {
        partition_rows: 300,
        memory_index_versions: 0,
        small_merge_rows: 10_000,
        // Only `Step::Index` merges update files.
        tail_files: 100,
        absorb_bytes: 0,
        shard_bytes,
        ..Tuning::tiny()
    };
    Options::new().on(disk.shared(), tuning).compression(Compression::Lz4).open(path).unwrap()
}

fn batch(version: u64, tag: Option<&str>, changes: Vec<Change>) -> Batch {
    let mut batch = Batch::new();
    batch.set_version(version).set_time(history::time(version));
    if let Some(tag) = tag {
        batch.set_tag(tag);
    }
    for change in changes {
        match change {
            Change::Put(keyspace, key, value) => _ = batch.keyspace(keyspace).put(key, value),
            Change::Delete(keyspace, key) => _ = batch.keyspace(keyspace).delete(key),
            Change::DeleteRange(from, to) => _ = batch.delete_range(from..to),
            Change::User(name, number, value) => {
                batch.table(USERS).put(&(name.to_owned(), number), &value.to_owned()).unwrap();
            }
        }
    }
    batch
}

fn replay(disk: &SimDisk) -> Store {
    let mut store = open(disk, "/store", 4096);
    for step in history::steps() {
        match step {
            Step::Commit { version, tag, changes } => {
                _ = store.commit(&batch(version, tag, changes)).unwrap()
            }
            Step::Rollback(version) => store.rollback(version).unwrap(),
            Step::Cleanup(version) => store.cleanup(version).unwrap(),
            Step::Absorb { every_shard: true } => {
                while store.step(Lane::Large, Pace::Busy).unwrap() {}
            }
            Step::Absorb { every_shard: false } => {
                // A step ends when it has written two shards' worth of bytes.
                drop(store);
                store = open(disk, "/store", 128);
                assert!(store.step(Lane::Large, Pace::Busy).unwrap());
            }
            Step::Index => assert!(store.step(Lane::Small, Pace::Full).unwrap()),
        }
    }
    // At this pace it deletes what nothing needs, and records no commit.
    while store.step(Lane::Files, Pace::Busy).unwrap() {}
    store
}

fn export(disk: &SimDisk, folder: &str, into: &Path) {
    for name in
        disk.files(format!("/{folder}")).into_iter().filter(|name| !name.starts_with(RESERVE))
    {
        let target = into.join(folder).join(&name);
        fs::create_dir_all(target.parent().unwrap()).unwrap();
        fs::write(target, disk.read(format!("/{folder}/{name}"))).unwrap();
    }
}

#[test]
#[ignore = "it replaces committed files"]
fn write_the_format_fixture() {
    let disk = SimDisk::new(1);
    let store = replay(&disk);
    let (shape, stats) = (store.shape(), store.stats());
    assert!(
        shape.shards.len() > 2 && shape.shards.contains(&3) && shape.shards.contains(&2),
        "{shape:?}"
    );
    assert_eq!(
        (shape.index_versions, shape.tail, stats.update_files),
        (vec![5], 3, stats.versions)
    );

    let source = open(&disk, "/source", 4096);
    source
        .commit(
            Batch::new().set_version(0).set_time(history::genesis_time()).put("genesis", "block"),
        )
        .unwrap();
    source.backup("/backup").unwrap();

    let into = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/format/v2");
    if into.exists() {
        fs::remove_dir_all(&into).unwrap();
    }
    export(&disk, "store", &into);
    export(&disk, "backup", &into);
    let versions = store.versions(..).map(Result::unwrap);
    let lines = versions.map(|info| format!("{} {:032x}\n", info.version, info.fingerprint));
    fs::write(into.join("fingerprints.txt"), String::from_iter(lines)).unwrap();
}
