//! A reader keeps its files, and never stops the writer, on any file system.

use std::fs;
use std::path::Path;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use varvemap::{Batch, Snapshot, Store};

use crate::folder::data_bytes;
use crate::support::*;

const KEYS: u8 = 40;
const VALUE: usize = 100_000;

/// Leaves a closed store whose values lie in files that a reader opens only when it reads them.
pub fn write_values(dir: &Path) {
    let store = deferred().open(dir).unwrap();
    for key in 0..KEYS {
        put(&store, [key], noise(key.into(), VALUE));
    }
    store.compact().and(store.close()).unwrap();
}

pub fn delete_everything(store: &Store) {
    store.cleanup(store.commit(Batch::new().delete_range(..)).unwrap()).unwrap();
    store.compact().unwrap();
}

#[track_caller]
pub fn assert_values(snapshot: &Snapshot) {
    assert!(rows(snapshot) == (0..KEYS).map(|key| (vec![key], noise(key.into(), VALUE))).collect());
}

#[track_caller]
pub fn assert_space_returns(dir: &Path) {
    eventually("the space returns", || data_bytes(dir) < 4 * VALUE as u64);
}

/// `dir` holds what [`write_values`] left.
fn assert_holder_keeps_files(dir: &Path, holder: fn(&Path) -> Snapshot) {
    let snapshot = holder(dir);
    let store = deferred().open(dir).unwrap();
    delete_everything(&store);
    assert_values(&snapshot);
    drop(snapshot);
    assert_space_returns(dir);
}

const HOLDERS: [fn(&Path) -> Snapshot; 2] =
    [|dir| read_only(dir).snapshot(), |dir| deferred().open(dir).unwrap().snapshot()];

fn assert_readers_keep_files(root: &Path) {
    for (index, holder) in HOLDERS.into_iter().enumerate() {
        let dir = root.join(index.to_string());
        write_values(&dir);
        assert_holder_keeps_files(&dir, holder);
    }
}

#[test]
fn readers_keep_their_files() {
    assert_readers_keep_files(Site::new().root());
}

#[cfg(unix)]
#[test]
fn a_reader_keeps_its_files_where_the_manifest_has_lost_its_second_name() {
    let site = Site::new();
    write_values(&site.dir);
    fs::remove_dir_all(site.dir.join("old")).unwrap();
    assert_holder_keeps_files(&site.dir, HOLDERS[0]);
}

#[test]
fn readers_that_hold_and_poll_the_manifest_do_not_stop_the_writer() {
    let site = Site::new();
    site.open().close().unwrap();
    fs::remove_dir_all(site.dir.join("old")).unwrap();
    let (store, is_done) = (site.open(), AtomicBool::new(false));
    let (_idle, follower) = (read_only(&site.dir), read_only(&site.dir));
    std::thread::scope(|scope| {
        scope.spawn(|| {
            while !is_done.load(Relaxed) {
                follower.refresh().unwrap();
            }
        });
        let write = || (0..40).try_for_each(|_| store.cleanup(store.commit(&Batch::new())?));
        let written = write();
        is_done.store(true, Relaxed);
        written.unwrap();
    });
    assert_eq!(follower.refresh().unwrap(), 40);
    assert_sound(&store);
}

#[cfg(target_os = "linux")]
#[test]
#[ignore = "it needs root, to mount file systems"]
fn readers_keep_their_files_on_ext4_xfs_and_btrfs() {
    use super::mount::Mount;
    for mount in [Mount::ext4, Mount::xfs, Mount::btrfs] {
        assert_readers_keep_files(&mount().path);
    }
}

#[cfg(target_os = "linux")]
#[test]
#[ignore = "it needs root, to mount file systems"]
fn readers_keep_their_files_in_a_container_also_of_a_store_that_came_with_its_image() {
    use super::mount::Mount;
    let (image, upper) = (Site::new(), Mount::ext4());
    let names = ["first", "second"];
    names.iter().for_each(|name| write_values(&image.beside(name)));
    let overlay = Mount::overlay(image.root(), &upper);
    assert_readers_keep_files(&overlay.path);
    for (name, holder) in names.into_iter().zip(HOLDERS) {
        assert_holder_keeps_files(&overlay.path.join(name), holder);
    }
}
