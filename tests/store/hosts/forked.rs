//! A process that forks while it has a store open.

use std::io::{Read, Write, pipe};
use std::time::Duration;

use varvemap::{Batch, Error, Io, Store};

use super::raw::{exit_after, forbid, fork};
use crate::child::alone;
use crate::support::*;

/// Every call by which the store changes a file, a folder or a lock that it already has.
const CHANGES: [libc::c_long; 9] = [
    libc::SYS_pwrite64,
    libc::SYS_ftruncate,
    libc::SYS_fsync,
    libc::SYS_fdatasync,
    libc::SYS_unlinkat,
    libc::SYS_renameat,
    libc::SYS_linkat,
    libc::SYS_mkdirat,
    libc::SYS_flock,
];

#[track_caller]
fn assert_refused<T: std::fmt::Debug>(result: varvemap::Result<T>) {
    assert_fails!(result, Error::InvalidInput { detail, .. } if detail.contains("forked"));
}

#[test]
fn a_forked_child_cannot_write_and_leaves_its_parents_files_and_locks_alone() {
    alone(|dir| {
        let store = deferred().open(dir).unwrap();
        fill_to(&store, 20);
        let (reader, snapshot) = (read_only(dir), store.snapshot());
        let [mut first, mut second] = [(); 2].map(|()| store.bulk().unwrap());
        first.put("first", noise(1, 9 << 20)).unwrap();
        second.put("second", noise(2, 9 << 20)).unwrap();

        let Some(child) = fork() else {
            exit_after(|| {
                forbid(&CHANGES);
                assert_refused(store.commit(Batch::new().put("child", "1")));
                assert_refused(store.bulk());
                assert_refused(first.put("child", noise(3, 9 << 20)));
                assert_refused(first.commit());
                assert_refused(store.sync());
                assert_refused(store.rollback(1));
                assert_refused(store.cleanup(2));
                assert_refused(store.compact());
                assert_refused(store.refresh());
                assert_refused(store.wait_for_change(&snapshot, Duration::MAX));
                assert_refused(store.backup(dir.join("backup")));
                assert_refused(store.fork(1, dir.join("fork")));
                assert_eq!((store.stats().versions, rows(&snapshot).len()), (20, 20));
                store.close().and(reader.close()).unwrap();
                drop((second, snapshot, reader, store));
            })
        };
        child.succeeds();

        assert_fails!(Store::open(dir), Error::Locked { .. });
        assert_eq!((first.commit().unwrap(), second.commit().unwrap()), (21, 22));
        assert!(store.get("second").unwrap().unwrap() == noise(2, 9 << 20));
        assert_sound(&store);
    });
}

#[test]
fn a_child_that_is_forked_in_the_middle_of_commits_and_merges_never_hangs() {
    alone(|dir| {
        let store = deferred().open(dir).unwrap();
        let (writer, reader) = (store.clone(), read_only(dir));
        let follower = reader.clone();
        let threads = [
            std::thread::spawn(move || while writer.commit(Batch::new().put("k", "v")).is_ok() {}),
            std::thread::spawn(move || while follower.refresh().is_ok() {}),
        ];
        for _ in 0..50 {
            let Some(child) = fork() else {
                exit_after(|| {
                    assert_refused(store.commit(&Batch::new()));
                    store.close().and(reader.close()).unwrap();
                })
            };
            child.succeeds();
        }
        store.close().and(reader.close()).unwrap();
        threads.into_iter().for_each(|thread| thread.join().unwrap());
    });
}

#[test]
fn the_writers_lock_ends_with_its_process_although_a_forked_child_lives_on() {
    alone(|dir| {
        let ((mut started, mut start), (mut ended, end)) = (pipe().unwrap(), pipe().unwrap());
        let Some(writer) = fork() else {
            exit_after(|| {
                drop(end);
                let store = Store::open(dir).unwrap();
                put(&store, "k", "v");
                if fork().is_none() {
                    exit_after(|| {
                        start.write_all(b"!").unwrap();
                        assert_eq!(ended.read(&mut [0]).unwrap(), 0);
                    });
                }
                std::mem::forget(store);
            })
        };
        drop(start);
        writer.succeeds();
        started.read_exact(&mut [0]).unwrap();
        assert_eq!(put(&Store::open(dir).unwrap(), "k", "w"), 2);
    });
}

#[test]
fn a_forked_child_follows_with_an_inherited_reader_and_writes_with_a_handle_of_its_own() {
    alone(|dir| {
        fill_to(&deferred().open(dir).unwrap(), 20);
        let reader = deferred().read_only(true).io(Io::Pread).open(dir).unwrap();
        let Some(child) = fork() else {
            exit_after(|| {
                let store = deferred().open(dir).unwrap();
                store.cleanup(store.commit(Batch::new().delete_range(..)).unwrap()).unwrap();
                assert_eq!(reader.refresh().unwrap(), 21);
                drop(reader);
                store.compact().and(store.close()).unwrap();
            })
        };
        child.succeeds();
        // The child let go of its copy of the pin, and not of this one.
        assert_eq!(rows(&reader.snapshot()).len(), 20);
        assert_sound(&reader);
    });
}
