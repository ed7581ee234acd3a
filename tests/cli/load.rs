//! `load` with good logs.

use std::io::Write;

use varvemap::Options;

use crate::sandbox::{LEDGER, Sandbox, assert_has, unannounced_ledger, wide_rows};

#[test]
fn load_reads_a_file_and_says_what_it_committed() {
    let sandbox = Sandbox::new();
    sandbox.write("log", LEDGER);
    let said = sandbox.run("load new/s log").ok();
    assert_has(&said, &["3 versions", "6 changes", "version 5"]);
    assert_eq!(sandbox.run("dump new/s").ok(), LEDGER);
}

#[test]
fn a_log_with_no_versions_is_one_new_version() {
    let sandbox = Sandbox::with_ledger();
    sandbox.pipe("load s", "key,value\nx,1\ny,2\nx,3\n").ok();
    assert_eq!(sandbox.versions("s"), [6, 5, 2, 1]);
    assert_eq!(sandbox.run("scan s --from x").ok(), "x\t3\ny\t2\n");
}

#[test]
fn a_version_larger_than_a_batch_keeps_its_order_and_description() {
    let sandbox = Sandbox::new();
    let log = wide_rows(r#""version":3,"#, 10_000)
        + r#"{"version":3,"key":"00000","value":null}
             {"version":3,"key":"00001","value":"last"}
             {"version":3,"keyspace":"other","key":"00002","value":"apart"}
             {"version":3,"tag":"big","time":"2024-01-01T00:00:00Z"}
             {"version":4}"#;
    sandbox.pipe("load s", log).ok();
    assert_eq!(sandbox.versions("s"), [4, 3]);
    assert_eq!(sandbox.run("scan s --keys").ok().lines().count(), 9_999);
    assert_eq!(sandbox.run("get s 00001 --at tag:big").ok(), "last");
    let apart = sandbox.run("scan s --keyspace other --at 2024-01-01T00:00:00Z");
    assert_eq!(apart.ok(), "00002\tapart\n");
}

#[test]
fn json_that_is_no_string_is_stored_exactly_as_written() {
    let sandbox = Sandbox::new();
    let values = ["1.50", "1e400", "-0", "true", r#"{"b": [1,  null], "a":"\u00e9"}"#];
    for value in values {
        let row = format!(r#"{{"key": "k", "value":  {value} }}"#);
        sandbox.pipe("load s", row).ok();
        assert_eq!(sandbox.run("get s k").ok(), value);
    }
}

#[test]
fn keys_and_values_are_not_trimmed_retyped_or_normalised() {
    let sandbox = Sandbox::new();
    let csv = "key,value\n\u{feff}z,null\n a ,007\ne\u{301},\"x\r\n\n\"\"y\"\"\"\n\u{e9},5\" disk\n,empty\nb,\n";
    sandbox.pipe("load s", csv).ok();
    assert_eq!(
        sandbox.run("scan s").ok(),
        "\tempty\n a \t007\nb\t\ne\u{301}\tx\\r\\n\\n\"y\"\n\u{e9}\t5\" disk\n\u{feff}z\tnull\n"
    );
}

#[test]
fn csv_may_mix_text_and_hex_columns() {
    let sandbox = Sandbox::new();
    let csv = "op,key,key_hex,value,value_hex\n,a,,,00Ff\n,,62,two,\nput,,,,\n";
    sandbox.pipe("load s", csv).ok();
    let state = sandbox.run("scan s --hex").ok();
    assert_eq!(state, "\t\n61\t00ff\n62\t74776f\n");
}

#[test]
fn the_lowest_and_highest_ids_load() {
    let sandbox = Sandbox::new();
    let log =
        "{\"version\":0,\"key\":\"a\",\"value\":\"genesis\"}\n{\"version\":18446744073709551615}";
    sandbox.pipe("load s", log).ok();
    assert_eq!(sandbox.versions("s"), [u64::MAX, 0]);
    assert_eq!(sandbox.run("get s a --at 0").ok(), "genesis");
}

#[test]
fn unknown_fields_get_one_warning() {
    let sandbox = Sandbox::new();
    let log = r#"{"key":"a","value":"1","note":[1]}
                 {"key":"b","value":"2","note":2,"keyspce":"x"}"#;
    sandbox.pipe("load s", log).warns(&["'note', 'keyspce'"]);
    let csv = "key,note,value\nc,x,3\n";
    sandbox.pipe("load s", csv).warns(&["'note'"]);
    assert_eq!(sandbox.run("scan s").ok(), "a\t1\nb\t2\nc\t3\n");
}

#[test]
fn an_empty_log_commits_nothing_and_says_so() {
    let sandbox = Sandbox::new();
    for log in ["", "\n \n", "key,value\n"] {
        sandbox.pipe("load s", log).warns(&["no rows"]);
    }
    assert!(sandbox.versions("s").is_empty());
}

#[test]
fn format_outranks_the_file_name() {
    let sandbox = Sandbox::new();
    sandbox.write("log.csv", LEDGER);
    sandbox.run("load s log.csv").fails(&["--format jsonl"]);
    sandbox.run("load s log.csv --format jsonl").ok();
    assert_eq!(sandbox.versions("s"), [5, 2, 1]);
}

#[test]
fn keep_leaves_exactly_the_newest_versions() {
    let sandbox = Sandbox::new();
    sandbox.pipe("load s --keep 2", LEDGER).ok();
    assert_eq!(sandbox.versions("s"), [5, 2]);
    assert_eq!(sandbox.run("scan s").ok(), "alice\t7\ncarol\t3\n");
    sandbox.pipe("load t --keep 0", LEDGER).fails(&["--keep"]);
}

#[test]
fn keep_discards_nothing_for_a_log_that_is_refused() {
    let sandbox = Sandbox::new();
    let log: String = (1..=100).map(|version| format!("{{\"version\":{version}}}\n")).collect();
    sandbox.pipe("load s", log).ok();
    sandbox.pipe("load s --keep 1", "no log\n").fails(&["line 1"]);
    assert_eq!(sandbox.versions("s").len(), 100);
    let cut = "{\"version\":101}\n{\"version\":102,\"key\":\"k\"}\n";
    sandbox.pipe("load s --keep 2", cut).fails(&["head is version 101, and the oldest 100"]);
}

#[test]
fn compress_makes_a_smaller_store_with_the_same_state() {
    let sandbox = Sandbox::new();
    let log = wide_rows("", 3_000);
    sandbox.pipe("load plain", &log).ok();
    sandbox.pipe("load small --compress", &log).ok();
    let size = |info| sandbox.run(info).json()[0]["disk_bytes"].as_u64().unwrap();
    assert!(size("info small --json") < size("info plain --json") / 2);
    assert!(sandbox.run("scan small").ok() == sandbox.run("scan plain").ok());
}

#[test]
fn resume_skips_what_the_store_has() {
    let sandbox = Sandbox::new();
    let start: String = unannounced_ledger().split_inclusive('\n').take(7).collect();
    sandbox.pipe("load s --resume", start).ok();
    sandbox.pipe("load s", LEDGER).fails(&["line 1", "--resume"]);
    assert_has(&sandbox.pipe("load s --resume", LEDGER).ok(), &["1 version "]);
    assert_has(&sandbox.pipe("load s --resume", LEDGER).ok(), &["0 versions"]);
    assert_eq!(sandbox.run("dump s").ok(), LEDGER);
}

#[test]
fn resume_refuses_another_history() {
    let sandbox = Sandbox::new();
    sandbox.pipe("load s", "version,tag\n2,mine\n").ok();
    for (log, cause) in [
        ("version,tag\n1,a\n", "lacks version 2"),
        ("version,tag\n1,a\n3,c\n", "lacks version 2"),
        ("key,value\na,1\n", "lacks version 2"),
        ("version,tag\n2,theirs\n3,c\n", "'theirs' in the log"),
        ("version,tag\n2,\n3,c\n", "no tag in the log"),
    ] {
        sandbox.pipe("load s --resume", log).fails(&[cause]);
        assert_eq!(sandbox.versions("s"), [2]);
    }
}

#[test]
fn a_killed_load_leaves_whole_versions_and_can_resume() {
    let sandbox = Sandbox::with_ledger();
    let options = Options::new().read_only(true);
    let store = options.open(sandbox.path("s")).unwrap();
    let before = store.snapshot();
    let log = wide_rows(r#""version":6,"#, 10) + &wide_rows(r#""version":7,"#, 6_000);

    let mut load = sandbox.command("load s").spawn().unwrap();
    let stdin = load.stdin.as_mut().unwrap();
    stdin.write_all(log.as_bytes()).unwrap();
    let patience = std::time::Duration::from_secs(120);
    assert!(store.wait_for_change(&before, patience).unwrap().is_some());
    load.kill().unwrap();
    load.wait().unwrap();

    assert_eq!(sandbox.versions("s"), [6, 5, 2, 1]);
    sandbox.pipe("load s --resume", log).ok();
    assert_eq!(sandbox.run("scan s --keys").ok().lines().count(), 6_002);
}
