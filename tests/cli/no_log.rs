//! A load that understood nothing of its input changes nothing.

use std::fs;

use crate::sandbox::{LEDGER, Sandbox, assert_has, wide_rows};

const TABLES: [&str; 10] = [
    r#"{"sku":"a","price":1}"#,
    r#"{"sku":"a","price":1,"version":9}"#,
    r#"{"sku":"a","tag":"sale","time":"2030-01-01T00:00:00Z"}"#,
    "{\"sku\":\"a\",\"version\":9}\n{\"sku\":\"b\",\"version\":9}",
    "{\"sku\":\"a\",\"version\":8}\n{\"sku\":\"b\",\"version\":9}\n{\"sku\":\"c\",\"version\":7}",
    "{\"tag\":\"export\"}\n{\"sku\":\"a\"}",
    r#"{"sku":"a","value":1}"#,
    "sku,price\na,1\n",
    "Prices\n\nsku;price\na;1\n",
    "sku,name,price,version,tag\na,Tea,1,8,x\nb,Mug,2,9,y\n",
];

#[test]
fn a_table_of_records_is_refused_with_its_fields_and_the_advice_of_key() {
    let sandbox = Sandbox::with_ledger();
    for table in TABLES {
        for flags in ["", "--keep 1", "--replace"] {
            sandbox.pipe(&format!("load s {flags}"), table).fails(&["'sku'", "--key"]);
        }
    }
    sandbox.pipe("load s", "sku,price\n").fails(&["'sku', 'price'"]);
    assert_eq!(sandbox.run("dump s").ok(), LEDGER);
}

#[test]
fn rows_that_say_nothing_are_refused() {
    let sandbox = Sandbox::with_ledger();
    for log in ["{}", r#"{"key":null}"#, r#"{"keyspace":"users"}"#] {
        sandbox.pipe("load s --keep 1", log).fails(&["no row has a key"]);
    }
    assert_eq!(sandbox.run("dump s").ok(), LEDGER);
}

#[test]
fn an_empty_input_discards_no_history() {
    let sandbox = Sandbox::with_ledger();
    for (flags, input) in [
        ("", ""),
        ("", "key,value\n"),
        ("--key sku", "sku,price\n"),
        ("--format scan", ""),
        ("--format ldb", "Keys in range: 0\n"),
        ("--format mdb", "VERSION=3\nHEADER=END\nDATA=END\n"),
    ] {
        sandbox.pipe(&format!("load s --keep 1 {flags}"), input).warns(&["no rows"]);
        sandbox.pipe(&format!("load s --replace {flags}"), input).fails(&["no row"]);
    }
    assert_eq!(sandbox.run("dump s").ok(), LEDGER);
}

#[test]
fn empty_versions_with_unknown_fields_still_load_as_part_of_a_log() {
    let sandbox = Sandbox::new();
    let log = r#"{"version":1,"hash":"a","parent":"","size":0}
                 {"version":2,"hash":"b","parent":"a","size":0}
                 {"version":3,"key":"k","value":"v"}"#;
    sandbox.pipe("load s", log).warns(&["'hash'"]);
    sandbox.pipe("load s", r#"{"version":4,"hash":"d"}"#).warns(&["'hash'"]);
    assert_eq!(sandbox.versions("s"), [4, 3, 2, 1]);
    sandbox.pipe("load s --keep 1", r#"{"version":5,"hash":"e"}"#).fails(&["op version"]);
    let stated = r#"{"version":5,"op":"version","hash":"e"}"#;
    sandbox.pipe("load s --keep 2", stated).warns(&["'hash'"]);
    assert_eq!(sandbox.versions("s"), [5, 4]);
}

#[test]
fn a_long_table_is_refused_before_its_versions_fill_memory() {
    let sandbox = Sandbox::new();
    let tag = "t".repeat(60_000);
    let row = |n| format!("{{\"version\":{n},\"tag\":\"{tag}\",\"a\":1,\"b\":2,\"c\":3}}\n");
    let table = (1..300).map(row).collect::<String>() + r#"{"version":300,"key":"k","value":""}"#;
    sandbox.pipe("load s", table).fails(&["line 1:", "--key"]);
}

#[test]
fn a_refused_load_leaves_no_folder() {
    let sandbox = Sandbox::new();
    let late = wide_rows("", 6_000);
    for (flags, input) in [
        ("", "no log\n"),
        ("--keep 1", TABLES[0]),
        ("", &format!("{late}oops\n")),
        ("--key key", &late.repeat(2)),
        ("--format mdb", ""),
        ("--replace", ""),
    ] {
        let outcome = sandbox.pipe(&format!("load new/deep/s {flags}"), input);
        outcome.fails(&["no store was made"]);
        assert!(!sandbox.path("new").exists(), "{flags}");
    }
    sandbox.run(&format!("put new/s {} v --create", "k".repeat(65_536))).fails(&["key"]);
    assert!(!sandbox.path("new").exists());
}

#[test]
fn a_refused_load_removes_only_what_it_made() {
    let sandbox = Sandbox::new();
    fs::create_dir(sandbox.path("mine")).unwrap();
    sandbox.write("mine/.keep", "");
    sandbox.pipe("load mine", "no log\n").fails(&["line 1"]);
    let left = fs::read_dir(sandbox.path("mine")).unwrap().map(|entry| entry.unwrap().file_name());
    assert_eq!(left.collect::<Vec<_>>(), [".keep"]);

    sandbox.run("load empty").warns(&["no rows"]);
    sandbox.pipe("load empty", "no log\n").fails(&["the head is version 0"]);
    assert_has(&sandbox.run("verify empty").ok(), &["no damage"]);
}

#[test]
fn another_programs_dump_is_named_with_its_format() {
    let sandbox = Sandbox::new();
    for flags in ["", "--key id"] {
        let load = format!("load s {flags}");
        sandbox.pipe(&load, "VERSION=3\nformat=bytevalue\n").fails(&["--format mdb"]);
        sandbox.pipe(&load, "0x61 ==> 0x62\n").fails(&["--format ldb"]);
    }
}
