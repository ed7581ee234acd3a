//! The commands that discard versions leave a smaller folder, though they do not stay running.

use std::fs;
use std::path::Path;

use varvemap::Store;

use crate::sandbox::{Sandbox, assert_has, wide_rows};

/// Eight versions, each of which rewrites the same megabyte.
fn rewrites() -> String {
    (1..=8).map(|version| wide_rows(&format!("\"version\":{version},"), 1_000)).collect()
}

fn with_rewrites() -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.pipe("load s", rewrites()).ok();
    assert!(bytes_under(&sandbox.path("s")) > 8_000_000);
    sandbox
}

fn bytes_under(path: &Path) -> u64 {
    match fs::read_dir(path) {
        Ok(entries) => entries.map(|entry| bytes_under(&entry.unwrap().path())).sum(),
        Err(_) => fs::metadata(path).unwrap().len(),
    }
}

/// Two versions and the reserve are left, and the state is whole.
#[track_caller]
fn assert_small(sandbox: &Sandbox, versions: [u64; 2]) {
    let bytes = bytes_under(&sandbox.path("s"));
    assert!(bytes < 3_500_000, "{bytes} bytes");
    assert_eq!(sandbox.versions("s"), versions);
    let state: String = (0..1_000).map(|n| format!("{n:05}\t{n:01000}\n")).collect();
    assert!(sandbox.run("scan s").ok() == state);
}

#[test]
fn cleanup_gives_the_space_back() {
    let sandbox = with_rewrites();
    assert_has(&sandbox.run("cleanup s 7 --yes").ok(), &["6 versions", "MiB to "]);
    assert_small(&sandbox, [8, 7]);
}

#[test]
fn rollback_gives_the_space_back() {
    let sandbox = with_rewrites();
    sandbox.run("rollback s 2 --yes").ok();
    assert_small(&sandbox, [2, 1]);
}

#[test]
fn load_with_keep_gives_the_space_back() {
    let sandbox = Sandbox::new();
    sandbox.pipe("load s --keep 2", rewrites()).ok();
    assert_small(&sandbox, [8, 7]);
}

#[test]
fn load_with_keep_gives_back_the_space_of_an_earlier_load() {
    let sandbox = with_rewrites();
    sandbox.pipe("load s --keep 2 --resume", rewrites()).ok();
    assert_small(&sandbox, [8, 7]);
}

#[test]
fn compact_gives_back_the_space_that_a_program_left() {
    let sandbox = with_rewrites();
    let store = Store::open(sandbox.path("s")).unwrap();
    // The snapshot keeps the program's own background work from freeing anything.
    let held = store.snapshot_at(1).unwrap();
    store.cleanup(7).unwrap();
    store.close().unwrap();
    drop((held, store));
    assert!(bytes_under(&sandbox.path("s")) > 8_000_000);
    assert_has(&sandbox.run("compact s").ok(), &["compacted"]);
    assert_small(&sandbox, [8, 7]);
}
