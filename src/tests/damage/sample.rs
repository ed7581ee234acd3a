//! Closed stores on a simulated disk, and ways to damage a copy of one.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use super::recorder::Recorder;
use crate::catalog::names::MANIFEST;
use crate::compact::{Lane, Pace};
use crate::fs::sim::{Crash, SimDisk};
use crate::fs::{Dir, FileReader};
use crate::pack::{FIRST_MEMBER, Frames, PackHeader, Step, UpdateFile};
use crate::table::{CHUNK, DataFile};
use crate::tests::reference::{delete, noise, put};
use crate::tuning::Tuning;
use crate::{Compression, Error, Options, Report, Result, Store};

pub(super) const STORE: &str = "/store";
pub(super) const SAVED: &str = "/saved";

fn tuning() -> Tuning {
    Tuning { reserve_bytes: 4096, absorb_bytes: 0, ..Tuning::tiny() }
}

pub(super) fn options(disk: &SimDisk) -> Options {
    Options::new().on(disk.shared(), tuning())
}

/// Gives each commit a pack of its own.
pub(super) fn own_packs(disk: &SimDisk) -> Options {
    Options::new().on(disk.shared(), Tuning { own_pack_bytes: 0, ..tuning() })
}

pub(super) fn path(name: &str) -> PathBuf {
    Path::new(STORE).join(name)
}

pub(super) fn dir(disk: &SimDisk) -> Dir {
    Dir::open(&disk.shared(), Path::new(STORE), false).unwrap()
}

/// Puts a new file in the place of `name`, or none.
pub(super) fn replace(disk: &SimDisk, name: &str, bytes: Option<&[u8]>) {
    match bytes {
        Some(bytes) => dir(disk).create(name).unwrap().write_at(bytes, 0).unwrap(),
        None => dir(disk).remove(name).unwrap(),
    }
}

/// Flips a bit in the one file that holds `bytes`, and returns that file's name.
pub(super) fn flip_in(disk: &SimDisk, bytes: &[u8]) -> String {
    let find = |(name, file): (String, Vec<u8>)| {
        Some((name, file.windows(bytes.len()).position(|at| at == bytes)?))
    };
    let found: Vec<_> = contents(disk).into_iter().filter_map(find).collect();
    let [(name, at)] = &found[..] else { panic!("{found:?}") };
    disk.damage(path(name), |file| file[*at] ^= 1);
    name.clone()
}

pub(super) fn contents(disk: &SimDisk) -> BTreeMap<String, Vec<u8>> {
    disk.files(STORE).into_iter().map(|name| (name.clone(), disk.read(path(&name)))).collect()
}

/// Repairs the store, and opens the result.
pub(super) fn repair(disk: &SimDisk) -> (Report, Store) {
    let report = options(disk).repair(Path::new(STORE), Path::new(SAVED)).unwrap();
    (report, options(disk).read_only(true).open(SAVED).unwrap())
}

pub(super) fn says(report: &Report, name: &str, text: &str) -> bool {
    report
        .problems
        .iter()
        .any(|problem| problem.path == path(name) && problem.detail.contains(text))
}

#[track_caller]
pub(super) fn assert_corrupt<T: std::fmt::Debug>(result: Result<T>, name: &str) {
    assert!(
        matches!(&result, Err(Error::Corrupt { path: file, .. }) if *file == path(name)),
        "{name}: {result:?}"
    );
}

/// Moves the cleaned-up versions into the base, and leaves its stacks as that makes them.
fn absorb(store: &Store) {
    while store.stats().update_files > 0 {
        assert!([Pace::Busy, Pace::Rest].iter().any(|it| store.step(Lane::Large, *it).unwrap()));
    }
}

pub(super) struct Sample {
    pub disk: SimDisk,
    pub model: Recorder,
}

impl Sample {
    /// A few thousand bytes: a stack of two base files, an index that reaches past a rollback and
    /// below the oldest version, a tail, keyspaces, LZ4, tags, a gap and a long key.
    pub fn small(seed: u64) -> Self {
        Self::small_with(seed, Tuning { own_pack_bytes: 0, ..tuning() }, "a3".into())
    }

    /// The same history in packs that its commits share. One has a table, and members that are
    /// small and not, in the base and rolled back.
    pub fn shared() -> Self {
        // With a long third version, too little of that pack is dead to have it repacked.
        let sample =
            Self::small_with(1, Tuning { small_commit_rows: 2, ..tuning() }, noise(3, 300));
        let members =
            sample.files_in("updates").into_iter().map(|name| sample.members(&name).len());
        assert_eq!(Vec::from_iter(members), [4, 1]);
        sample
    }

