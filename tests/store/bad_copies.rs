//! Forks and backups that are refused, or cut off.

use std::fs;
use std::path::Path;
use std::time::Duration;

use varvemap::{Error, Options, Store};

use crate::child::{self, Child, say};
use crate::folder::{Picture, files};
use crate::support::*;

fn closed_store(dir: &Path, head: u64) {
    let store = deferred().open(dir).unwrap();
    fill_with_files_to(&store, head);
    store.close().unwrap();
}

#[track_caller]
fn assert_refused(store: &Store, target: &Path) {
    assert_fails!(store.fork(store.head(), target), Error::InvalidInput { .. });
    assert_fails!(store.backup(target), Error::InvalidInput { .. });
}

#[test]
fn a_copy_into_an_occupied_folder_or_another_store_touches_nothing() {
    let site = Site::new();
    let store = site.open();
    fill_to(&store, 5);
    let others = site.beside("others");
    fs::create_dir_all(others.join("papers")).unwrap();
    fs::write(others.join("papers/notes.txt"), "mine").unwrap();
    closed_store(&others.join("another"), 3);
    closed_store(&others.join("unused"), 0);
    read_only(&others.join("another")).backup(others.join("its backup")).unwrap();
    store.fork(3, others.join("fork")).unwrap().close().unwrap();

    let before = Picture::aged(&others);
    for name in ["papers", "another", "unused", "its backup", "fork"] {
        assert_refused(&store, &others.join(name));
    }
    let file = others.join("papers/notes.txt");
    assert!(store.fork(5, &file).is_err() && store.backup(&file).is_err());
    assert_eq!(Picture::of(&others), before);
    assert_sound(&store);
}

#[test]
fn a_copy_into_the_stores_own_folder_touches_nothing() {
    let site = Site::new();
    closed_store(&site.dir, 5);
    let mut aliases = vec![site.dir.clone(), site.dir.join("../store/.")];
    #[cfg(unix)]
    std::os::unix::fs::symlink(&site.dir, site.beside("link")).unwrap();
    aliases.extend(cfg!(unix).then(|| site.beside("link")));
    let before = Picture::aged(&site.dir);
    aliases.iter().for_each(|alias| assert_refused(&read_only(&site.dir), alias));
    assert_eq!(Picture::of(&site.dir), before);

    let store = site.open();
    aliases.iter().for_each(|alias| assert_refused(&store, alias));
    assert_eq!(put(&store, "k", "v"), 6);
    assert_sound(&store);
}

#[test]
fn a_backup_is_not_copied_onto_itself_or_back_over_its_source() {
    let site = Site::new();
    closed_store(&site.dir, 5);
    read_only(&site.dir).backup(site.beside("backup")).unwrap();
    closed_store(&site.dir, 8);
    let before = Picture::aged(site.root());
    let backup = read_only(&site.beside("backup"));
    assert_refused(&backup, &site.dir);
    assert_refused(&backup, &site.beside("backup"));
    assert_eq!(Picture::of(site.root()), before);
}

#[test]
fn a_backup_that_was_written_to_is_not_overwritten() {
    let writes: [fn(&Store); 3] = [
        |copy| fill_to(copy, 6),
        |copy| copy.rollback(3).unwrap(),
        |copy| copy.cleanup(3).unwrap(),
    ];
    for write in writes {
        let site = Site::new();
        let (store, target) = (site.open(), site.beside("backup"));
        fill_to(&store, 5);
        store.backup(&target).unwrap();
        write(&Store::open(&target).unwrap());
        let before = Picture::aged(&target);
        assert_refused(&store, &target);
        assert_eq!(Picture::of(&target), before);
    }
}

#[test]
fn a_repeated_backup_leaves_the_files_that_it_has_alone() {
    let site = Site::new();
    let (store, target) = (site.open(), site.beside("backup"));
    fill_to(&store, 10);
    // The pack that commits still go into would be copied again.
    let store = site.reopen(store);
    assert_eq!(store.backup(&target).unwrap(), 10);
    Picture::aged(&target);
    let modified = |file: &Path| fs::metadata(file).unwrap().modified().unwrap();
    let updates = files(&target.join("updates")).into_keys();
    let earlier: Vec<_> = updates.map(|file| (modified(&file), file)).collect();
    assert_eq!(earlier.len(), 1);

    fill_to(&store, 12);
    assert_eq!(store.backup(&target).unwrap(), 12);
    assert!(earlier.iter().all(|(time, file)| modified(file) == *time));
    assert_eq!(rows(&read_only(&target).snapshot()), rows(&store.snapshot()));
}

