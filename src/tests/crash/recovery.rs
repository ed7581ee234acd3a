//! What an open makes of the files that a crash has left.

use std::io::ErrorKind;
use std::path::Path;

use super::fixture::{HOME, assert_whole, batch, filled, listen, open, options, update_file};
use crate::fs::sim::{Crash, Fault, Kind, PAGE, SimDisk};
use crate::{Batch, Durability, Error};

#[test]
fn what_a_reopened_store_has_shown_survives_a_power_cut() {
    let (disk, _store) = filled(Durability::Deferred, 5);
    assert!(open(&disk.after(Crash::LoseAll, 1)).head() < 5);

    let disk = disk.after(Crash::Kill, 2);
    let store = options(&disk, Durability::Deferred).open(HOME).unwrap();
    assert_whole(&store, 5);
    assert_whole(&open(&disk.after(Crash::LoseAll, 3)), 5);
}

#[test]
fn torn_newest_file_is_set_aside_and_logged() {
    let (home, newest) = ("/torn", "/torn/updates/000/000003.pack");
    let (logged, disk) = (listen(home), SimDisk::new(1));
    let store = options(&disk, Durability::Sync).open(home).unwrap();
    for version in 1..=3 {
        store.commit(&batch(version)).unwrap();
    }
    let tears: [fn(&mut Vec<u8>); 4] = [
        Vec::clear,
        |bytes| bytes.truncate(bytes.len() / 2),
        |bytes| bytes[PAGE..].fill(0),
        |bytes| bytes[PAGE..2 * PAGE].fill(0),
    ];
    for tear in tears {
        let disk = disk.after(Crash::Kill, 2);
        disk.damage(newest, tear);
        assert_whole(&options(&disk, Durability::Sync).open(home).unwrap(), 2);
        let logged = logged().replace('\\', "/");
        assert!(logged.contains(newest) && logged.contains("set aside"), "{logged}");
    }
}

#[test]
fn commit_after_a_lost_one_never_comes_back() {
    let (disk, _store) = filled(Durability::Deferred, 12);
    let disk = disk.after(Crash::Kill, 1);
    disk.damage(update_file(11), Vec::clear);
    let store = open(&disk);
    assert_whole(&store, 10);
    // The same bytes again, so that only the links between the files tell the two apart.
    store.commit(&batch(11)).unwrap();
    for seed in 0..20 {
        assert_whole(&open(&disk.after(Crash::LoseSome, seed)), 11);
    }
    store.close().unwrap();
    assert_whole(&open(&disk), 11);
}

#[test]
fn damage_below_a_durable_commit_is_corrupt_and_no_step_back() {
    let (disk, _store) = filled(Durability::Sync, 7);
    let fifth = update_file(5);
    let names_fifth =
        |error| matches!(error, Error::Corrupt { path, .. } if path == Path::new(&fifth));
    let breaks: [fn(&mut Vec<u8>); 3] =
        [Vec::clear, |bytes| bytes.truncate(PAGE), |bytes| bytes[20] ^= 1];
    for damage in breaks {
        let disk = disk.after(Crash::Kill, 1);
        disk.damage(&fifth, damage);
        disk.record(true);
        assert!(names_fifth(options(&disk, Durability::Sync).open(HOME).unwrap_err()));
        assert!(disk.take_moments().is_empty());
    }

    // Opening reads no value of a durable file, so this damage shows when it is read.
    let disk = disk.after(Crash::Kill, 1);
    disk.damage(&fifth, |bytes| bytes[PAGE] ^= 1);
    let store = open(&disk);
    assert_eq!(store.head(), 7);
    assert!(names_fifth(store.snapshot_at(5).unwrap().get("key").unwrap_err()));
}

#[test]
fn damage_below_a_deferred_commit_that_was_synced_is_corrupt_and_no_step_back() {
    let (disk, store) = filled(Durability::Deferred, 7);
    store.sync().unwrap();
    let disk = disk.after(Crash::Kill, 1);
    disk.damage(update_file(5), Vec::clear);
    assert!(options(&disk, Durability::Deferred).open(HOME).unwrap_err().is_corrupt());
}

#[test]
fn store_on_a_read_only_mount_opens_read_only() {
    let (disk, store) = filled(Durability::Sync, 9);
    store.cleanup(3).and_then(|()| store.settle()).unwrap();
    store.commit(&batch(10)).unwrap();
    let crashed = disk.after(Crash::LoseAll, 1);
    store.close().unwrap();
    for disk in [disk, crashed] {
        disk.set_read_only(true);
        let options = options(&disk, Durability::Sync);
        let write = options.open(HOME).and_then(|store| store.commit(&batch(11)));
        assert!(write.unwrap_err().is_io(ErrorKind::ReadOnlyFilesystem));
        let reader = options.read_only(true).open(HOME).unwrap();
        assert_whole(&reader, 10);
        assert!(reader.verify().unwrap().is_ok());
        assert!(matches!(reader.commit(&Batch::new()), Err(Error::ReadOnly)));
    }
}

#[test]
fn an_earlier_manifest_that_is_put_back_is_damage_and_costs_no_file() {
    let manifest = format!("{HOME}/MANIFEST");
    for (head, is_closed) in [(0, true), (3, true), (3, false)] {
        let (disk, store) = filled(Durability::Sync, head);
        store.close().unwrap();
        let (saved, store) = (disk.read(&manifest), open(&disk));
        store.commit(&batch(head + 1)).unwrap();
        if is_closed {
            store.cleanup(head + 1).and_then(|()| store.compact()).unwrap();
            store.close().unwrap();
        }
        let disk = disk.after(Crash::Kill, 1);
        disk.damage(&manifest, |bytes| *bytes = saved);
        let files = disk.files(HOME);
        for read_only in [true, false] {
            let opened = options(&disk, Durability::Sync).read_only(read_only).open(HOME);
            assert!(matches!(opened, Err(Error::Corrupt { .. })), "{head}: {opened:?}");
        }
        assert_eq!(disk.files(HOME), files);
    }
}

#[test]
fn recovery_takes_the_reserve_where_writing_a_page_again_needs_room() {
    let (disk, _store) = filled(Durability::Deferred, 5);
    let (disk, mut has_room) = (disk.after(Crash::Kill, 1), false);
    disk.fail(move |call| {
        has_room |= call.kind == Kind::Remove && call.name == "RESERVE";
        (call.kind == Kind::Write && !has_room).then_some(Fault::Full)
    });
    assert_whole(&open(&disk), 5);
}
