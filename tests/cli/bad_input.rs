//! `load` with bad logs: the line, the cause, whole versions only, and exit status 2.

use std::io::Write;

use crate::sandbox::{LEDGER, Sandbox, assert_has, unannounced_ledger, wide_rows};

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

/// The versions of the store `s`, none of which may be a part of its original in the ledger.
fn whole_versions(sandbox: &Sandbox) -> usize {
    if !sandbox.path("s").exists() {
        return 0;
    }
    let versions = sandbox.versions("s");
    let original =
        versions.first().map(|head| sandbox.run(&format!("dump ledger --to {head}")).ok());
    assert_eq!(sandbox.run("dump s").ok(), original.unwrap_or_default());
    std::fs::remove_dir_all(sandbox.path("s")).unwrap();
    versions.len()
}

#[test]
fn a_dump_that_is_cut_off_loads_its_whole_versions_and_fails() {
    let sandbox = Sandbox::new();
    sandbox.pipe("load ledger", LEDGER).ok();
    for (format, header) in [("jsonl", 0), ("csv", 1)] {
        let dump = sandbox.run(&format!("dump ledger --format {format}")).ok();
        let line_ends: Vec<_> = dump.match_indices('\n').map(|(at, _)| at).collect();
        let first = if header == 0 { 1 } else { line_ends[0] + 2 };
        let version_ends = [2, 6].map(|row| line_ends[row + header]);
        let is_tried = |cut: &usize| cut.is_multiple_of(13) || line_ends.contains(&(cut - 1));
        for cut in (first..dump.len() - 1).filter(is_tried) {
            let outcome = sandbox.pipe("load s", &dump[..cut]);
            outcome.exits(2);
            if version_ends.contains(&(cut - 1)) {
                outcome.fails(&["ends early", "version 5"]);
            }
            let whole = version_ends.iter().filter(|&&end| end <= cut).count();
            assert_eq!(whole_versions(&sandbox), whole, "{format} cut at {cut}");
        }
    }
}

#[test]
fn a_csv_dump_that_is_cut_in_an_empty_last_version_fails() {
    let sandbox = Sandbox::new();
    sandbox.pipe("load ledger", r#"{"version":1,"time":"2024-01-01T00:00:00Z"}"#).ok();
    let dump = sandbox.run("dump ledger --format csv").ok();
    for cut in dump.rfind(',').unwrap()..dump.len() - 1 {
        sandbox.pipe("load s", &dump[..cut]).fails(&["line 2"]);
    }
}

#[test]
fn an_older_dump_that_is_cut_off_never_loads_part_of_a_version() {
    let sandbox = Sandbox::new();
    sandbox.pipe("load ledger", LEDGER).ok();
    let dump = unannounced_ledger();
    for cut in (1..dump.len()).filter(|cut| cut % 11 == 0 || dump[..*cut].ends_with('\n')) {
        let next = dump[cut..].trim_start().lines().next();
        let is_boundary = next.is_none_or(|row| row.starts_with('{') && row.contains("\"rows\""));
        sandbox.pipe("load s", &dump[..cut]).exits(if is_boundary { 0 } else { 2 });
        whole_versions(&sandbox);
    }
}

#[test]
fn joined_dumps_load_only_as_far_as_each_is_whole() {
    let sandbox = Sandbox::new();
    let next = "{\"version\":6,\"rows\":0,\"last_version\":6}\n";
    sandbox.pipe("load whole", [LEDGER, next].concat()).ok();
    let start: String = LEDGER.split_inclusive('\n').take(7).collect();
    sandbox.pipe("load cut", start + next).fails(&["line 8", "ends early", "head is version 2"]);
    sandbox.pipe("load cut --resume", LEDGER).ok();
}

#[cfg(target_os = "linux")]
#[test]
fn a_long_row_is_refused_and_not_fatal_where_memory_is_short() {
    for (flags, start, filler, mebibytes) in [
        ("", "{\"key\":\"k\",\"value\":\"", "x", 300),
        ("", "key,value\nk,\"", "\n", 300),
        ("--key k", "k,v\nk,\"", "x", 200),
    ] {
        let sandbox = Sandbox::new();
        let mut shell = sandbox.program("sh", "-c");
        let script = format!("ulimit -v 500000 && exec \"$0\" load s {flags}");
        let mut load = shell.args([&script, crate::sandbox::PROGRAM]).spawn().unwrap();
        let mut stdin = load.stdin.take().unwrap();
        let block = "x".repeat((1 << 20) - 1) + filler;
        let mut parts = [start].into_iter().chain(vec![&*block; mebibytes]).chain(["\"\n"]);
        assert!(parts.any(|part| stdin.write_all(part.as_bytes()).is_err()));
        let output = load.wait_with_output().unwrap();
        assert_has(&String::from_utf8_lossy(&output.stderr), &["too long", "256 MiB"]);
        assert_eq!(output.status.code(), Some(2));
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
    assert!(!sandbox.path("s").exists());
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
            outcome.fails(&[if outcome.stderr.contains("ends early") { "log" } else { "line " }]);
        }
        assert!(!outcome.stderr.contains("panic"), "{}", log.escape_ascii());
    }
}
