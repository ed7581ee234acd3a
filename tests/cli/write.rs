//! `put`, `delete`, `rollback` and `cleanup`.

use crate::sandbox::{LEDGER, Sandbox, assert_has};

#[test]
fn put_and_delete_are_one_commit_each() {
    let sandbox = Sandbox::with_ledger();
    assert_has(&sandbox.run("put s dave -4").ok(), &["version 6"]);
    sandbox.run("put s 6b 00Ff --hex --keyspace raw --version 9 --tag nine").ok();
    sandbox.run("delete s k --keyspace raw --version 20 --tag gone").ok();
    sandbox.run("delete s 616c696365 --hex").ok();
    assert_eq!(sandbox.versions("s"), [21, 20, 9, 6, 5, 2, 1]);
    assert_eq!(sandbox.run("scan s").ok(), "carol\t3\ndave\t-4\n");
    let raw = |tag| sandbox.run(&format!("scan s --keyspace raw --hex --at tag:{tag}")).ok();
    assert_eq!([raw("nine"), raw("gone")], ["6b\t00ff\n", ""]);
}

#[test]
fn put_streams_standard_input_and_get_streams_it_back() {
    let sandbox = Sandbox::new();
    let mut value = vec![0; 3 << 20];
    fastrand::Rng::with_seed(3).fill(&mut value);
    value.push(0xe2);
    let put = "put s k --create --keyspace files --version 4 --tag four";
    sandbox.pipe(put, &value).ok();
    assert_eq!(sandbox.versions("s"), [4]);
    assert!(sandbox.run("get s k --keyspace files --at tag:four").stdout == value);
}

#[cfg(unix)]
#[test]
fn arguments_need_not_be_utf8() {
    use std::ffi::OsStr;
    use std::os::unix::ffi::OsStrExt;

    let sandbox = Sandbox::new();
    let mut put = sandbox.command("put s --create");
    put.args([OsStr::from_bytes(b"\xff"), OsStr::new("")]);
    crate::sandbox::Outcome::of(&mut put, b"unread").ok();
    assert_eq!(sandbox.run("scan s --hex").ok(), "ff\t\n");
}

#[test]
fn a_refused_edit_changes_nothing() {
    let sandbox = Sandbox::with_ledger();
    sandbox.run("put s k v --version 4").fails(&["version 4"]);
    sandbox.run("put s 6b v --hex").fails(&["'v' is not hex"]);
    sandbox.run(&format!("delete s {}", "k".repeat(65_536))).fails(&["key"]);
    assert_eq!(sandbox.run("dump s").ok(), LEDGER);
}

#[test]
fn only_load_and_put_create_make_a_store() {
    let sandbox = Sandbox::new();
    for command in [
        "show absent",
        "keyspaces absent",
        "revert absent 1",
        "put absent k v",
        "delete absent k",
        "get absent k",
        "scan absent",
        "log absent",
        "history absent k",
        "diff absent 0",
        "dump absent",
        "watch absent",
        "rollback absent 0 --yes",
        "cleanup absent 0 --yes",
        "compact absent",
        "verify absent",
        "info absent",
        "backup absent copy",
        "fork absent 0 copy",
        "repair absent copy",
        "inspect absent",
    ] {
        sandbox.run(command).fails(&["absent"]);
        assert!(!sandbox.path("absent").exists(), "{command}");
        assert!(!sandbox.path("copy").exists(), "{command}");
    }
}

#[test]
fn a_url_is_never_taken_for_a_folder() {
    let sandbox = Sandbox::with_ledger();
    let need_folders = [
        "load URL",
        "put URL k v --create",
        "delete URL k",
        "revert URL 1",
        "rollback URL 0 -y",
        "cleanup URL 0 -y",
        "compact URL",
        "backup s URL",
        "fork s 1 URL",
        "repair s URL",
        "push URL URL",
        "pull URL URL",
    ];
    let need_feature = [
        "get URL k",
        "scan URL",
        "log URL",
        "show URL",
        "keyspaces URL",
        "history URL k",
        "diff URL 0",
        "dump URL",
        "watch URL",
        "verify URL",
        "info URL",
        "backup URL copy",
    ];
    let has_feature = cfg!(feature = "remote");
    let advice = if has_feature { "a local folder is needed" } else { "--features cli,remote" };
    for url in ["s3://bucket/ledger", "file:///ledger", "HTTPS://host/ledger"] {
        for command in need_folders.iter().chain(need_feature.iter().filter(|_| !has_feature)) {
            sandbox.run(&command.replace("URL", url)).fails(&["is a URL", advice]);
        }
    }
    if !has_feature {
        sandbox.run("push s file:///ledger").fails(&[advice]);
        sandbox.run("pull file:///ledger copy").fails(&[advice]);
    }
    assert_eq!(std::fs::read_dir(sandbox.path(".")).unwrap().count(), 1);
    if cfg!(unix) {
        sandbox.run("backup s ./s3://bucket").ok();
    }
}

#[test]
fn discarding_needs_yes_without_a_terminal() {
    let sandbox = Sandbox::with_ledger();
    sandbox.pipe("rollback s 1", "y\n").fails(&["2 versions", "--yes"]);
    sandbox.pipe("cleanup s 2", "y\n").fails(&["1 version;", "--yes"]);
    assert_eq!(sandbox.versions("s"), [5, 2, 1]);
}

#[test]
fn rollback_discards_the_later_versions() {
    let sandbox = Sandbox::with_ledger();
    sandbox.run("rollback s 3 --yes").fails(&["version 3"]);
    assert_has(&sandbox.run("rollback s tag:first --yes").ok(), &["2 versions"]);
    assert_eq!(sandbox.run("scan s").ok(), "alice\t10\nbob\t5\n");
    sandbox.run("rollback s head~1 --yes").ok();
    assert!(sandbox.versions("s").is_empty());
}

#[test]
fn cleanup_keeps_the_newest_version_at_or_below_its_argument() {
    let sandbox = Sandbox::with_ledger();
    sandbox.run("cleanup s 6 --yes").fails(&["version 6"]);
    let said = sandbox.run("cleanup s 4 --yes").ok();
    assert_has(&said, &["1 version;", "oldest is version 2"]);
    let said = sandbox.run("cleanup s 1 --yes").ok();
    assert_has(&said, &["0 versions", "oldest is version 2"]);
    assert_eq!(sandbox.versions("s"), [5, 2]);
    sandbox.run("scan s --at head~2").fails(&["not kept"]);
}
