//! `watch`, beside a writer in the test's own process.

use std::io::{BufRead, BufReader};
use std::process::Child;
use std::sync::mpsc::{self, Receiver};
use std::thread;
use std::time::Duration;

use varvemap::{Batch, Store};

use crate::sandbox::{Sandbox, assert_has};

struct Watch {
    child: Child,
    lines: Receiver<String>,
}

impl Watch {
    /// Returns once the command has taken its starting point.
    fn start(sandbox: &Sandbox, arguments: &str) -> Self {
        let mut child = sandbox.command(arguments).spawn().unwrap();
        let mut greeting = String::new();
        let mut stderr = BufReader::new(child.stderr.take().unwrap());
        stderr.read_line(&mut greeting).unwrap();
        let stdout = BufReader::new(child.stdout.take().unwrap());
        let (sender, lines) = mpsc::channel();
        thread::spawn(move || {
            let mut lines = stdout.lines().map_while(Result::ok);
            lines.try_for_each(|line| sender.send(line))
        });
        let watch = Self { child, lines };
        assert_has(&greeting, &["watching"]);
        watch
    }

    /// Expects the next lines to start with these. The timeout only keeps a failure from hanging.
    #[track_caller]
    fn prints(&self, starts: &[&str]) {
        for start in starts {
            let line = self.lines.recv_timeout(Duration::from_secs(60)).unwrap();
            assert!(line.starts_with(start), "{line:?} is not {start:?}");
        }
    }
}

impl Drop for Watch {
    fn drop(&mut self) {
        self.child.kill().ok();
        self.child.wait().ok();
    }
}

#[test]
fn watch_prints_every_version_and_rollback() {
    let sandbox = Sandbox::with_ledger();
    let store = Store::open(sandbox.path("s")).unwrap();
    let watch = Watch::start(&sandbox, "watch s");

    store.commit(Batch::new().put("dave", "1")).unwrap();
    store.commit(Batch::new().put("dave", "2")).unwrap();
    watch.prints(&["version 6 ", "added\tdave\t1", "version 7 ", "changed\tdave\t1\t2"]);

    // The id 7 is used again, most likely before the command has seen it go.
    store.rollback(6).unwrap();
    store.commit(Batch::new().put("dave", "3")).unwrap();
    watch.prints(&["rollback to version 6", "changed\tdave\t2\t1"]);
    watch.prints(&["version 7 ", "changed\tdave\t1\t3"]);

    store.rollback(2).unwrap();
    watch.prints(&["rollback to version 2", "removed\tcarol", "removed\tdave"]);
}

#[test]
fn watch_follows_a_store_from_empty_to_empty_as_json() {
    let sandbox = Sandbox::new();
    let store = Store::open(sandbox.path("s")).unwrap();
    let watch = Watch::start(&sandbox, "watch s --json");

    let mut batch = Batch::new();
    batch.set_tag("one").keyspace("users").put("a", "1");
    store.commit(&batch).unwrap();
    watch.prints(&[
        r#"{"version":1,"tag":"one","time":"#,
        r#"{"version":1,"keyspace":"users","key":"a","value":"1"}"#,
    ]);

    store.rollback(0).unwrap();
    watch.prints(&[
        r#"{"version":0,"op":"rollback"}"#,
        r#"{"version":0,"keyspace":"users","key":"a","value":null,"old":"1"}"#,
    ]);

    store.commit(Batch::new().set_version(0).put("b", "2")).unwrap();
    watch.prints(&[r#"{"version":0,"time":"#, r#"{"version":0,"key":"b""#]);
}
