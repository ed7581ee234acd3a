//! `push`, `pull`, and a URL as the store.

use std::process::Child;
use std::thread;
use std::time::{Duration, Instant};

use varvemap::{Options, Store};

use crate::bucket::{Prefix, SECRET_KEY, Settings, set_variables, settings_for};
use crate::minio::Minio;
use crate::sandbox::{Outcome, Sandbox, assert_has};

/// A sandbox with the store `s`, whose commands say `URL` for a prefix.
struct Site {
    sandbox: Sandbox,
    url: String,
    settings: Settings,
    _prefix: Prefix,
}

struct Running(Child);

impl Site {
    fn new() -> Self {
        let prefix = Prefix::new();
        let (url, settings) = (prefix.url.clone(), prefix.settings.clone());
        Self { sandbox: Sandbox::with_ledger(), url, settings, _prefix: prefix }
    }

    fn command(&self, arguments: &str) -> std::process::Command {
        let mut command = self.sandbox.command(&arguments.replace("URL", &self.url));
        if !self.settings.is_empty() {
            set_variables(&mut command, &self.settings);
        }
        command
    }

    fn run(&self, arguments: &str) -> Outcome {
        Outcome::of(&mut self.command(arguments), b"")
    }

    fn start(&self, arguments: &str) -> Running {
        Running(self.command(arguments).spawn().unwrap())
    }

    /// Waits until the folder `copy` holds just the versions of `store`.
    #[track_caller]
    fn await_copy(&self, store: &Store) {
        let kept = |store: &Store| (store.oldest(), store.snapshot().info().unwrap().fingerprint);
        let (started, options) = (Instant::now(), Options::new().read_only(true));
        while !options.open(self.sandbox.path("copy")).is_ok_and(|copy| kept(&copy) == kept(store))
        {
            // This only turns a hang into a failure.
            assert!(started.elapsed() < Duration::from_secs(300), "the copy does not follow");
            thread::sleep(Duration::from_millis(20));
        }
    }
}

impl Running {
    /// Stops the command, and returns what it has said on standard error.
    fn stop(mut self) -> String {
        assert!(self.0.try_wait().unwrap().is_none(), "it has ended by itself");
        self.0.kill().unwrap();
        std::io::read_to_string(self.0.stderr.take().unwrap()).unwrap()
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        self.0.kill().ok();
        self.0.wait().ok();
    }
}

#[test]
fn a_pushed_store_is_pulled_and_read_in_place_as_it_was() {
    let site = Site::new();
    assert_eq!(site.run("push s URL").ok(), "pushed up to version 5\n");
    assert_eq!(site.run("pull URL copy").ok(), "pulled up to version 5\n");
    for command in [
        "dump STORE",
        "get STORE alice --at tag:first",
        "scan STORE",
        "log STORE --json",
        "show STORE 2",
        "keyspaces STORE",
        "history STORE alice",
        "diff STORE 1",
    ] {
        let expected = site.run(&command.replace("STORE", "s")).ok();
        assert_eq!(site.run(&command.replace("STORE", "copy")).ok(), expected);
        assert_eq!(site.run(&command.replace("STORE", "URL")).ok(), expected);
    }
    assert_has(&site.run("info URL").ok(), &["head       5"]);
    assert_has(&site.run("verify URL").ok(), &["no damage"]);
    site.run("backup URL backup").ok();
    site.run("fork URL 2 fork").ok();
    assert_eq!(
        (site.sandbox.versions("backup"), site.sandbox.versions("fork")),
        (vec![5, 2, 1], vec![2, 1])
    );
    assert!(site.sandbox.path("cache/varvemap").read_dir().unwrap().next().is_some());
}

#[test]
fn a_failover_moves_the_right_to_push() {
    let site = Site::new();
    site.run("push s URL").ok();
    site.run("pull URL copy").ok();
    site.run("put copy dave 1").ok();
    site.run("pull URL copy").fails(&["written to"]);
    site.run("push copy URL").fails(&["does not own", "take it over"]);
    assert_has(&site.run("push copy URL --take-over").ok(), &["took over", "version 6"]);
    site.run("push s URL").fails(&["does not own"]);
    site.run("push s URL --follow").fails(&["does not own"]);
    assert_eq!(site.run("get URL dave").ok(), "1");
}

