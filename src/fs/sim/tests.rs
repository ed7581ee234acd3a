//! The sweeps prove only as much as the disk is harsh, so its own promises are checked here.

use std::collections::BTreeSet;
use std::io::ErrorKind;
use std::path::Path;

use super::{Crash, Fault, Kind, PAGE, SimDisk};
use crate::fs::{Dir, Handle, Mode};

fn root(disk: &SimDisk) -> Dir {
    Dir::open(&disk.shared(), Path::new("/"), false).unwrap()
}

fn durable_file(dir: &Dir, name: &str, bytes: &[u8]) -> Handle {
    let file = dir.create(name).unwrap();
    file.write_at(bytes, 0).unwrap();
    file.sync().unwrap();
    dir.sync(name.rsplit_once('/').map_or(".", |(folder, _)| folder)).unwrap();
    file
}

/// All that `look` sees over many power cuts.
fn outcomes<T: Ord>(disk: &SimDisk, look: impl Fn(&SimDisk) -> T) -> BTreeSet<T> {
    (0..2000).map(|seed| look(&disk.after(Crash::LoseSome, seed))).collect()
}

/// The first byte of each page of `/a`.
fn pages(disk: &SimDisk) -> Vec<u8> {
    disk.read("/a").into_iter().step_by(PAGE).collect()
}

#[test]
fn power_cut_keeps_any_subset_of_unsynced_pages_and_lengths() {
    let disk = SimDisk::new(1);
    durable_file(&root(&disk), "a", &[1; PAGE]).write_at(&[2; 2 * PAGE], 0).unwrap();
    let all = [vec![1], vec![2], vec![1, 0], vec![1, 2], vec![2, 0], vec![2, 2]];
    assert_eq!(outcomes(&disk, pages), all.into());
    assert_eq!(pages(&disk.after(Crash::LoseAll, 0)), [1]);
}

#[test]
fn power_cut_can_undo_a_truncation() {
    let disk = SimDisk::new(1);
    durable_file(&root(&disk), "a", &[1; PAGE]).truncate(0).unwrap();
    assert_eq!(outcomes(&disk, pages), [vec![], vec![1]].into());
}

#[test]
fn power_cut_keeps_any_subset_of_unsynced_names_even_of_synced_files() {
    let disk = SimDisk::new(1);
    let dir = root(&disk);
    durable_file(&dir, "a", b"");
    dir.remove("a").unwrap();
    dir.create("b").unwrap().sync().unwrap();
    let names = |disk: &SimDisk| disk.files("/").concat();
    assert_eq!(outcomes(&disk, names), ["", "a", "ab", "b"].map(String::from).into());
    dir.sync(".").unwrap();
    assert_eq!(outcomes(&disk, names), ["b".to_owned()].into());
}

#[test]
fn synced_folder_is_lost_with_its_own_unsynced_name() {
    let disk = SimDisk::new(1);
    let dir = root(&disk);
    dir.create_folder("sub").unwrap();
    durable_file(&dir, "sub/a", b"x");
    assert_eq!(outcomes(&disk, |disk| disk.files("/").len()), [0, 1].into());
}

#[test]
fn rename_leaves_the_old_file_or_the_new_one_but_syncs_no_bytes() {
    let disk = SimDisk::new(1);
    let dir = root(&disk);
    durable_file(&dir, "a", &[1]);
    dir.create("b").unwrap().write_at(&[2], 0).unwrap();
    dir.rename("b", "a").unwrap();
    assert_eq!(outcomes(&disk, pages), [vec![], vec![0], vec![1], vec![2]].into());
}

#[test]
fn kill_frees_locks_and_leaves_the_cache_unsynced() {
    let disk = SimDisk::new(1);
    let dir = root(&disk);
    durable_file(&dir, "a", &[1]).write_at(&[2], 0).unwrap();
    let _held = dir.lock().unwrap();
    assert!(dir.lock().is_err());
    let next = disk.after(Crash::Kill, 2);
    assert!(root(&next).lock().is_ok());
    assert_eq!(pages(&next), [2]);
    assert_eq!(pages(&next.after(Crash::LoseAll, 3)), [1]);
}

#[test]
fn pages_of_a_failed_sync_look_clean_until_they_are_written_again() {
    let mut stored = BTreeSet::new();
    for seed in 0..50 {
        let disk = SimDisk::new(seed);
        let file = durable_file(&root(&disk), "a", &[1]);
        file.write_at(&[2], 0).unwrap();
        disk.fail(|call| call.kind.is_sync().then_some(Fault::Io));
        assert!(file.sync().is_err());
        disk.heal();
        file.sync().unwrap();
        assert_eq!(pages(&disk.after(Crash::Kill, 0)), [2]);
        let on_disk = pages(&disk.after(Crash::LoseAll, 0));
        assert_eq!(pages(&disk.after(Crash::KillAndEvict, 0)), on_disk);
        stored.insert(on_disk);
        file.copy_to(&file).and_then(|()| file.sync()).unwrap();
        assert_eq!(pages(&disk.after(Crash::LoseAll, 0)), [2]);
    }
    assert_eq!(stored, [vec![1], vec![2]].into());
}

