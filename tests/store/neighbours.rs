//! Other writers, and whatever else a program, a user or a desktop does around the folder.

use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::{env, fs, thread};

use varvemap::{Error, Store};

use crate::child::{self, Child, say};
use crate::folder::{entries, files};
use crate::ledger::Ledger;
use crate::support::*;

/// Commits, rolls back, cleans up and compacts, and checks the result.
#[track_caller]
fn work(store: &Store, ledger: &mut Ledger) {
    ledger.take(80).for_each(|step| step.apply(store));
    store.compact().unwrap();
    assert!(ledger.is_in(store));
    assert_sound(store);
}

fn folders(dir: &Path) -> Vec<PathBuf> {
    let folders = entries(dir).into_iter().filter(|(_, metadata)| metadata.is_dir());
    folders.map(|(path, _)| path).chain([dir.into()]).collect()
}

#[test]
fn a_second_writer_in_this_process_is_locked_out() {
    let site = Site::new();
    let store = site.open();
    let mut bulk = store.bulk().unwrap();
    bulk.put("big", noise(1, 6 << 20)).unwrap();
    for _ in 0..2 {
        assert_fails!(Store::open(&site.dir), Error::Locked { path, .. } if path == site.dir);
        assert_fails!(Store::open(site.dir.join("../store")), Error::Locked { .. });
        read_only(&site.dir).close().unwrap();
    }
    assert_eq!(bulk.commit().unwrap(), 1);

    let (clone, snapshot) = (store.clone(), store.snapshot());
    drop(store);
    assert_fails!(Store::open(&site.dir), Error::Locked { .. });
    drop(clone);
    assert_eq!(site.open().head(), snapshot.version());
}

#[test]
fn a_writer_in_another_process_locks_this_one_out_until_it_dies() {
    child::role(|dir, _| {
        let store = Store::open(dir).unwrap();
        put(&store, "k", "v");
        // With some kinds of lock, closing any descriptor of the file would let go of it.
        assert_fails!(Store::open(dir), Error::Locked { .. });
        files(dir).keys().for_each(|file| drop(fs::read(file)));
        say("open");
        child::stay();
    });
    let site = Site::new();
    let writer = Child::start(&site.dir, 0);
    writer.hear();
    assert_fails!(Store::open(&site.dir), Error::Locked { .. });
    writer.kill();
    assert_eq!(site.open().head(), 1);
}

#[test]
fn the_lock_is_given_back_while_other_threads_start_programs() {
    let site = Site::new();
    let done = AtomicBool::new(false);
    thread::scope(|scope| {
        // Between its fork and its exec, a child shares every descriptor of this process.
        scope.spawn(|| {
            while !done.load(SeqCst) {
                let mut program = Command::new(env::current_exe().unwrap());
                assert!(program.arg("--list").stdout(Stdio::null()).status().unwrap().success());
            }
        });
        let opener = scope.spawn(|| {
            for version in 1..=40 {
                assert_eq!(put(&site.open(), "k", "v"), version);
            }
        });
        let opened = opener.join();
        done.store(true, SeqCst);
        opened.unwrap();
    });
}

#[test]
fn files_that_the_store_did_not_make_are_left_alone() {
    let site = Site::new();
    let (store, mut ledger) = (site.open(), Ledger::new(7));
    work(&store, &mut ledger);

    // The background work could remove an empty folder before it gets its files.
    store.close().unwrap();
    let mut theirs = Vec::new();
    for folder in folders(&site.dir) {
        let names = [".DS_Store", "Thumbs.db", "notes.txt", "7", "@eaDir/thumbnail", "café 1.tmp"];
        theirs.extend(names.map(|name| folder.join(name)));
    }
    for file in files(&site.dir).into_keys() {
        let name = file.file_name().unwrap().to_str().unwrap();
        let copies = [format!("._{name}"), format!("{name}.bak"), format!("{name} (copy)")];
        theirs.extend(copies.map(|copy| file.with_file_name(copy)));
    }
    #[cfg(target_os = "linux")]
    theirs.push(
        site.dir.join(<std::ffi::OsStr as std::os::unix::ffi::OsStrExt>::from_bytes(b"tmp/\xff")),
    );
    for file in &theirs {
        fs::create_dir_all(file.parent().unwrap()).unwrap();
        fs::write(file, "mine").unwrap();
    }

    let store = site.open();
    work(&store, &mut ledger);
    store.cleanup(store.head()).unwrap();
    store.compact().unwrap();
    let store = site.reopen(store);
    assert!(rows(&store.snapshot()) == *ledger.head());
    assert_sound(&store);
    store.close().unwrap();
    for file in &theirs {
        assert_eq!(fs::read(file).ok(), Some(b"mine".into()), "{}", file.display());
    }
}

