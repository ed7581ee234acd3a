//! The last release and this one, side by side on one store.

use std::io::{BufRead, BufReader, Lines, Write};
use std::path::Path;
use std::process::{Child, ChildStdout, Command, Stdio};

use super::pins::{assert_space_returns, assert_values, delete_everything};
use crate::folder::Picture;
use crate::support::*;

/// `tests/released/peer.rs`, built on the release.
struct Released {
    process: Child,
    answers: Lines<BufReader<ChildStdout>>,
}

impl Released {
    fn start(dir: &Path) -> Self {
        let program = std::env::var_os("VARVEMAP_RELEASED").expect("run this by `.ci/hosts`");
        let mut command = Command::new(program);
        let mut process =
            command.arg(dir).stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
        let answers = BufReader::new(process.stdout.take().unwrap()).lines();
        Self { process, answers }
    }

    #[track_caller]
    fn ask(&mut self, request: &str) -> String {
        writeln!(self.process.stdin.as_ref().unwrap(), "{request}").unwrap();
        self.answers.next().expect("the release has ended").unwrap()
    }

    #[track_caller]
    fn tell(&mut self, request: &str) {
        assert_eq!(self.ask(request), "ok");
    }
}

impl Drop for Released {
    fn drop(&mut self) {
        let _ = self.process.kill();
        let _ = self.process.wait();
    }
}

#[test]
#[ignore = "it needs a program that is built on the last release"]
fn a_reader_of_the_release_keeps_its_files_beside_this_writer() {
    let site = Site::new();
    let mut released = Released::start(&site.dir);
    ["open", "write values", "close", "open read-only"]
        .into_iter()
        .for_each(|request| released.tell(request));
    let store = site.open();
    delete_everything(&store);
    let store = site.reopen(store);
    store.compact().unwrap();
    released.tell("check values");
    released.tell("close");
    assert_space_returns(&site.dir);
}

#[test]
#[ignore = "it needs a program that is built on the last release"]
fn this_reader_keeps_its_files_beside_a_writer_of_the_release() {
    let site = Site::new();
    let mut released = Released::start(&site.dir);
    ["open", "write values"].into_iter().for_each(|request| released.tell(request));
    let reader = read_only(&site.dir);
    let snapshot = reader.snapshot();
    released.tell("delete everything");
    assert_eq!(reader.refresh().unwrap(), snapshot.version() + 1);
    assert_values(&snapshot);
    drop(snapshot);
    assert_space_returns(&site.dir);
}

#[test]
#[ignore = "it needs a program that is built on the last release"]
fn writers_of_the_release_and_of_this_version_lock_each_other_out() {
    let site = Site::new();
    let mut released = Released::start(&site.dir);
    released.tell("open");
    assert_fails!(deferred().open(&site.dir), varvemap::Error::Locked { .. });
    released.tell("close");
    let _store = site.open();
    assert!(released.ask("open").contains("already open for writing"));
}

#[test]
#[ignore = "it needs a program that is built on the last release"]
fn the_release_refuses_a_store_that_this_version_has_written_to_and_changes_nothing() {
    for is_upgraded in [false, true] {
        let site = Site::new();
        let mut released = Released::start(&site.dir);
        if is_upgraded {
            ["open", "write values", "close"].into_iter().for_each(|it| released.tell(it));
        }
        let store = site.open();
        put(&store, "key", "value");
        store.close().unwrap();
        let before = Picture::aged(&site.dir);
        for request in ["open", "open read-only"] {
            assert!(released.ask(request).contains("open it with a newer release"));
        }
        assert_eq!(Picture::of(&site.dir), before);
    }
}