#[test]
fn failed_write_leaves_a_part_and_late_failure_of_a_rename_leaves_it_done() {
    let disk = SimDisk::new(1);
    let dir = root(&disk);
    let file = dir.create("b").unwrap();
    disk.fail(|call| matches!(call.kind, Kind::Write | Kind::Rename).then_some(Fault::Late));
    assert!(file.write_at(&[1; 1000], 0).is_err() && dir.rename("b", "a").is_err());
    assert!((1..1000).contains(&disk.read("/a").len()));
}

#[test]
fn links_share_bytes_and_locks() {
    let disk = SimDisk::new(1);
    let dir = root(&disk);
    let file = dir.create("b").unwrap();
    dir.link(&dir, "b", "a").unwrap();
    file.write_at(&[7], 0).unwrap();
    assert_eq!(pages(&disk), [7]);

    let lock = |name, exclusive| dir.file(name, Mode::Read).unwrap().try_lock(exclusive).unwrap();
    let (first, second) = (lock("a", false).unwrap(), lock("b", false).unwrap());
    drop(first);
    assert!(lock("a", true).is_none());
    drop(second);
    let _exclusive = lock("a", true).unwrap();
    assert!(lock("b", false).is_none());

    let other = Dir::open(&disk.shared(), Path::new("/other"), true).unwrap();
    disk.set_links_fail(true);
    assert!(other.link(&dir, "a", "a").unwrap_err().is_io(ErrorKind::CrossesDevices));
}

#[test]
fn space_returns_when_a_file_has_no_name_and_is_closed() {
    let disk = SimDisk::new(1);
    let dir = root(&disk);
    disk.set_room(Some(2 * PAGE as u64));
    let file = dir.create("a").unwrap();
    assert!(file.write_at(&[1; 3 * PAGE], 0).unwrap_err().is_full_disk());
    assert_eq!(pages(&disk), [1, 1]);
    dir.remove("a").unwrap();
    assert_eq!(dir.free_bytes("."), 0);
    drop(file);
    assert_eq!(dir.free_bytes("."), 2 * PAGE as u64);
}

#[test]
fn read_only_mount_refuses_every_change() {
    let disk = SimDisk::new(1);
    let dir = root(&disk);
    durable_file(&dir, "a", &[1]);
    disk.set_read_only(true);
    for result in [
        dir.create("b").map(drop),
        dir.file("a", Mode::Write).map(drop),
        dir.remove("a"),
        dir.rename("a", "b"),
        dir.link(&dir, "a", "b"),
        dir.create_folder("b"),
    ] {
        assert!(result.unwrap_err().is_io(ErrorKind::ReadOnlyFilesystem));
    }
}

#[test]
fn each_moment_keeps_the_disk_as_its_call_left_it() {
    let disk = SimDisk::new(1);
    let file = durable_file(&root(&disk), "a", &[1]);
    disk.record(true);
    file.write_at(&[2], 0).and_then(|()| file.sync()).and_then(|()| file.truncate(0)).unwrap();
    let moments = disk.take_moments();
    let seen = |crash| Vec::from_iter(moments.iter().map(|at| pages(&at.image.after(crash, 0))));
    assert_eq!(seen(Crash::Kill), [vec![2], vec![2], vec![]]);
    assert_eq!(seen(Crash::LoseAll), [[1], [2], [2]]);
}

#[test]
fn an_inode_returns_once_its_file_has_no_name_and_is_closed() {
    let disk = SimDisk::new(1);
    let dir = root(&disk);
    disk.set_spare_inodes(Some(1));
    let file = dir.create("a").unwrap();
    dir.link(&dir, "a", "b").unwrap();
    for name in ["a", "b"] {
        dir.remove(name).unwrap();
        assert!(dir.create("c").unwrap_err().is_io(ErrorKind::StorageFull));
        assert!(dir.create_folder("c").unwrap_err().is_io(ErrorKind::StorageFull));
    }
    drop(file);
    dir.create("c").unwrap();
}

#[test]
fn a_wrong_figure_of_free_space_does_not_change_what_fits() {
    let figures: [fn(u64) -> u64; 2] = [|_| 0, |free| 100 * free];
    for figure in figures {
        let disk = SimDisk::new(1);
        let dir = root(&disk);
        disk.set_room(Some(PAGE as u64));
        disk.misreport_free_bytes(figure);
        assert_eq!(dir.free_bytes("."), figure(PAGE as u64));
        let file = dir.create("a").unwrap();
        file.write_at(&[1; PAGE], 0).unwrap();
        assert!(file.write_at(&[1], PAGE as u64).unwrap_err().is_io(ErrorKind::StorageFull));
    }
}

#[test]
fn a_shortage_of_descriptors_spares_what_is_open() {
    let disk = SimDisk::new(1);
    let dir = root(&disk);
    let file = dir.create_folder("sub").and_then(|()| dir.create("a")).unwrap();
    disk.fail(|_| Some(Fault::NoDescriptor));
    file.write_at(b"x", 0).and_then(|()| file.sync()).unwrap();
    dir.rename("a", "b").and_then(|()| dir.sync(".")).unwrap();
    let opening = [dir.create("c").map(drop), dir.list(".").map(drop), dir.sync("sub")];
    assert!(opening.into_iter().all(|result| result.unwrap_err().is_out_of_descriptors()));
}