#[test]
fn mistakes_are_named_and_leave_no_folder() {
    let site = Site::new();
    site.run("pull URL copy").fails(&["not a varvemap store"]);
    site.run("get URL alice").fails(&["not a varvemap store"]);
    site.run("push missing URL").fails(&["missing", "not a varvemap store"]);
    site.run("push s elsewhere").fails(&["no scheme", "file:///folder"]);
    site.run("scan gs://bucket").fails(&["unknown scheme"]);
    for command in [
        "push s s3://a:SECRET@bucket",
        "get s3://a:SECRET@bucket k",
        "put s3://a:SECRET@bucket k v",
    ] {
        let outcome = site.run(&command.replace("SECRET", SECRET_KEY));
        outcome.exits(2);
        assert!(!outcome.stderr.contains(SECRET_KEY), "{}", outcome.stderr);
    }
    assert!(!site.sandbox.path("copy").exists() && !site.sandbox.path("elsewhere").exists());
}

#[test]
fn verify_finds_damage_that_the_cache_would_hide() {
    let sandbox = Sandbox::new();
    let url = format!("file://{}", sandbox.path("bucket").display());
    sandbox.pipe("put s key --create", vec![7; 100_000]).ok();
    sandbox.run(&format!("push s {url}")).ok();
    sandbox.run(&format!("get {url} key")).ok();
    let objects = sandbox.path("bucket/data").read_dir().unwrap().map(|it| it.unwrap().path());
    let largest = objects.max_by_key(|path| path.metadata().unwrap().len()).unwrap();
    let mut bytes = std::fs::read(&largest).unwrap();
    bytes[50_000] ^= 1;
    std::fs::write(&largest, bytes).unwrap();
    let name = largest.file_name().unwrap().to_str().unwrap();
    assert_has(&sandbox.run(&format!("verify {url}")).exits(1), &[name]);
}

#[test]
fn following_carries_commits_rollbacks_and_cleanups_to_a_copy() {
    let site = Site::new();
    let store = Store::open(site.sandbox.path("s")).unwrap();
    let (pull, push) = (site.start("pull URL copy --follow"), site.start("push s URL --follow"));
    site.await_copy(&store);
    store.put("dave", "1").unwrap();
    site.await_copy(&store);
    store.rollback(2).unwrap();
    store.put("erin", "2").unwrap();
    site.await_copy(&store);
    store.cleanup(2).unwrap();
    site.await_copy(&store);
    assert_eq!(push.stop(), "");
    pull.stop();
}

#[test]
#[ignore = "needs `minio`; `.ci/remote` runs it"]
fn following_outlives_a_restart_of_the_server() {
    let mut site = Site::new();
    let mut server = Minio::start(&site.sandbox.path("server")).unwrap();
    (site.url, site.settings) = ("s3://varvemap/ledger".into(), settings_for(server.port));
    let store = Store::open(site.sandbox.path("s")).unwrap();
    site.run("push s URL").ok();
    let followers =
        ["pull URL copy --follow", "push s URL --follow", "watch URL"].map(|it| site.start(it));
    site.await_copy(&store);
    store.put("dave", "1").unwrap();
    site.await_copy(&store);

    server.kill();
    store.rollback(2).unwrap();
    store.put("erin", "2").unwrap();
    // The followers have run out of retries too, by the time that two more commands have.
    site.run("push s URL").fails(&["s3://varvemap/ledger"]);
    site.run("get URL alice").fails(&["s3://varvemap/ledger"]);
    server.resume().unwrap();
    site.await_copy(&store);
    for follower in followers {
        assert_has(&follower.stop(), &["trying again"]);
    }

    site.settings.push(("secret_access_key", "wrong-secret".into()));
    site.run("push s URL --follow").fails(&["403"]);
}