#[test]
fn a_store_opened_by_a_relative_path_survives_a_change_of_directory() {
    child::alone(|dir| {
        env::set_current_dir(dir).unwrap();
        let (store, mut ledger) = (deferred().open("store").unwrap(), Ledger::new(8));
        fs::create_dir("elsewhere").unwrap();
        env::set_current_dir("elsewhere").unwrap();
        work(&store, &mut ledger);
        store.close().unwrap();
        assert!(entries(&dir.join("elsewhere")).is_empty());
        assert!(ledger.is_in(&read_only(&dir.join("store"))));
    });
}

#[cfg(unix)]
#[test]
fn a_store_follows_its_folder_and_leaves_the_one_that_takes_its_place_alone() {
    let site = Site::new();
    let (store, mut ledger) = (site.open(), Ledger::new(9));
    work(&store, &mut ledger);
    fs::rename(&site.dir, site.beside("moved")).unwrap();
    let (newcomer, mut other) = (site.open(), Ledger::new(10));
    work(&newcomer, &mut other);
    newcomer.close().unwrap();
    let before = crate::folder::Picture::aged(&site.dir);

    work(&store, &mut ledger);
    store.close().unwrap();
    assert_eq!(crate::folder::Picture::of(&site.dir), before);
    assert!(ledger.is_in(&read_only(&site.beside("moved"))));
}

/// Removes what a tidying tool would: empty files, empty folders and temporary files.
fn tidy(dir: &Path) {
    for (file, len) in files(dir) {
        if len == 0 || file.ends_with("RESERVE") {
            let _ = fs::remove_file(file);
        }
    }
    let _ = fs::remove_dir_all(dir.join("tmp"));
    folders(dir).iter().rev().for_each(|folder| drop(fs::remove_dir(folder)));
}

#[test]
fn a_closed_store_needs_no_empty_file_or_folder() {
    let site = Site::new();
    site.open().close().unwrap();
    let mut ledger = Ledger::new(11);
    for _ in 0..2 {
        tidy(&site.dir);
        assert!(ledger.is_in(&read_only(&site.dir)));
        work(&site.open(), &mut ledger);
    }
}

#[test]
fn an_open_store_works_on_when_empty_files_and_folders_are_tidied_away() {
    let site = Site::new();
    let (store, mut ledger) = (site.open(), Ledger::new(12));
    for _ in 0..2 {
        store.compact().unwrap();
        tidy(&site.dir);
        work(&store, &mut ledger);
    }
    assert!(ledger.is_in(&site.reopen(store)));
}

#[test]
fn a_plain_copy_of_a_closed_store_is_a_store_of_its_own() {
    let site = Site::new();
    let mut ledger = Ledger::new(13);
    work(&site.open(), &mut ledger);
    let copy = site.beside("copy");
    for file in files(&site.dir).into_keys() {
        let target = copy.join(file.strip_prefix(&site.dir).unwrap());
        fs::create_dir_all(target.parent().unwrap()).unwrap();
        fs::copy(file, target).unwrap();
    }

    // Copying parts files that were one file under two names, which a reader's lock may rely on.
    let (reader, before) = (read_only(&copy), ledger.clone());
    let store = deferred().open(&copy).unwrap();
    work(&store, &mut ledger);
    store.cleanup(store.head()).unwrap();
    store.compact().unwrap();
    assert!(before.is_in(&reader) && before.is_in(&site.open()));
}

#[test]
fn a_panic_in_the_programs_own_code_does_not_stop_the_store() {
    struct Panicking;
    impl std::io::Read for Panicking {
        fn read(&mut self, _: &mut [u8]) -> std::io::Result<usize> {
            std::panic::resume_unwind(Box::new("a bug in the program"))
        }
    }
    let site = Site::new();
    let store = site.open();
    let mut bulk = store.bulk().unwrap();
    let loader = thread::scope(|scope| scope.spawn(|| bulk.put_reader("k", Panicking)).join());
    assert!(loader.is_err());
    drop(bulk);
    work(&store, &mut Ledger::new(14));
}
