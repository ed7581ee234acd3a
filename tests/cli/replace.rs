//! `load --replace`: the file is the whole new state, and the version only what differs.

use std::collections::BTreeMap;
use std::fmt::Write;

use serde_json::json;

use crate::sandbox::{LEDGER, Sandbox, assert_has, find_on_disk, flip, wide_rows};

#[track_caller]
fn changes_of_head(sandbox: &Sandbox) -> usize {
    sandbox.run("log s --json -n 1").json()[0]["rows"].as_u64().unwrap() as usize
}

#[test]
fn a_bad_nightly_export_can_be_seen_and_forgotten() {
    let sandbox = Sandbox::new();
    sandbox.write("monday.csv", "sku,price\na,1\nb,2\nc,3\nd,4\n");
    sandbox.write("tuesday.csv", "sku,price\ne,5\nc,3\nb,0\n");
    sandbox.run("load s monday.csv --key sku --replace --tag monday").ok();
    let monday = sandbox.run("scan s").ok();
    let said = sandbox.run("load s tuesday.csv --key sku --replace --tag tuesday").ok();
    assert_has(&said, &["1 version with 4 changes"]);
    assert_eq!(changes_of_head(&sandbox), 4);
    let counts = json!({"keyspace": "", "added": 1, "changed": 1, "removed": 2});
    assert_eq!(sandbox.run("diff s tag:monday --stat --json").json(), [counts]);
    sandbox.run("rollback s tag:monday -y").ok();
    assert_eq!(sandbox.run("scan s").ok(), monday);
}

#[test]
fn a_file_with_no_difference_still_makes_its_version() {
    let sandbox = Sandbox::new();
    for _ in 0..3 {
        sandbox.pipe("load s --key k --replace --keep 2", "k,v\na,1\n").ok();
    }
    assert_eq!(sandbox.versions("s"), [3, 2]);
    assert_eq!(changes_of_head(&sandbox), 0);
}

#[test]
fn only_the_keyspaces_that_the_file_writes_to_are_replaced() {
    let sandbox = Sandbox::with_ledger();
    sandbox.pipe("load s --key k --value v --replace --keyspace users", "k,v\nbob,Bob\n").ok();
    assert_eq!(sandbox.run("scan s --keyspace users").ok(), "bob\tBob\n");
    assert_eq!(sandbox.run("scan s").ok(), "alice\t7\ncarol\t3\n");
}

#[test]
fn without_replace_a_table_deletes_nothing() {
    let sandbox = Sandbox::with_ledger();
    sandbox.pipe("load s --key k --value v", "k,v\nalice,8\n").ok();
    assert_eq!(sandbox.run("scan s").ok(), "alice\t8\ncarol\t3\n");
}

#[test]
fn a_log_of_one_version_can_replace_and_one_of_several_cannot() {
    let sandbox = Sandbox::with_ledger();
    for log in [
        "version,key,value\n8,a,1\n9,a,2\n",
        "version,key,value,op\n8,a,1,\n9,a,2,oops\n",
        "version,key,value,last_version\n8,a,1,9\n",
    ] {
        sandbox.pipe("load s --replace", log).fails(&["the head is version 5"]);
    }
    assert_eq!(sandbox.run("dump s").ok(), LEDGER);
    let log = "version,op,key,value\n8,,x,1\n8,,alice,0\n8,,y,1\n8,delete,x,\n8,,alice,7\n";
    sandbox.pipe("load s --replace", log).ok();
    assert_eq!(sandbox.run("scan s --at 8").ok(), "alice\t7\ny\t1\n");
    assert_eq!(changes_of_head(&sandbox), 2);
}

