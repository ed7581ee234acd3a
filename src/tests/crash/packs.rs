//! Single cases of commits that share a pack.

use std::path::Path;

use super::fixture::{HOME, open, options};
use crate::compact::{Lane, Pace};
use crate::fs::sim::{Crash, Fault, Kind, SimDisk};
use crate::fs::{Dir, FileReader, folder_of};
use crate::pack::{FIRST_MEMBER, Frames, PackNo, Step};
use crate::tuning::Tuning;
use crate::{Batch, Durability, Error, Io, Options, Store, Version};

fn value(version: Version) -> Vec<u8> {
    format!("value {version:03} ").repeat(5).into_bytes()
}

fn commit(store: &Store, versions: impl IntoIterator<Item = Version>) {
    for version in versions {
        store.commit(Batch::new().set_version(version).put("key", value(version))).unwrap();
    }
}

/// Room for all of a test's commits in one pack, with no manifest between them.
fn roomy(disk: &SimDisk, durability: Durability) -> Options {
    let tuning =
        Tuning { pack_bytes: 1 << 20, own_pack_bytes: 4000, seq_step: 1024, ..Tuning::tiny() };
    Options::new().durability(durability).on(disk.shared(), tuning)
}

fn shared(durability: Durability, head: Version) -> (SimDisk, Store) {
    let disk = SimDisk::new(head);
    let store = roomy(&disk, durability).open(HOME).unwrap();
    commit(&store, 1..=head);
    assert_eq!(store.stats().packs, 1);
    (disk, store)
}

/// The versions, each of which must have its value.
#[track_caller]
fn versions(store: &Store) -> Vec<Version> {
    let ids = Vec::from_iter(store.versions(..).map(|info| info.unwrap().version));
    ids.iter().for_each(|&id| {
        assert_eq!(store.snapshot_at(id).unwrap().get("key").unwrap().unwrap(), value(id))
    });
    ids
}

fn first_pack() -> String {
    format!("{HOME}/{}", PackNo::FIRST.name())
}

fn dir(disk: &SimDisk, path: &str) -> Dir {
    Dir::open(&disk.shared(), Path::new(path), true).unwrap()
}

/// Where each member of the first pack starts.
fn offsets(disk: &SimDisk) -> Vec<usize> {
    let pack = FileReader::in_memory(&dir(disk, HOME), String::new(), disk.read(first_pack()));
    let member = |step| match step {
        Ok(Step::Frame(offset, frame)) if !frame.is_marker() => Some(offset as usize),
        _ => None,
    };
    Frames::all(&pack, None, FIRST_MEMBER).filter_map(member).collect()
}

fn repair(disk: &SimDisk) -> Store {
    options(disk, Durability::Sync).repair(Path::new(HOME), Path::new("/saved")).unwrap();
    options(disk, Durability::Sync).open("/saved").unwrap()
}

fn without_manifest(disk: &SimDisk) -> SimDisk {
    let disk = disk.after(Crash::Kill, 7);
    dir(&disk, HOME).remove("MANIFEST").unwrap();
    disk
}

#[test]
fn a_power_cut_that_tears_shared_sectors_leaves_a_whole_prefix_with_every_synced_commit() {
    let (disk, store) = shared(Durability::Deferred, 3);
    store.sync().unwrap();
    commit(&store, 4..=12);
    let mut heads = std::collections::BTreeSet::new();
    for seed in 0..300 {
        let found = versions(&open(&disk.after(Crash::LoseSome, seed)));
        assert!(found.len() >= 3 && found.iter().copied().eq(1..=found.len() as u64), "{found:?}");
        heads.insert(found.len());
    }
    assert!(heads.len() > 3, "{heads:?}");
}

#[test]
fn a_commit_that_failed_half_written_never_appears_behind_a_shorter_one() {
    for (seed, durability) in
        (0..60).zip([Durability::Sync, Durability::Deferred].into_iter().cycle())
    {
        let (disk, store) = shared(durability, 2 + seed % 5);
        let head = store.head();
        // Sometimes the bytes cannot be cut off again either.
        disk.fail(move |call| match call.kind {
            Kind::Write => Some(Fault::Late),
            Kind::Truncate if seed % 3 == 0 => Some(Fault::Io),
            _ => None,
        });
        store.commit(Batch::new().put("failed", [7; 3000]).put("key", "failed")).unwrap_err();
        disk.heal();
        disk.record(true);
        commit(&store, [head + 1]);
        for (moment, crash) in
            disk.take_moments().iter().flat_map(|it| [(it, Crash::Kill), (it, Crash::LoseSome)])
        {
            let store = open(&moment.image.after(crash, seed));
            assert!(
                versions(&store).len() as u64 <= head + 1 && store.get("failed").unwrap().is_none()
            );
        }
        assert_eq!(open(&disk.after(Crash::Kill, seed)).head(), head + 1);
    }
}

