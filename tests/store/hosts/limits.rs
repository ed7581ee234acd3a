//! A process with little address space, few descriptors, or a filter on its system calls.

use std::fs;

use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use varvemap::Io;

use super::{raw, use_every_kind_of_file};
use crate::child::alone;
use crate::ledger::Ledger;
use crate::support::*;

const MIB: usize = 1 << 20;

fn limit(resource: Resource, to: u64) {
    setrlimit(resource, Rlimit { current: Some(to), ..getrlimit(resource) }).unwrap();
}

/// A field of a `stat` file in `/proc`, counted from 1 as its manual page does.
fn stat_field(path: impl AsRef<std::path::Path>, field: usize) -> i64 {
    let stat = fs::read_to_string(path).unwrap();
    stat.rsplit_once(") ").unwrap().1.split(' ').nth(field - 3).unwrap().parse().unwrap()
}

#[test]
fn mappings_leave_room_for_the_heap_under_a_limit_on_the_address_space() {
    alone(|dir| {
        let store = deferred().open(dir).unwrap();
        for key in 0..40 {
            put(&store, [key], noise(key.into(), MIB));
        }
        store.close().unwrap();
        drop(store);
        limit(Resource::As, stat_field("/proc/self/stat", 23) as u64 + 160 * MIB as u64);

        // Each handle maps the files for itself, so together they read more than the limit.
        let readers = [(); 6].map(|()| read_only(dir));
        for (reader, key) in readers.iter().flat_map(|reader| (0..40).map(move |key| (reader, key)))
        {
            assert!(reader.get([key]).unwrap().unwrap() == noise(key.into(), MIB));
        }
        assert!(fs::read_to_string("/proc/self/maps").unwrap().contains("/updates/"));
        let mut heap = Vec::<u8>::new();
        heap.try_reserve_exact(90 * MIB).unwrap();
        std::hint::black_box(heap);
    });
}

#[test]
fn open_files_leave_descriptors_over_under_a_low_limit() {
    alone(|dir| {
        limit(Resource::Nofile, 48);
        let store = deferred().io(Io::Pread).open(dir).unwrap();
        for key in 0..100 {
            put(&store, [key], noise(key.into(), 100_000));
        }
        store.compact().unwrap();
        assert_eq!(rows(&store.snapshot()).len(), 100);
        let _programs_own = [(); 12].map(|()| fs::File::open(dir).unwrap());
        store.cleanup(100).and_then(|()| store.compact()).unwrap();
        assert_sound(&store);
    });
}

#[test]
fn merges_run_at_the_priority_of_commits_and_within_a_services_sandbox() {
    alone(|dir| {
        // What systemd's `SystemCallFilter=~@resources @privileged` takes from a service.
        raw::forbid(&[
            libc::SYS_setpriority,
            libc::SYS_ioprio_set,
            libc::SYS_sched_setaffinity,
            libc::SYS_sched_setattr,
            libc::SYS_sched_setparam,
            libc::SYS_sched_setscheduler,
            libc::SYS_mbind,
            libc::SYS_set_mempolicy,
            libc::SYS_fchown,
            libc::SYS_fchownat,
        ]);
        let store = deferred().open(dir.join("store")).unwrap();
        use_every_kind_of_file(&store, &mut Ledger::new(21));
        store.backup(dir.join("backup")).unwrap();

        let nice = |task: fs::DirEntry| stat_field(task.path().join("stat"), 19);
        let all = Vec::from_iter(fs::read_dir("/proc/self/task").unwrap().flatten().map(nice));
        assert!(all.len() > 3 && all.iter().all(|nice| *nice == all[0]), "{all:?}");
    });
}
