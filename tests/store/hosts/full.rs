//! Real file systems that fill up. After a cleanup, room returns without help.

use std::fs;
use std::io::{ErrorKind, Write};
use std::path::Path;

use varvemap::{Batch, Error, Store};

use super::mount::Mount;
use super::raw::{become_user, exit_after, fork};
use crate::child::alone;
use crate::folder::data_bytes;
use crate::support::*;

const KEYS: u64 = 4;
const USER: u32 = 60_001;

fn commit(store: &Store, bytes: usize) -> varvemap::Result<u64> {
    let version = store.head() + 1;
    store.commit(Batch::new().put((version % KEYS).to_be_bytes(), noise(version, bytes)))
}

/// Commits values of this size, until the disk has refused several in a row.
pub fn fill_by_commits(store: &Store, bytes: usize) {
    let mut refusals = 0;
    while refusals < 5 {
        refusals = match commit(store, bytes) {
            Ok(_) => 0,
            Err(Error::Io { source, .. }) if source.kind() == ErrorKind::StorageFull => {
                refusals + 1
            }
            Err(error) => panic!("{error}"),
        };
    }
}

/// Another program takes all that is left, in up to `files` files of ever smaller writes.
fn fill_by_another_program(root: &Path, files: usize) {
    let bytes = noise(0, 1 << 20);
    for number in 0..files {
        let Ok(mut file) = fs::File::create(root.join(format!("other {number}"))) else { return };
        for len in [1 << 20, 1 << 16, 1 << 10] {
            while file.write_all(&bytes[..len]).is_ok() {}
        }
        let _ = file.sync_all();
    }
}

#[track_caller]
pub fn assert_cleanup_makes_room(store: &Store, dir: &Path, bytes: usize) {
    let (full, expected) = (data_bytes(dir), rows(&store.snapshot()));
    store.cleanup(store.head()).unwrap();
    eventually("the space returns", || {
        store.stats().update_files == 0 && data_bytes(dir) < full / 2
    });
    assert!(rows(&store.snapshot()) == expected);
    eventually("commits work again", || commit(store, bytes).is_ok());
    assert!(store.verify().unwrap().is_ok());
}

fn assert_room_returns(root: &Path) {
    let dir = root.join("store");
    let store = deferred().open(&dir).unwrap();
    for bytes in [100_000, 20_000] {
        fill_by_commits(&store, bytes);
        assert_cleanup_makes_room(&store, &dir, bytes);
    }
    // Others take the rest while the store is closed.
    (0..200).for_each(|_| eventually("a commit fits", || commit(&store, 100_000).is_ok()));
    store.close().unwrap();
    drop(store);
    fill_by_another_program(root, 10);
    assert_cleanup_makes_room(&deferred().open(&dir).unwrap(), &dir, 100_000);
}

#[test]
#[ignore = "it needs root, to mount file systems"]
fn room_returns_on_a_full_ext4() {
    assert_room_returns(&Mount::ext4().path);
}

#[test]
#[ignore = "it needs root, to mount file systems"]
fn room_returns_on_a_full_xfs() {
    assert_room_returns(&Mount::xfs().path);
}

#[test]
#[ignore = "it needs root, to mount file systems"]
fn room_returns_on_a_full_btrfs() {
    assert_room_returns(&Mount::btrfs().path);
}

#[test]
#[ignore = "it needs root, to mount file systems"]
fn room_returns_on_a_full_btrfs_whose_metadata_shares_the_space() {
    assert_room_returns(&Mount::mixed_btrfs().path);
}

fn assert_room_returns_without_root(mount: fn() -> Mount) {
    alone(|_| {
        let mount = mount();
        let Some(child) = fork() else {
            exit_after(|| {
                std::os::unix::fs::chown(&mount.path, Some(USER), Some(USER)).unwrap();
                become_user(USER, &[USER]);
                assert_room_returns(&mount.path);
            })
        };
        child.succeeds();
    });
}

#[test]
#[ignore = "it needs root, to mount file systems"]
fn room_returns_for_an_ordinary_user_whom_btrfs_tells_that_there_is_none() {
    assert_room_returns_without_root(Mount::btrfs);
}

#[test]
#[ignore = "it needs root, to mount file systems"]
fn room_returns_for_an_ordinary_user_on_ext4() {
    assert_room_returns_without_root(Mount::ext4);
}

#[test]
#[ignore = "it needs root, to mount file systems"]
fn room_returns_in_a_full_container() {
    let (image, upper) = (Site::new(), Mount::ext4());
    assert_room_returns(&Mount::overlay(image.root(), &upper).path);
}

#[test]
#[ignore = "it needs root, to mount file systems"]
fn room_returns_on_an_ext4_that_is_out_of_inodes() {
    let mount = Mount::ext4_with_few_inodes();
    let dir = mount.path.join("store");
    let store = deferred().open(&dir).unwrap();
    fill_by_commits(&store, 100_000);
    assert_cleanup_makes_room(&store, &dir, 100_000);

    (0..40).for_each(|_| eventually("a commit fits", || commit(&store, 100_000).is_ok()));
    store.close().unwrap();
    drop(store);
    while tempfile::NamedTempFile::new_in(&mount.path).is_ok_and(|file| file.keep().is_ok()) {}
    assert_cleanup_makes_room(&deferred().open(&dir).unwrap(), &dir, 100_000);
}