#[test]
fn any_state_replaces_any_other_with_exactly_the_difference() {
    let mut random = fastrand::Rng::with_seed(17);
    let sandbox = Sandbox::new();
    let mut state = BTreeMap::new();
    for _ in 0..12 {
        let (mut log, mut next) = (String::from("op,keyspace,key_hex,value\n"), BTreeMap::new());
        let mut written = Vec::new();
        for _ in 0..random.usize(1..60) {
            let keyspace = ["", "a", "b"][random.usize(..3)];
            // Keys that differ only in their zeros at the end, or only after many bytes.
            let key = "61".repeat(random.usize(..2) * 20) + &"00".repeat(random.usize(..4));
            let key = key + ["", "ff"][random.usize(..2)];
            let value = ["", "1", "2"][random.usize(..3)];
            writeln!(log, "put,{keyspace},{key},{value}").unwrap();
            next.insert((keyspace, key), Vec::from(value));
            written.push(keyspace);
        }
        next.extend(state.clone().into_iter().filter(|((name, _), _)| !written.contains(name)));
        sandbox.pipe("load s --replace", log).ok();

        let put = next.iter().filter(|(key, value)| state.get(*key) != Some(*value)).count();
        let deleted = state.keys().filter(|key| !next.contains_key(*key)).count();
        assert_eq!(changes_of_head(&sandbox), put + deleted);
        state = next;
        let store = varvemap::Store::open(sandbox.path("s")).unwrap();
        let mut found = BTreeMap::new();
        for keyspace in ["", "a", "b"] {
            for (key, value) in store.snapshot().keyspace(keyspace).iter().map(Result::unwrap) {
                let key: String = key.iter().map(|byte| format!("{byte:02x}")).collect();
                found.insert((keyspace, key), value.to_vec());
            }
        }
        assert_eq!(found, state);
    }
}

/// The sorter holds 32 MiB at once, so this has three runs.
#[test]
fn a_table_larger_than_the_sort_buffer_is_compared_and_checked_whole() {
    let (count, filler) = (7_001, "x".repeat(10_000));
    let row = |n: usize, mark| format!("{{\"id\":\"{n:04}\",\"v\":\"{mark}{filler}\"}}\n");
    let shuffled = |step| (0..count).map(move |n| n * step % count);
    let sandbox = Sandbox::new();
    let first: String = shuffled(1_234).map(|n| row(n, "a")).collect();
    sandbox.pipe("load s --key id", &first).ok();
    let again = sandbox.pipe("load s --key id --replace", first + &row(1_234, "b"));
    again.fails(&["line 7002: the key '1234' occurs twice, first on line 2"]);

    let mark = |n| if n % 100 == 0 { "b" } else { "a" };
    let second: String = shuffled(77).map(|n| n + 3).map(|n| row(n, mark(n))).collect();
    sandbox.pipe("load s --key id --replace", second).ok();
    assert_eq!(changes_of_head(&sandbox), 76);
    assert_eq!(sandbox.run("diff s 1 --stat").ok(), "(default)\t3 added, 70 changed, 3 removed\n");
    let state: String = (3..count + 3).map(|n| format!("{n:04}\t{}", row(n, mark(n)))).collect();
    assert!(sandbox.run("scan s").ok() == state);
}

#[test]
fn a_small_file_replaces_more_keys_than_are_held_at_once() {
    let sandbox = Sandbox::new();
    let rows: String = (0..6_000).map(|n| format!("{n:01000}\t\n")).collect();
    sandbox.pipe("load s --format scan", rows).ok();
    sandbox.pipe("load s --format scan --replace", "k\tv\n").ok();
    assert_eq!(changes_of_head(&sandbox), 6_001);
    assert_eq!(sandbox.run("scan s").ok(), "k\tv\n");
}

#[test]
fn damage_in_the_rows_that_are_compared_commits_nothing() {
    let sandbox = Sandbox::new();
    let table = wide_rows("", 20_000);
    sandbox.pipe("load s --key key", &table).ok();
    let (file, at) = find_on_disk(&sandbox.path("s"), r#""key":"00007""#).unwrap();
    flip(&file, at);
    let outcome = sandbox.pipe("load s --key key --replace", &table);
    outcome.fails(&["damaged", "the head is version 1"]);
}