#[test]
fn damage_to_the_frame_of_a_durable_commit_is_corrupt_and_repair_saves_the_others() {
    let (disk, _store) = shared(Durability::Sync, 7);
    let fifth = offsets(&disk)[4];
    for at in fifth..fifth + 48 {
        let disk = disk.after(Crash::Kill, 1);
        disk.damage(first_pack(), |bytes| bytes[at] ^= 0x40);
        for read_only in [true, false] {
            let opened = options(&disk, Durability::Sync).read_only(read_only).open(HOME);
            assert!(
                matches!(&opened, Err(Error::Corrupt { path, .. }) if *path == Path::new(&first_pack())),
                "{opened:?}"
            );
        }
        assert_eq!(versions(&repair(&without_manifest(&disk))), [1, 2, 3, 4, 6, 7]);
        assert_eq!(versions(&repair(&disk)), [1, 2, 3, 4, 6, 7]);
    }
}

#[test]
fn damage_to_the_header_of_a_pack_of_durable_commits_is_corrupt_and_costs_nothing() {
    let (disk, _store) = shared(Durability::Sync, 7);
    let disk = disk.after(Crash::Kill, 1);
    disk.damage(first_pack(), |bytes| bytes[..FIRST_MEMBER as usize].fill(0));
    assert!(options(&disk, Durability::Sync).open(HOME).unwrap_err().is_corrupt());
    // Nothing says that the last one was ever durable.
    assert_eq!(versions(&repair(&disk)), [1, 2, 3, 4, 5, 6]);
}

#[test]
fn damage_to_deferred_commits_that_one_sync_covered_is_corrupt() {
    let (disk, store) = shared(Durability::Deferred, 7);
    store.sync().unwrap();
    for member in offsets(&disk) {
        let disk = disk.after(Crash::Kill, 1);
        disk.damage(first_pack(), |bytes| bytes[member] ^= 1);
        assert!(options(&disk, Durability::Sync).open(HOME).unwrap_err().is_corrupt());
    }
}

#[test]
fn nothing_in_a_value_that_is_a_copy_of_a_pack_becomes_a_version() {
    // The same seed gives a twin with the same ids, whose later commits follow this store's.
    let twin = SimDisk::new(3);
    let twins_store = roomy(&twin, Durability::Deferred).open(HOME).unwrap();
    commit(&twins_store, 1..=8);
    for (padding, source) in (0..8).flat_map(|padding| {
        [(padding, &twin), (padding, &shared(Durability::Deferred, 9).0)]
            .map(|(at, it)| (at, it.read(first_pack())))
    }) {
        let (disk, store) = shared(Durability::Deferred, 3);
        store.sync().unwrap();
        store
            .commit(Batch::new().put("a", vec![1; padding]).put("b", &source).put("key", value(4)))
            .unwrap();
        let disk = disk.after(Crash::Kill, 1);
        let holder = offsets(&disk)[3];
        disk.damage(first_pack(), |bytes| bytes[holder..holder + 48].fill(0));
        assert_eq!(versions(&repair(&without_manifest(&disk))), [1, 2, 3]);
        assert_eq!(versions(&repair(&disk.after(Crash::Kill, 2))), [1, 2, 3]);
        assert_eq!(versions(&open(&disk)), [1, 2, 3]);
    }
}

#[test]
fn a_commit_that_was_set_aside_does_not_come_back_in_a_repair_without_a_manifest() {
    let (disk, _store) = shared(Durability::Deferred, 6);
    let disk = disk.after(Crash::Kill, 1);
    let fourth = offsets(&disk)[3];
    disk.damage(first_pack(), |bytes| bytes[fourth + 60] ^= 1);
    let store = open(&disk);
    assert_eq!(versions(&repair(&without_manifest(&disk))), [1, 2, 3]);
    commit(&store, [10, 11]);
    assert_eq!(versions(&repair(&without_manifest(&disk))), [1, 2, 3, 10, 11]);
}

#[test]
fn the_commits_of_a_later_writer_vouch_for_none_that_was_set_aside() {
    let (disk, _store) = shared(Durability::Deferred, 6);
    let disk = disk.after(Crash::Kill, 1);
    let fourth = offsets(&disk)[3];
    disk.damage(first_pack(), |bytes| bytes[fourth + 60] ^= 1);
    let store = roomy(&disk, Durability::Deferred).open(HOME).unwrap();
    commit(&store, [10, 11]);
    let disk = without_manifest(&disk);
    let is_used = |name: &String| name.ends_with(".pack") && !disk.read(name).is_empty();
    let packs = disk.files(HOME).into_iter().map(|name| format!("{HOME}/{name}"));
    let newest = packs.rev().find(is_used).unwrap();
    disk.damage(newest, |bytes| bytes[FIRST_MEMBER as usize + 60] ^= 1);
    assert_eq!(versions(&repair(&disk)), [1, 2, 3]);
}

