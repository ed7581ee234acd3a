//! `verify`, `info`, `backup`, `fork`, `repair` and `inspect`.

use std::fs;
use std::path::PathBuf;

use crate::sandbox::{LEDGER, Outcome, Sandbox, assert_has, find_on_disk, flip};

const MARKER: &str = "a-value-to-find-on-disk";

/// The ledger and a version 6 that sets `marked`; and the file that holds that value, and where.
fn marked_store() -> (Sandbox, PathBuf, usize) {
    let sandbox = Sandbox::with_ledger();
    sandbox.run(&format!("put s marked {MARKER}")).ok();
    let (file, at) = find_on_disk(&sandbox.path("s"), MARKER).unwrap();
    (sandbox, file, at)
}

#[test]
fn verify_says_no_to_damage_and_reads_fail_on_it() {
    let (sandbox, file, at) = marked_store();
    assert_has(&sandbox.run("verify s").ok(), &["no damage"]);
    assert_eq!(sandbox.run("verify s --json").ok(), "");
    flip(&file, at);
    let name = file.file_name().unwrap().to_str().unwrap();
    assert_has(&sandbox.run("verify s").exits(1), &[name, "repair"]);
    assert_has(&sandbox.run("verify s --json").exits(1), &["{\"problem\":", name]);
    for command in ["get s marked", "scan s", "dump s"] {
        sandbox.run(command).fails(&[name]);
    }
}

#[test]
fn verify_says_no_to_a_missing_file() {
    let (sandbox, file, _) = marked_store();
    fs::remove_file(&file).unwrap();
    let name = file.file_name().unwrap().to_str().unwrap();
    assert_has(&sandbox.run("verify s").exits(1), &[name]);
}

#[test]
fn repair_salvages_into_a_new_folder_and_lists_the_loss() {
    let (sandbox, file, at) = marked_store();
    flip(&file, at);
    let name = file.file_name().unwrap().to_str().unwrap();
    assert_has(&sandbox.run("repair s saved").ok(), &[name]);
    sandbox.run("verify saved").ok();
    assert_eq!(sandbox.run("scan saved").ok(), "alice\t7\ncarol\t3\n");
    sandbox.run("verify s").exits(1);
    assert_has(&sandbox.run("repair s strictly --strict").exits(1), &[name]);
    assert_eq!(sandbox.run("dump strictly").ok(), sandbox.run("dump saved").ok());
}

#[test]
fn a_strict_repair_succeeds_if_nothing_was_lost() {
    let sandbox = Sandbox::with_ledger();
    assert_has(&sandbox.run("repair s sound --strict").ok(), &["0 problems"]);
    flip(&sandbox.path("s/MANIFEST"), 30);
    assert_has(&sandbox.run("repair s saved --strict").ok(), &["MANIFEST"]);
    assert_eq!(sandbox.run("dump saved").ok(), LEDGER);
}

#[test]
fn info_gives_the_figures_and_the_drawing() {
    let sandbox = Sandbox::with_ledger();
    let store = varvemap::Options::new().read_only(true).open(sandbox.path("s"));
    let drawing = store.unwrap().describe().unwrap();
    let parts = ["head       5", "versions   3", "'users'", drawing.trim_end()];
    assert_has(&sandbox.run("info s").ok(), &parts);
    let info = &sandbox.run("info s --json").json()[0];
    assert_eq!([&info["head"], &info["oldest"], &info["versions"]], [5, 0, 3]);
}

#[test]
fn backup_makes_a_copy_and_brings_it_up_to_date() {
    let sandbox = Sandbox::with_ledger();
    assert_has(&sandbox.run("backup s copy").ok(), &["version 5"]);
    assert_eq!(sandbox.run("dump copy").ok(), LEDGER);
    sandbox.run("put s k v").ok();
    sandbox.run("backup s copy").ok();
    assert_eq!(sandbox.run("get copy k").ok(), "v");
    sandbox.run("put other k v --create").ok();
    sandbox.run("backup s other").fails(&["other"]);
}

#[test]
fn fork_makes_an_independent_store() {
    let sandbox = Sandbox::with_ledger();
    sandbox.run("fork s tag:first branch").ok();
    sandbox.run("put branch bob 6").ok();
    assert_eq!(sandbox.run("scan branch").ok(), "alice\t10\nbob\t6\n");
    assert_eq!(sandbox.run("dump s").ok(), LEDGER);
    sandbox.run("fork s 2 branch").fails(&["branch"]);
}

#[test]
fn inspect_shows_a_files_rows_and_refuses_other_files() {
    let (sandbox, file, _) = marked_store();
    let shown = Outcome::of(sandbox.command("inspect").arg(file), b"").ok();
    assert_has(&shown, &["marked"]);
    for content in [LEDGER, "short", ""] {
        sandbox.write("notes.index", content);
        let outcome = sandbox.run("inspect notes.index");
        outcome.fails(&["notes.index is not a varvemap file"]);
        assert!(!outcome.stderr.contains("damaged"));
    }
}

#[test]
fn inspect_calls_a_stores_own_file_damaged_even_if_little_is_left_of_it() {
    let sandbox = Sandbox::with_ledger();
    sandbox.write("copied", &fs::read(sandbox.path("s/MANIFEST")).unwrap()[..20]);
    sandbox.run("inspect copied").fails(&["damaged"]);
    sandbox.write("s/MANIFEST", "");
    sandbox.run("inspect s/MANIFEST").fails(&["damaged"]);
}
