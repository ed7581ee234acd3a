//! `load` with bad logs: the line, the cause, whole versions only, and exit status 2.

use std::io::Write;

use crate::sandbox::{LEDGER, Sandbox, assert_has, wide_rows};

/// Loads `start` and then each bad row, and expects the store to end at `head`.
fn check(start: &str, head: u64, cases: &[(&str, &str)]) {
    let line = format!("line {}:", start.lines().count() + 1);
    let head_named = format!("the head is version {head}");
    for (row, cause) in cases {
        let sandbox = Sandbox::new();
        let outcome = sandbox.pipe("load s", format!("{start}{row}\n"));
        outcome.fails(&[&line, cause, &head_named]);
        assert_eq!(sandbox.versions("s")[0], head, "{row}");
    }
}

const JSON_START: &str =
    "{\"version\":1}\r\n\n{\"version\":2,\"tag\":\"two\",\"key\":\"a\",\"value\":\"1\"}\n";
const CSV_START: &str = "version,op,key,value\r\n1,put,a,\"two\nlines\"\n\n2,put,a,1\r\n";

#[test]
fn a_bad_row_of_a_later_version_keeps_the_version_before_it() {
    let long = "x".repeat(65_536);
    let long_key = format!(r#"{{"version":3,"key":"{long}","value":""}}"#);
    let long_tag = format!(r#"{{"version":3,"tag":"{long}"}}"#);
    let long_keyspace = format!(r#"{{"version":3,"keyspace":"{}"}}"#, &long[..256]);
    #[rustfmt::skip]
    check(JSON_START, 2, &[
        (r#"{"version":3,"value":"1"}"#, "a value but no key"),
        (r#"{"version":3,"value":null}"#, "a value but no key"),
        (r#"{"version":3,"op":"delete"}"#, "an op but no key"),
        (r#"{"version":3,"key":"a"}"#, "a key but no value"),
        (r#"{"version":3,"key":"a","key_hex":"61","value":""}"#, "both key and key_hex"),
        (r#"{"version":3,"key":"a","value":null,"value_hex":"61"}"#, "both value and value_hex"),
        (r#"{"version":3,"tag":"a","tag_hex":"61"}"#, "both tag and tag_hex"),
        (r#"{"version":3,"key_hex":"6","value":""}"#, "odd number"),
        (r#"{"version":3,"key":"a","value_hex":"0x61"}"#, "character 2"),
        (r#"{"version":3,"key":"a","value_hex":61}"#, "not a string"),
        (r#"{"version":3,"key":7,"value":""}"#, "not a string"),
        (r#"{"version":3,"op":"merge","key":"a","value":""}"#, "'merge'"),
        (r#"{"version":3,"op":"put","key":"a","value":null}"#, "null value"),
        (r#"{"version":3,"op":"delete","key":"a","value":"1"}"#, "also a value"),
        (r#"{"version":3,"op":"version","key":"a"}"#, "no key and no value"),
        (r#"{"version":3,"time":"2024-01-01T00:00:00"}"#, "offset"),
        (r#"{"version":3,"rows":"many"}"#, "'many'"),
        (r#"{"version":3,"rows":1}"#, "cut off"),
        (&long_key, "key has 65536 bytes"),
        (&long_tag, "tag has 65536 bytes"),
        (&long_keyspace, "keyspace name has 256 bytes"),
    ]);
    #[rustfmt::skip]
    check(CSV_START, 2, &[
        ("3,delete,a,1", "also a value"),
        ("3,update,a,1", "'update'"),
    ]);
}

#[test]
fn the_version_that_a_bad_row_may_belong_to_is_not_committed() {
    #[rustfmt::skip]
    check(JSON_START, 1, &[
        (r#"{"version":2,"key":"b"}"#, "no value"),
        (r#"{"version":2,"tag":"deux"}"#, "tag differs"),
        (r#"{"version":2,"rows":0}"#, "more changes"),
        (r#"{"version":1}"#, "must ascend"),
        (r#"{"key":"b","value":""}"#, "no version"),
        (r#"{"version":-3}"#, "whole number"),
        (r#"{"version":3.5}"#, "whole number"),
        (r#"{"version":18446744073709551616}"#, "whole number"),
        (r#"{"version":3,"Version":4}"#, "twice"),
        (r#"{"version":3,"key":"\ud800","value":""}"#, "surrogate"),
        (r#"{"version":3,"key":"a"#, "cut off"),
        (r#"{"version":3}{"version":4}"#, "column 14"),
        (r#"[{"version":3}]"#, "array"),
        ("\u{1b}[2J", r"'\x1b[2J' is not a JSON object"),
    ]);
    #[rustfmt::skip]
    check(CSV_START, 1, &[
        ("3,put,a", "3 cells"),
        ("3,put,a,1,5", "5 cells"),
        ("3,put,a,\"open\n4,put,b,2", "never closed"),
        ("3,put,a,\"open\n4,put,b,\"2\"", "closing quote"),
        ("Total,,,2", "'Total'"),
        ("1.7E+18,put,a,1", "plain digits"),
    ]);
}

#[test]
fn a_bad_row_in_a_log_with_no_versions_commits_nothing() {
    let sandbox = Sandbox::with_ledger();
    let log = wide_rows("", 6_000) + r#"{"version":9}"#;
    let outcome = sandbox.pipe("load s", log);
    outcome.fails(&["line 6001:", "have none", "the head is version 5"]);
    assert_eq!(sandbox.run("dump s").ok(), LEDGER);
}

#[test]
fn a_dump_that_is_cut_off_never_loads_part_of_a_version() {
    for cut in (1..LEDGER.len()).filter(|cut| cut % 11 == 0 || LEDGER[..*cut].ends_with('\n')) {
        let sandbox = Sandbox::new();
        let outcome = sandbox.pipe("load s", &LEDGER[..cut]);
        let is_boundary = |rest: &str| {
            let next = rest.trim_start().lines().next();
            next.is_none_or(|row| row.starts_with('{') && row.contains("\"rows\""))
        };
        outcome.exits(if is_boundary(&LEDGER[cut..]) { 0 } else { 2 });
        let loaded = sandbox.run("dump s").ok();
        assert!(LEDGER.strip_prefix(&loaded).is_some_and(is_boundary), "{cut}");
    }
}

#[test]
fn a_file_that_is_no_log_is_named_for_what_it_is() {
    let sandbox = Sandbox::new();
    for (content, cause) in [
        (&b"alice,10\nbob,5\n"[..], "not a CSV header"),
        (b"key,value,Key\na,1,b\n", "key twice"),
        (b"[\n  {\"key\": \"a\"}\n]\n", "array"),
        (b"{\n  \"key\": \"a\"\n}\n", "on one line"),
        (b"\x1f\x8b\x08\x00", "compressed"),
        (b"PK\x03\x04", "workbook"),
        (b"\xff\xfe\x00\x00k\x00\x00\x00", "UTF-32"),
    ] {
        sandbox.pipe("load s", content).fails(&["line 1:", cause]);
    }
    assert!(sandbox.versions("s").is_empty());
}

#[test]
fn a_log_that_cannot_be_opened_creates_no_store() {
    let sandbox = Sandbox::new();
    sandbox.run("load s missing.csv").fails(&["missing.csv"]);
    sandbox.run("load s .").fails(&["cannot read ."]);
    assert!(!sandbox.path("s").exists());
}

#[test]
fn json_may_nest_128_deep_and_no_deeper() {
    let sandbox = Sandbox::new();
    let row = |depth: usize| {
        let (open, close) = ("[".repeat(depth - 1), "]".repeat(depth - 1));
        format!(r#"{{"key":"\"{open}","value":{open}{close}}}"#)
    };
    sandbox.pipe("load s", row(128)).ok();
    for depth in [129, 1_000_000] {
        let outcome = sandbox.pipe("load s", row(depth));
        outcome.fails(&["line 1:", "deeper than 128"]);
    }
}

#[test]
fn an_endless_row_is_refused_without_being_read_to_its_end() {
    let mebibyte = "x".repeat((1 << 20) - 1);
    for (start, filler) in [("\n{\"key\":\"", "x"), ("key,value\na,\"", "\n")] {
        let sandbox = Sandbox::new();
        let mut load = sandbox.command("load s").spawn().unwrap();
        let mut stdin = load.stdin.take().unwrap();
        stdin.write_all(start.as_bytes()).unwrap();
        let block = mebibyte.clone() + filler;
        let blocks = (0..300).take_while(|_| stdin.write_all(block.as_bytes()).is_ok());
        assert!((255..=258).contains(&blocks.count()));
        drop(stdin);
        let output = load.wait_with_output().unwrap();
        assert_eq!(output.status.code(), Some(2));
        let message = String::from_utf8_lossy(&output.stderr);
        assert_has(&message, &["line 2:", "256 MiB"]);
    }
}

#[test]
fn a_mangled_log_is_loaded_or_refused_but_never_panics() {
    let mut random = fastrand::Rng::with_seed(7);
    let sandbox = Sandbox::new();
    for round in 0..100 {
        let mut log = Vec::from([LEDGER, CSV_START][round % 2]);
        for _ in 0..random.usize(1..4) {
            let at = random.usize(..log.len());
            let byte = random.choice(b"\"\\,;\t\r\n{}[]:0\x00\xc3\xff");
            log.splice(at..at + random.usize(..2), byte.copied());
        }
        let outcome = sandbox.pipe(&format!("load s{round}"), &log);
        if outcome.status != Some(0) {
            outcome.fails(&["line "]);
        }
        assert!(!outcome.stderr.contains("panic"), "{}", log.escape_ascii());
    }
}
