//! `show`, `revert`, `diff --stat`, and the ways of naming a version that git has taught.

use serde_json::json;

use crate::sandbox::{LEDGER, Outcome, Sandbox, assert_has};

#[test]
fn show_prints_one_version_and_its_changes() {
    let sandbox = Sandbox::with_ledger();
    let head = "version 5  2024-03-01T00:00:00.000000000Z  1 change\nadded\tcarol\t3\n";
    assert_eq!(sandbox.run("show s").ok(), head);
    assert_has(&sandbox.run("show s 1 --hex").ok(), &["tag:first\n", "added\t626f62\t35\n"]);
    assert_eq!(
        sandbox.run("show s HEAD^ --json").json(),
        [
            json!({"version": 2, "tag_hex": "00ff", "time": "2024-02-01T00:00:00.5Z"}),
            json!({"version": 2, "key": "alice", "value": "7", "old": "10"}),
            json!({"version": 2, "key": "bob", "value": null, "old": "5"}),
            json!({"version": 2, "keyspace": "users", "key": "alice", "value": "Alice"}),
        ]
    );
    sandbox.run("show s 3").fails(&["version 3"]);
}

#[test]
fn show_gives_the_whole_state_of_a_version_with_none_before_it() {
    let sandbox = Sandbox::with_ledger();
    sandbox.run("show s 0").warns(&["empty store"]);
    sandbox.run("cleanup s 2 -y").ok();
    let oldest = sandbox.run("show s 2");
    oldest.warns(&["not kept"]);
    assert!(oldest.exits(0).ends_with("\nadded\talice\t7\nkeyspace users\nadded\talice\tAlice\n"));
    sandbox.run("put genesis k v --create --version 0").ok();
    assert_has(&sandbox.run("show genesis").ok(), &["version 0 ", "added\tk\tv\n"]);
}

#[test]
fn revert_undoes_one_version_and_keeps_the_history() {
    let sandbox = Sandbox::with_ledger();
    assert_has(&sandbox.run("revert s 2 --tag undo").ok(), &["version 6"]);
    assert_eq!(sandbox.run("diff s 1 tag:undo").ok(), "added\tcarol\t3\n");
    sandbox.run("revert s HEAD --version 9").ok();
    assert_eq!(sandbox.run("diff s 5").ok(), "");
    assert_eq!(sandbox.versions("s"), [9, 6, 5, 2, 1]);
}

#[test]
fn revert_names_the_keys_that_have_changed_since() {
    let sandbox = Sandbox::with_ledger();
    sandbox.run("revert s 1").fails(&["2 keys", "'alice', 'bob'"]);
    assert_eq!(sandbox.run("dump s").ok(), LEDGER);
    sandbox.run("delete s alice --keyspace users").ok();
    sandbox.run("revert s 2").fails(&["1 key ", "'alice' in keyspace 'users'"]);
    for value in ["a", "b"] {
        let rows: String = (0..25).map(|key| format!("{key}\t{value}\n")).collect();
        sandbox.pipe("load s --format scan", rows).ok();
    }
    sandbox.run("revert s HEAD^").fails(&["25 keys", "and 5 more"]);
    assert_eq!(sandbox.versions("s")[0], 8);
}

#[test]
fn revert_needs_the_version_before() {
    let sandbox = Sandbox::with_ledger();
    sandbox.run("revert s 0").fails(&["before it is not kept"]);
    sandbox.run("cleanup s 2 -y").ok();
    sandbox.run("revert s 2").fails(&["before it is not kept"]);
    sandbox.run("put first k v --create").ok();
    sandbox.run("revert first 1").ok();
    assert_eq!(sandbox.run("scan first").ok(), "");
}

