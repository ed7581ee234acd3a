//! Puts a forged file in a store, and uses the store. See `README.md`.

#![no_main]

mod seal;

use std::fs;
use std::io::{self, Read, Seek, SeekFrom};
use std::path::{Path, PathBuf};
use std::sync::LazyLock;

use libfuzzer_sys::fuzz_target;
use seal::{HEADER, ID};
use tempfile::TempDir;
use varvemap::{Io, Options, Snapshot, Store};

const KEYSPACES: [&str; 3] = ["", "files", "hashes"];
const KEYS: [&str; 6] = ["", "account/000", "coin/0700", "in the base", "key/07", "squeezed"];
const STORES: [&str; 5] = ["v1/store", "v2/store", "v2/packs", "v2/pages", "v2/upgraded"];

/// Copies of the stores, and the files in them that an input can stand for.
struct Host {
    dir: TempDir,
    files: Vec<(PathBuf, Vec<u8>)>,
}

static HOST: LazyLock<Host> = LazyLock::new(|| {
    let (dir, mut files) = (tempfile::tempdir().unwrap(), Vec::new());
    let frozen = Path::new(env!("CARGO_MANIFEST_DIR")).join("../tests/format");
    for (index, store) in STORES.iter().enumerate() {
        copy(&frozen.join(store), &dir.path().join(index.to_string()), &mut files);
    }
    files.retain(|(path, bytes)| {
        !bytes.is_empty() && path.extension().is_none_or(|end| end != "manifest")
    });
    files.sort();
    Host { dir, files }
});

fn copy(from: &Path, to: &Path, files: &mut Vec<(PathBuf, Vec<u8>)>) {
    if let Ok(bytes) = fs::read(from) {
        fs::write(to, &bytes).unwrap();
        return files.push((to.to_owned(), bytes));
    }
    fs::create_dir(to).unwrap();
    for entry in fs::read_dir(from).unwrap().map(Result::unwrap) {
        copy(&entry.path(), &to.join(entry.file_name()), files);
    }
}

fuzz_target!(|input: &[u8]| {
    if input.len() < HEADER {
        return;
    }
    // The id says which file the input stands for. The store would refuse any other at once.
    let (host, hash) = (&*HOST, crc32fast::hash(input));
    let named = Vec::from_iter(host.files.iter().filter(|(_, bytes)| bytes[ID] == input[ID]));
    let (path, original) = match named.len() {
        0 => &host.files[usize::from(input[ID.start]) % host.files.len()],
        count => named[(hash >> 1) as usize % count],
    };
    let mut forged = input.to_vec();
    forged[ID].copy_from_slice(&original[ID]);
    fs::write(path, seal::seal(forged)).unwrap();

    let dir = path.ancestors().find(|dir| dir.parent() == Some(host.dir.path())).unwrap();
    let _ = Store::inspect(path, io::sink());
    let io = if hash & 1 == 0 { Io::Mmap } else { Io::Pread };
    if let Ok(store) = Options::new().io(io).read_only(true).open(dir) {
        read(&store);
    }
    if hash >> 28 == 0 {
        let _ = Store::repair(dir, tempfile::tempdir().unwrap());
    }
    fs::write(path, original).unwrap();
});

fn read(store: &Store) {
    let _ = (store.stats(), store.describe(), store.verify(), store.version_by_tag("twice"));
    store.versions(..).rev().for_each(drop);
    for info in store.versions(..).rev().take(25).flatten() {
        let _ =
            (store.version_at(info.time), store.snapshot_at(info.version).and_then(|it| it.info()));
    }
    let head = store.snapshot();
    read_snapshot(&head);
    for earlier in
        [store.oldest(), 10, 160].into_iter().flat_map(|version| store.snapshot_at(version))
    {
        earlier.iter().rev().for_each(drop);
        let _ = earlier.get_many(&KEYS);
        earlier.diff(&head).take(40).for_each(drop);
    }
}

fn read_snapshot(snapshot: &Snapshot) {
    let _ = snapshot.keyspaces();
    for keyspace in KEYSPACES.map(|name| snapshot.keyspace(name)) {
        keyspace.iter().for_each(drop);
        for key in KEYS {
            keyspace.range(key..).keys().next();
            keyspace.range(..key).keys().next_back();
            keyspace.history(key).take(3).for_each(drop);
            if let Ok(Some(mut reader)) = keyspace.reader(key) {
                let _ = reader.seek(SeekFrom::End(-1)).and_then(|_| reader.read(&mut [0]));
            }
        }
    }
}