/// Kills a process that copies a store of 60 versions, once it has made some files in `target`.
fn cut_off(site: &Site, target: &Path) {
    let before = files(target).len();
    let copier = Child::start(&site.dir, 0);
    copier.hear();
    let start = std::time::Instant::now();
    while files(target).len() < before + 5 {
        assert!(start.elapsed() < PATIENCE, "the copy makes no files");
        std::thread::sleep(Duration::from_micros(50));
    }
    copier.kill();
    let source = read_only(&site.dir);
    assert_eq!(source.head(), 60);
    assert_sound(&source);
}

/// The head of a store that is sound, or `None` if the folder does not open as a store.
fn head_of(dir: &Path) -> Option<u64> {
    let heads =
        [true, false].map(|read_only| match Options::new().read_only(read_only).open(dir) {
            Ok(store) => {
                assert_sound(&store);
                assert_eq!(rows(&store.snapshot()).len() as u64, store.head());
                Some(store.head())
            }
            Err(Error::Corrupt { .. } | Error::NotAStore { .. }) => None,
            Err(error) => panic!("{error}"),
        });
    assert_eq!(heads[0], heads[1]);
    heads[0]
}

#[test]
fn a_fork_that_is_cut_off_does_not_open_as_a_part_of_the_store() {
    child::role(|dir, _| {
        say("copying");
        let _fork = read_only(dir).fork(60, dir.with_file_name("fork")).unwrap();
        child::stay();
    });
    let site = Site::new();
    closed_store(&site.dir, 60);
    cut_off(&site, &site.beside("fork"));
    assert!(matches!(head_of(&site.beside("fork")), None | Some(60)));
}

#[test]
fn a_backup_that_is_cut_off_leaves_the_earlier_one_whole_and_can_be_run_again() {
    child::role(|dir, _| {
        say("copying");
        read_only(dir).backup(dir.with_file_name("backup")).unwrap();
        child::stay();
    });
    for earlier in [None, Some(10)] {
        let site = Site::new();
        let target = site.beside("backup");
        if let Some(head) = earlier {
            closed_store(&site.dir, head);
            read_only(&site.dir).backup(&target).unwrap();
        }
        closed_store(&site.dir, 60);
        cut_off(&site, &target);
        let head = head_of(&target);
        assert!(head == earlier || head == Some(60), "{head:?}");

        assert_eq!(read_only(&site.dir).backup(&target).unwrap(), 60);
        assert_eq!(head_of(&target), Some(60));
    }
}

#[test]
fn a_repeated_backup_replaces_the_files_that_the_copy_has_lost() {
    let site = Site::new();
    let (store, target) = (site.open(), site.beside("backup"));
    fill_to(&store, 50);
    store.cleanup(10).and_then(|()| store.compact()).unwrap();
    store.backup(&target).unwrap();
    for (path, _) in files(&target) {
        match path.extension().and_then(|ending| ending.to_str()) {
            Some("base" | "index") => fs::write(path, "cut").unwrap(),
            Some("pack") => fs::remove_file(path).unwrap(),
            _ => {}
        }
    }
    store.backup(&target).unwrap();
    assert_sound(&read_only(&target));
}

#[test]
fn a_repeated_backup_replaces_a_file_of_commits_that_is_cut_short() {
    let site = Site::new();
    let (store, target) = (site.open(), site.beside("backup"));
    fill_to(&store, 20);
    put(&store, "large", noise(1, 200_000));
    fill_to(&store, 40);
    store.close().unwrap();
    let store = read_only(&site.dir);
    store.backup(&target).unwrap();
    let whole = files(&target.join("updates"));
    assert!(whole.len() >= 3);
    for (path, len) in &whole {
        for cut in [0, len / 2, len - 1] {
            fs::File::options().write(true).open(path).unwrap().set_len(cut).unwrap();
            store.backup(&target).unwrap();
            assert_eq!(files(&target.join("updates")), whole);
            assert_sound(&read_only(&target));
        }
    }
}