#[test]
fn a_commit_behind_a_torn_marker_is_set_aside_by_recovery_and_by_repair_alike() {
    let (disk, store) = shared(Durability::Deferred, 3);
    store.sync().unwrap();
    commit(&store, [4]);
    let disk = disk.after(Crash::Kill, 1);
    let fourth = offsets(&disk)[3];
    disk.damage(first_pack(), |bytes| bytes[fourth - 8..fourth].fill(0));
    assert_eq!(versions(&repair(&without_manifest(&disk))), [1, 2, 3]);
    assert_eq!(versions(&open(&disk)), [1, 2, 3]);
}

#[test]
fn a_full_pack_is_not_copied_while_it_waits_for_its_table() {
    let (disk, store) = shared(Durability::Deferred, 1);
    while store.stats().packs == 1 {
        commit(&store, [store.head() + 1]);
    }
    for lane in [Lane::Large, Lane::Files, Lane::Large] {
        while store.step(lane, Pace::Busy).unwrap() {}
    }
    assert!(!disk.files(HOME).iter().any(|name| name.contains("packed")));
}

/// As `cp -al` does.
fn link_all(disk: &SimDisk, to: &str) {
    let (source, target) = (dir(disk, HOME), dir(disk, to));
    for name in disk.files(HOME) {
        target.ensure_folder(folder_of(&name)).unwrap();
        target.link(&source, &name, &name).unwrap();
    }
}

#[test]
fn a_copy_made_while_a_pack_is_open_neither_sees_nor_harms_the_commits_of_its_source() {
    let ways: [fn(&SimDisk, Store) -> Store; 4] = [
        |_, store| store.fork(5, "/copy").map(|_| store).unwrap(),
        |_, store| store.backup("/copy").map(|_| store).unwrap(),
        |disk, store| {
            link_all(disk, "/copy");
            store
        },
        |disk, store| {
            store.close().unwrap();
            link_all(disk, "/copy");
            open(disk)
        },
    ];
    for copy in ways {
        let (disk, store) = shared(Durability::Sync, 5);
        let store = copy(&disk, store);
        let other = roomy(&disk, Durability::Sync).open("/copy").unwrap();
        for turn in 0..3 {
            commit(&store, [10 + turn]);
            commit(&other, [20 + turn]);
        }
        let crashed = disk.after(Crash::LoseAll, 1);
        for (home, store, first) in [(HOME, store, 10), ("/copy", other, 20)] {
            let expected = [1, 2, 3, 4, 5, first, first + 1, first + 2];
            store.compact().and_then(|()| store.close()).unwrap();
            for disk in [&disk, &disk.after(Crash::Kill, 2)]
                .into_iter()
                .chain((home == HOME).then_some(&crashed))
            {
                let store = options(disk, Durability::Sync).open(home).unwrap();
                assert_eq!(versions(&store), expected);
                assert!(store.verify().unwrap().is_ok());
            }
        }
    }
}

#[test]
fn a_second_backup_has_the_commits_that_went_into_the_same_pack() {
    let (disk, store) = shared(Durability::Sync, 2);
    store.backup("/copy").unwrap();
    let reader =
        options(&disk, Durability::Sync).read_only(true).io(Io::Pread).open("/copy").unwrap();
    commit(&store, 3..=5);
    assert_eq!((store.stats().packs, store.backup("/copy").unwrap()), (1, 5));
    assert_eq!(versions(&reader), [1, 2]);
    assert_eq!((reader.refresh().unwrap(), versions(&reader)), (5, vec![1, 2, 3, 4, 5]));
}

#[test]
fn a_rollback_frees_a_part_of_a_pack_on_a_full_disk() {
    let (disk, store) = shared(Durability::Deferred, 200);
    store.compact().unwrap();
    store.settle().unwrap();
    assert!(disk.read(first_pack()).len() as u64 > Tuning::tiny().reserve_bytes);
    disk.set_room(Some(0));
    assert!(store.commit(Batch::new().put("key", [0; 2000])).unwrap_err().is_full_disk());
    store.rollback(170).unwrap();
    while crate::compact::Lane::ALL
        .into_iter()
        .any(|lane| store.step(lane, crate::compact::Pace::Rest).unwrap_or(false))
    {}
    assert!(!disk.files(HOME).contains(&PackNo::FIRST.name()));
    store.commit(Batch::new().set_version(171).put("key", value(171))).unwrap();
    assert_eq!(versions(&store).len(), 171);
}
