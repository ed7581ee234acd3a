//! Symbolic links: a store's folders on another disk, and other ways to spell a path.

use std::fs;
use std::os::unix::fs::symlink;
use std::path::Path;

use varvemap::{Error, Store};

use super::full::{assert_cleanup_makes_room, fill_by_commits};
use super::mount::Mount;
use super::use_every_kind_of_file;
use crate::folder::{Picture, files};
use crate::ledger::Ledger;
use crate::support::*;

/// Makes these folders of a new store as links into `other`.
fn link_folders(dir: &Path, other: &Path, folders: &[&str]) {
    fs::create_dir(dir).unwrap();
    for folder in folders {
        fs::create_dir_all(other.join(folder)).unwrap();
        symlink(other.join(folder), dir.join(folder)).unwrap();
    }
}

fn assert_linked_folders_work(other: &Path) {
    let cases = [&["base"][..], &["updates"], &["tmp", "old", "index", "base", "updates"]];
    for (number, folders) in cases.into_iter().enumerate() {
        let (site, other) = (Site::new(), other.join(number.to_string()));
        link_folders(&site.dir, &other.join("store"), folders);
        let (store, mut ledger) = (site.open(), Ledger::new(21));
        use_every_kind_of_file(&store, &mut ledger);
        let reader = read_only(&site.dir);
        let before = ledger.clone();

        let left_over = site.dir.join(folders[0]).join(format!("{:032x}.tmp", 7));
        fs::write(&left_over, "from a crash").unwrap();
        let store = site.reopen(store);
        assert!(!left_over.exists());
        use_every_kind_of_file(&store, &mut ledger);
        assert!(before.is_in(&reader));

        link_folders(&site.beside("backup"), &other.join("backup"), folders);
        store.backup(site.beside("backup")).unwrap();
        assert!(ledger.is_in(&read_only(&site.beside("backup"))));
        assert!(ledger.is_in(&store.fork(store.head(), site.beside("fork")).unwrap()));
        assert!(folders.iter().all(|folder| site.dir.join(folder).is_symlink()));
        assert!(!files(&other.join("store")).is_empty());
    }
}

#[test]
fn a_stores_folders_can_be_links() {
    assert_linked_folders_work(Site::new().root());
}

#[test]
#[ignore = "it needs root, to mount file systems"]
fn a_stores_folders_can_be_links_to_another_disk() {
    assert_linked_folders_work(&Mount::xfs().path);
}

#[test]
#[ignore = "it needs root, to mount file systems"]
fn room_returns_when_the_other_disk_is_full() {
    let (site, other) = (Site::new(), Mount::ext4());
    link_folders(&site.dir, &other.path, &["base", "updates"]);
    let store = site.open();
    fill_by_commits(&store, 100_000);
    assert_cleanup_makes_room(&store, &other.path, 100_000);
}

#[test]
fn no_spelling_of_a_path_gets_a_copy_in_among_a_stores_files() {
    let site = Site::new();
    link_folders(&site.dir, &site.beside("other"), &["base"]);
    fill_to(&site.open(), 3);
    symlink(&site.dir, site.beside("link")).unwrap();
    symlink(site.dir.join("updates"), site.beside("inner")).unwrap();
    let before = Picture::aged(&site.dir);

    let among_files = [
        "link/updates/new",
        "inner/new/newer",
        "inner/../index/new",
        "missing/../store/old/new",
        "other/base/new",
    ];
    for source in [site.dir.clone(), site.beside("link")] {
        let store = read_only(&source);
        for target in among_files.map(|path| site.beside(path)) {
            assert_fails!(store.backup(&target), Error::InvalidInput { .. });
            assert_fails!(store.fork(1, &target), Error::InvalidInput { .. });
        }
        for target in among_files.iter().chain(&["link/new", "store/new", "inner/../new"]) {
            assert_fails!(Store::repair(&source, site.beside(target)), Error::InvalidInput { .. });
        }
    }
    assert_eq!(Picture::of(&site.dir), before);
    assert!(!site.beside("other/base/new").exists() && !site.beside("missing").exists());

    // This one only reads as if it lay within.
    Store::repair(&site.dir, site.dir.join("../saved")).unwrap();
    assert_eq!(read_only(&site.beside("saved")).head(), 3);
}