#[test]
fn diff_stat_counts_by_keyspace() {
    let sandbox = Sandbox::with_ledger();
    assert_eq!(
        sandbox.run("diff s 1 --stat").ok(),
        "(default)\t1 added, 1 changed, 1 removed\nusers\t1 added, 0 changed, 0 removed\n"
    );
    assert_eq!(
        sandbox.run("diff s 5..0 --stat --json").json(),
        [
            json!({"keyspace": "", "added": 0, "changed": 0, "removed": 2}),
            json!({"keyspace": "users", "added": 0, "changed": 0, "removed": 1}),
        ]
    );
    assert_eq!(sandbox.run("diff s head --stat").ok(), "");
}

#[test]
fn a_range_is_one_argument_unless_the_whole_of_it_is_a_tag() {
    let sandbox = Sandbox::with_ledger();
    let diff = |arguments: &str| sandbox.run(&format!("diff s {arguments}"));
    assert_eq!(diff("tag:first..2").ok(), diff("1 2").ok());
    sandbox.run("put s dave 1 --tag first..2").ok();
    sandbox.run("put s erin 1 --tag v1..").ok();
    sandbox.run("put s fred 1").ok();
    for (range, pair) in [
        ("1..2", "1 2"),
        ("HEAD~3..HEAD^", "5 7"),
        ("2..", "2 head"),
        ("..2", "head 2"),
        ("tag:first..2", "6 head"),
        ("tag:first..2 1", "6 1"),
        ("tag:v1..", "7 head"),
        ("tag:first..2..tag:v1..", "6 7"),
        ("2024-02-01T00:00:00.5Z..5", "2 5"),
    ] {
        assert_eq!(diff(range).ok(), diff(pair).ok(), "{range}");
    }
    diff("1..2 5").fails(&["range"]);
    diff("1...2").fails(&["a version is"]);
    diff("tag:none..2").fails(&["'none'"]);
}

#[test]
fn gits_spellings_work() {
    let sandbox = Sandbox::with_ledger();
    for (name, version) in [("HEAD", 5), ("HEAD^", 2), ("head^^", 1), ("HEAD~1", 2), ("HEAD~1^", 1)]
    {
        let log = sandbox.run(&format!("log s -n 1 --json --at {name}")).json();
        assert_eq!((log.len(), &log[0]["version"]), (1, &json!(version)), "{name}");
    }
    // In git this is a merge's second parent, and not two steps back.
    sandbox.run("log s --at HEAD^2").fails(&["a version is"]);
    assert_eq!(sandbox.run("scan s -n1").ok(), "alice\t7\n");
    sandbox.run("rollback s HEAD^ -y").ok();
    assert_eq!(sandbox.versions("s"), [2, 1]);
}

#[cfg(unix)]
#[test]
fn a_date_or_a_minute_is_its_end_in_the_local_time_zone() {
    let sandbox = Sandbox::new();
    let log = "version,time\n\
               1,2026-03-01T13:30:59.999999999Z\n2,2026-03-01T13:31:00Z\n\
               3,2026-03-01T22:59:59.999999999Z\n4,2026-03-01T23:00:00Z\n\
               5,2026-03-29T00:59:59Z\n6,2026-03-29T01:00:00Z\n\
               7,2026-10-25T01:30:00Z\n8,2026-10-25T01:31:00Z\n";
    sandbox.pipe("load s", log).ok();
    let at = |zone, time| {
        Outcome::of(sandbox.command("log s --json --at").arg(time).env("TZ", zone), b"")
    };
    let berlin = "CET-1CEST,M3.5.0,M10.5.0/3";
    for (zone, time, version) in [
        (berlin, "2026-03-01 14:30", 1),
        (berlin, "2026-03-01T14:31", 2),
        (berlin, "2026-03-01", 3),
        ("UTC0", "2026-03-01", 4),
        // The clocks jump over this minute, and pass the next one twice.
        (berlin, "2026-03-29 02:30", 5),
        (berlin, "2026-10-25 02:30", 7),
    ] {
        assert_eq!(at(zone, time).json()[0]["version"], version, "{time}");
    }
    at(berlin, "2026-02-28").fails(&["as old as"]);
    at(berlin, "2026-02-30").fails(&["no such date"]);
    at("Nowhere/Land", "2026-03-01").fails(&["TZ"]);
}