    fn small_with(seed: u64, tuning: Tuning, third: Vec<u8>) -> Self {
        let (disk, mut model) = (SimDisk::new(seed), Recorder::default());
        let open = || {
            Options::new()
                .on(disk.shared(), tuning.clone())
                .compression(Compression::Lz4)
                .open(STORE)
                .unwrap()
        };
        let store = open();
        let first =
            ["a", "b", "c", "d"].map(|key| put("", key, noise(key.as_bytes()[0].into(), 320)));
        model.commit(&store, 1, first.into_iter().chain([put("n", "a", "n1 ".repeat(20))]));
        model.cleanup(&store, 1);
        absorb(&store);
        model.commit(&store, 2, [delete("", "b"), put("", "e", "e2")]);
        model.cleanup(&store, 2);
        absorb(&store);
        model.commit(&store, 3, [put("", "a", third), put("", "long ".repeat(8), "")]);
        model.commit(
            &store,
            6,
            [put("", "a", "a6 ".repeat(20)), delete("", "c"), put("n", "b", "n6")],
        );
        model.commit(&store, 7, [put("", "a", "rolled back"), put("", "b", "rolled back")]);
        drop(store);
        let store = open();
        model.rollback(&store, 6);
        model.commit(
            &store,
            7,
            [put("", "e", "e7"), delete("n", "a"), put("n", "c", "n7 ".repeat(20))],
        );
        model.cleanup(&store, 3);
        let shape = store.shape();
        assert_eq!((shape.shards, shape.index_versions, shape.tail), (vec![2], vec![2], 1));
        drop(store);
        Self { disk, model }
    }

    /// Several shards, tables of several pages, and values in chunks.
    pub fn large() -> Self {
        let (disk, mut model) = (SimDisk::new(2), Recorder::default());
        let tuning = Tuning {
            partition_rows: 1000,
            absorb_bytes: 0,
            shard_bytes: 48 << 10,
            ..Tuning::tiny()
        };
        let open = || {
            Options::new()
                .on(disk.shared(), tuning.clone())
                .compression(Compression::Lz4)
                .open(STORE)
                .unwrap()
        };
        let rows = |version: u64, step: usize| {
            (0..700).step_by(step).map(move |key| match (key / step as u64 + version) % 7 {
                0 => delete("", noise(key, 32)),
                _ => put(
                    "",
                    noise(key, 32),
                    noise(key << 8 | version, if version == 1 { 60 } else { 8 }),
                ),
            })
        };
        let store = open();
        for (version, step) in [(1, 1), (2, 3)] {
            model.commit(&store, version, rows(version, step));
            model.cleanup(&store, version);
            absorb(&store);
        }
        let chunked = [noise(0, 9000), vec![7; 2 * CHUNK]].concat();
        model.commit(&store, 3, rows(3, 4).chain([put("files", "chunked", chunked)]));
        drop(store);
        let store = Options::new()
            .on(disk.shared(), Tuning { small_merge_rows: 10_000, ..tuning.clone() })
            .open(STORE)
            .unwrap();
        model.commit(&store, 4, rows(4, 5));
        drop(store);
        let store = open();
        model.commit(&store, 5, rows(5, 2));
        let shape = store.shape();
        assert!(shape.shards.len() > 1 && shape.shards.contains(&2), "{shape:?}");
        assert_eq!((shape.index_versions, shape.tail), (vec![2], 1));
        drop(store);
        Self { disk, model }
    }

    /// The manifest and the data files.
    pub fn files(&self) -> Vec<String> {
        let is_data = |name: &String| {
            [".pack", ".index", ".base", MANIFEST].iter().any(|end| name.ends_with(end))
        };
        self.disk.files(STORE).into_iter().filter(is_data).collect()
    }

    /// The names of the files of one kind, in order.
    pub fn files_in(&self, folder: &str) -> Vec<String> {
        self.files().into_iter().filter(|name| name.starts_with(folder)).collect()
    }

    pub fn bytes(&self, name: &str) -> Vec<u8> {
        self.disk.read(path(name))
    }

    pub fn data_file(&self, name: &str) -> DataFile {
        DataFile::open(self.reader(name)).unwrap()
    }

    /// The update files in a pack.
    pub fn members(&self, name: &str) -> Vec<UpdateFile> {
        let (pack, mut members) = (self.reader(name), Vec::new());
        let header = PackHeader::read(&pack).unwrap();
        for step in Frames::adjacent(&pack, header.id, FIRST_MEMBER) {
            let Step::Frame(offset, frame) = step.unwrap() else { panic!() };
            members.push(UpdateFile::open(&pack, header.identity, offset, frame).unwrap());
        }
        members
    }

    fn reader(&self, name: &str) -> FileReader {
        FileReader::in_memory(&dir(&self.disk), name.to_owned(), self.bytes(name))
    }

    /// A copy of the disk on which one file has other bytes, or is missing.
    pub fn with(&self, name: &str, bytes: Option<&[u8]>) -> SimDisk {
        let disk = self.disk.after(Crash::Kill, 99);
        replace(&disk, name, bytes);
        disk
    }
}
