//! Makes the stores in `tests/format/v2`. Once a format is released, they must stay as they are.
//!
//! `cargo test --lib write_the_format_fixture -- --ignored` writes them anew. The simulated disk
//! draws the ids, so the same code gives the same bytes.

#[path = "../../tests/format/blocks.rs"]
mod blocks;
#[path = "../../tests/format/history.rs"]
mod history;

use std::fs;
use std::path::Path;

use crate::catalog::names::RESERVE;
use crate::compact::{Lane, Pace};
use crate::fs::sim::SimDisk;
use crate::fs::{Dir, folder_of};
use crate::tuning::Tuning;
use crate::{Batch, Compression, Durability, Options, Raw, Store, Table};
use history::{Change, Step};

const USERS: Table<(String, u32), String, Raw> = Table::new("users").schema("user/1");

fn open(disk: &SimDisk, path: &str, shard_bytes: u64) -> Store {
    let tuning = Tuning {
        partition_rows: 300,
        memory_index_versions: 0,
        small_merge_rows: 10_000,
        // Only `Step::Index` merges update files.
        merge_fan_in: 100,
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
                while store.step(Lane::Large, Pace::Rest).unwrap() {}
            }
            Step::Absorb { every_shard: false } => {
                // A step ends when it has written two shards' worth of bytes.
                drop(store);
                store = open(disk, "/store", 128);
                assert!(store.step(Lane::Large, Pace::Rest).unwrap());
            }
            Step::Index => assert!(store.step(Lane::Small, Pace::Full).unwrap()),
        }
    }
    tidy(&store);
    store
}

/// At this pace it deletes what nothing needs, and records no commit.
fn tidy(store: &Store) {
    while store.step(Lane::Files, Pace::Busy).unwrap() {}
}

fn block(height: u64, branch: usize) -> Batch {
    let mut batch = Batch::new();
    batch.set_tag(height.to_string()).set_time(history::time(height));
    for (key, value) in blocks::block(height, branch) {
        match value {
            Some(value) => batch.put(key, value),
            None => batch.delete(key),
        };
    }
    batch
}

/// Has a repacked pack with a gap, one from `reorganize`, one of the log with its table, and an
/// open one with a marker.
fn small_commits(disk: &SimDisk) -> Store {
    let tuning = Tuning { threads: false, seq_step: 256, ..Tuning::default() };
    let tuning = Tuning { stock_files: 2, pack_step: 8, ..tuning };
    let options = Options::new().on(disk.shared(), tuning).durability(Durability::Deferred);
    let commit = |store: &Store, head: u64, branch| {
        (store.head() + 1..=head).for_each(|at| _ = store.commit(&block(at, branch)).unwrap());
    };
    let ([first, second], store) = (blocks::FORKS, options.open("/packs").unwrap());
    commit(&store, first + 10, 0);
    store.cleanup(blocks::OLDEST).unwrap();
    store.rollback(first).unwrap();
    commit(&store, first + 30, 1);
    store.compact().unwrap();
    commit(&store, second + 2, 1);
    store.reorganize(second, &[1, 2, 3].map(|above| block(second + above, 2))).unwrap();
    commit(&store, blocks::HEAD - 10, 2);
    store.step(Lane::Files, Pace::Rest).unwrap();
    commit(&store, blocks::HEAD - 1, blocks::branch_at(blocks::HEAD));
    store.sync().unwrap();
    commit(&store, blocks::HEAD, 2);
    tidy(&store);
    store
}

/// Has a base file with pages of rows, under one whose tombstones have lifespans.
fn row_pages(disk: &SimDisk) -> Store {
    let tuning = Tuning { threads: false, absorb_bytes: 0, ..Tuning::default() };
    let store = Options::new().on(disk.shared(), tuning).open("/pages").unwrap();
    let (mut rows, mut hole) = (Batch::from_iter((0..blocks::ROWS).map(blocks::row)), Batch::new());
    hole.delete_range(blocks::row(blocks::HOLE.start).0..blocks::row(blocks::HOLE.end).0);
    for (version, batch) in [(1, &mut rows), (2, &mut hole)] {
        store.cleanup(store.commit(batch.set_time(history::time(version))).unwrap()).unwrap();
        while store.step(Lane::Large, Pace::Rest).unwrap() {}
    }
    assert_eq!(store.shape().shards, [2]);
    tidy(&store);
    store
}

/// The store of format 1 with a manifest of format 2, which lists the newest of its update files.
fn upgraded() -> (SimDisk, Store) {
    let disk = frozen_format1("/upgraded");
    let tuning = Tuning { own_pack_bytes: 4000, pack_bytes: 1000, ..Tuning::tiny() };
    let store = Options::new().on(disk.shared(), tuning).open("/upgraded").unwrap();
    let format1_upto = || store.published().load().packs.format1_upto().seq;
    let before = format1_upto();
    while format1_upto() == before {
        assert!(store.step(Lane::Large, Pace::Rest).unwrap());
    }
    tidy(&store);
    (disk, store)
}

/// A disk with `tests/format/v1/store` at `path`. That was never closed, and has a tail.
pub(crate) fn frozen_format1(path: &str) -> SimDisk {
    fn copy(from: &Path, name: &str, dir: &Dir) {
        if let Ok(bytes) = fs::read(from) {
            dir.ensure_folder(folder_of(name)).unwrap();
            let file = dir.create(name).unwrap();
            file.write_at(&bytes, 0).and_then(|()| file.sync()).unwrap();
            return dir.sync(folder_of(name)).unwrap();
        }
        for entry in fs::read_dir(from).unwrap().map(Result::unwrap) {
            copy(&entry.path(), &format!("{name}/{}", entry.file_name().display()), dir);
        }
    }
    // The seed differs from the one that the store was made with, or new files would get old ids.
    let disk = SimDisk::new(0xF0F1);
    disk.create_durable_folders(path);
    let dir = Dir::open(&disk.shared(), Path::new(path), false).unwrap();
    copy(&Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/format/v1/store"), ".", &dir);
    disk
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
    let shape = store.shape();
    assert!(shape.shards.len() > 2 && !shape.index_versions.is_empty(), "{shape:?}");
    let (_packs, (old_disk, _upgraded)) = (small_commits(&disk), upgraded());

    let source = open(&disk, "/source", 4096);
    source
        .commit(
            Batch::new().set_version(0).set_time(history::genesis_time()).put("genesis", "block"),
        )
        .unwrap();
    source.backup("/backup").unwrap();
    let _pages = row_pages(&disk);

    let into = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/format/v2");
    if into.exists() {
        fs::remove_dir_all(&into).unwrap();
    }
    ["store", "backup", "packs", "pages"].iter().for_each(|folder| export(&disk, folder, &into));
    export(&old_disk, "upgraded", &into);
    let versions = store.versions(..).map(Result::unwrap);
    let lines = versions.map(|info| format!("{} {:032x}\n", info.version, info.fingerprint));
    fs::write(into.join("fingerprints.txt"), String::from_iter(lines)).unwrap();
}
