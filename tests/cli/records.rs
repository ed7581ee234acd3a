//! `load --key`: tables of records.

use crate::sandbox::{LEDGER, Outcome, Sandbox};

const CSV: &str = "sku,name,price\nb,Café,3.50\n007,Tea,\n";
const STATE: &str = r#"007	{"sku":"007","name":"Tea","price":""}
b	{"sku":"b","name":"Café","price":"3.50"}
"#;

#[track_caller]
fn loads_as(state: &str, flags: &str, content: impl AsRef<[u8]>) -> Outcome {
    let sandbox = Sandbox::new();
    let outcome = sandbox.pipe(&format!("load s {flags}"), &content);
    outcome.exits(0);
    assert_eq!(sandbox.run("scan s").ok(), state, "{}", content.as_ref().escape_ascii());
    assert_eq!(sandbox.versions("s"), [1]);
    outcome
}

/// Expects each input to be refused, and the store to stay as it was.
#[track_caller]
fn refused(flags: &str, cases: &[(&str, &[&str])]) {
    let sandbox = Sandbox::with_ledger();
    for (input, causes) in cases {
        sandbox.pipe(&format!("load s --keep 1 {flags}"), input).fails(causes);
    }
    assert_eq!(sandbox.run("dump s").ok(), LEDGER);
}

#[test]
fn a_csv_row_is_stored_as_these_exact_bytes() {
    let sandbox = Sandbox::new();
    let cell = "\\ / \u{1}\u{8}\t\n\u{c}\r\u{1f}\u{7f}é\u{2028}😀\"";
    let table = format!("z,\"a\"\"b\",id\n 1.0 ,\"{}\",k\n", cell.replace('"', "\"\""));
    sandbox.pipe("load s --key id", table).ok();
    let escaped = "\\\\ / \\u0001\\b\\t\\n\\f\\r\\u001f\u{7f}é\u{2028}😀\\\"";
    let stored = sandbox.run("get s k").ok();
    assert_eq!(stored, format!(r#"{{"z":" 1.0 ","a\"b":"{escaped}","id":"k"}}"#));
    assert_eq!(serde_json::from_str::<serde_json::Value>(&stored).unwrap()["a\"b"], cell);
}

#[test]
fn a_json_line_is_stored_as_written_and_a_number_is_a_key_as_written() {
    let lines =
        ["{\"id\": 1.50, \"a\": [1,  2]}", "{\"ID\":-1e3}", "{\"x\":{\"id\":0},\"id\":\"x\"}"];
    let state = format!("-1e3\t{}\n1.50\t{}\nx\t{}\n", lines[1], lines[0], lines[2]);
    for line_end in ["\n", "\r\n", "\r", " \n\n", "\n\u{feff}"] {
        loads_as(&state, "--key id", lines.join(line_end)).ok();
    }
    loads_as("é\t1\n", "--key id --value v", r#"{"\u0069d":"\u00e9","v":1}"#).ok();
}

#[test]
fn value_stores_one_field_alone() {
    loads_as("007\t\nb\t3.50\n", "--key sku --value PRICE", CSV).ok();
    let lines = r#"{"k":"a","v":"x\"y"}
                   {"k":"b","v":[1.0, {"c": null}]}"#;
    loads_as("a\tx\"y\nb\t[1.0, {\"c\": null}]\n", "--key k --value v", lines).ok();
    refused(
        "--key k --value v",
        &[
            (r#"{"k":"a","v":null}"#, &["line 1", "'v' is null"]),
            (
                "{\"k\":\"a\",\"v\":1}\n{\"k\":\"b\",\"w\":1}",
                &["line 2", "'v' is missing", "'k', 'w'"],
            ),
            ("k,w\na,1\n", &["--value field 'v' is missing", "'k', 'w'"]),
        ],
    );
}

#[test]
fn the_fields_of_a_change_log_are_ordinary_in_a_record() {
    let line = r#"{"id":"a","version":"2.1","op":"delete","tag":7,"keyspace":"x","value":null}"#;
    loads_as(&format!("a\t{line}\n"), "--key id", line).ok();
    let state = "9\t{\"version\":\"9\",\"op\":\"delete\",\"tag\":\"t\"}\n";
    loads_as(state, "--key version", "version,op,tag\n9,delete,t\n").ok();
}

#[test]
fn a_table_gives_the_same_store_however_it_was_saved() {
    let each_line = |change: fn(&str) -> String| CSV.lines().map(change).collect::<String>();
    for text in [
        CSV.into(),
        format!("\u{feff}{CSV}"),
        format!("\n\n{CSV}\n \n"),
        CSV.trim_end().into(),
        CSV.replace('\n', "\r\n"),
        CSV.replace('\n', "\r"),
        CSV.replace(',', ";"),
        CSV.replace(',', "\t"),
        CSV.replace('\n', ",,\n"),
        CSV.replace('\n', "\n,,\n"),
        CSV.replace("sku,name", " sku ,\u{a0}name"),
        each_line(|line| format!("\"{}\"\n", line.replace(',', "\",\""))),
        each_line(|line| format!(",,{line}\n")),
    ] {
        loads_as(STATE, "--key SKU", text).ok();
    }
    let unicode_text = format!("\u{feff}{}", CSV.replace(',', "\t"));
    let utf16: Vec<u8> = unicode_text.encode_utf16().flat_map(u16::to_le_bytes).collect();
    loads_as(STATE, "--key sku", utf16).ok();
    let (legacy, ..) = encoding_rs::WINDOWS_1252.encode(CSV);
    loads_as(STATE, "--key sku --encoding windows-1252", &legacy).ok();
    Sandbox::new().pipe("load s --key sku", &legacy).fails(&["line 2", "--encoding"]);
}

#[test]
fn what_is_passed_over_or_odd_gets_a_warning() {
    for title in ["Prices", "Prices by sku,,", "sep=,", "Prices, all, today", "Made,on,2026-03-01"]
    {
        loads_as(STATE, "--key sku", format!("{title}\n{CSV}")).warns(&["above the header"]);
    }
    let joined = CSV.replace("\n007", "\n\u{feff}SKU,name,price\n007");
    loads_as(STATE, "--key sku", joined).warns(&["line 3", "passed over"]);
    let flags = "--key k --value v";
    loads_as("a\t 1\n", flags, "k, v\na, 1\n").warns(&["keep those spaces"]);
    loads_as("\t3\na\t1\n", flags, "k,v\na,1\n,3\n").warns(&["line 3", "empty key"]);
    loads_as("Total\t1\na\t1\n", flags, "k,v\na,1\nTotal,1\n").warns(&["line 3", "totals"]);
}

#[test]
fn missing_cells_at_the_end_of_a_row_are_empty_with_one_warning() {
    let state = "a\t{\"k\":\"a\",\"x\":\"1\",\"y\":\"\"}\nb\t{\"k\":\"b\",\"x\":\"\",\"y\":\"\"}\n";
    loads_as(state, "--key k", "k,x,y\na,1\nb\n").warns(&["line 2", "missing cells"]);
}

#[test]
fn a_table_may_have_one_column_or_one_with_no_name() {
    loads_as("a b\t{\"word\":\"a b\"}\n", "--key word", "word\na b\n").ok();
    loads_as("a\t{\"\":\"0\",\"k\":\"a\"}\n", "--key k", ",k\n0,a\n").ok();
}

#[test]
fn a_name_matches_in_any_case_and_its_own_case_first() {
    loads_as("2\t1\n", "--key ID --value id", "id,ID\n1,2\n").ok();
    loads_as("2\t1\n", "--key ID --value id", r#"{"id":1,"ID":2}"#).ok();
    loads_as("a\t1\n", "--key clé --value n", "CLÉ,N\na,1\n").ok();
}

#[test]
fn a_bad_table_names_its_cause_and_changes_nothing() {
    refused(
        "--key id",
        &[
            ("Prices\nsku,price\na,1\n", &["line 2", "'id' is missing", "'sku', 'price'"]),
            ("sku,kind\na,x\nb,id\nc,y\n", &["line 1", "'id' is missing", "'sku', 'kind'"]),
            (r#"{"sku":"a","price":1}"#, &["'id' is missing", "'sku', 'price'"]),
            ("id,n\nb,1\na,2\nb,1\n", &["line 4", "'b' occurs twice", "line 2"]),
            ("{\"id\":7}\n{\"id\":\"7\"}", &["line 2", "'7' occurs twice"]),
            ("id,n\na,1,2\n", &["line 2", "3 cells"]),
            ("id,n,m\na,1,2\nb,1", &["line 3", "cut off"]),
            ("id,n\na,\"1\n", &["line 2", "never closed"]),
            ("id,n,n\na,1,2\n", &["'n' twice"]),
            ("Id,ID\n1,2\n", &["'id' is given twice"]),
            (",,id\n1,2,a\n", &["line 2", "no name"]),
            (r#"{"id":1,"id":2}"#, &["'id' is given twice"]),
            (r#"{"id":null}"#, &["'null'", "a string or a number"]),
            (r#"{"id":[1]}"#, &["a string or a number"]),
            ("{\"id\":1}\n{\"id\":2", &["line 2", "cut off"]),
            ("[{\"id\":1}]", &["array"]),
            (&format!("id\n{}\n", "k".repeat(65_536)), &["line 2", "65536 bytes"]),
        ],
    );
}

#[test]
fn version_tag_and_keyspace_are_for_a_file_that_names_none() {
    let sandbox = Sandbox::with_ledger();
    sandbox.pipe("load s --key sku --version 9 --tag monday --keyspace prices", CSV).ok();
    assert_eq!(sandbox.run("scan s --keyspace prices --at tag:monday").ok(), STATE);
    sandbox.pipe("load s --version 12 --tag log --keyspace other", "key,value\nk,v\n").ok();
    sandbox.pipe("load s --tag own", "version,key,value\n20,k,w\n").ok();
    assert_eq!(sandbox.run("get s k --keyspace other --at tag:log").ok(), "v");
    assert_eq!(sandbox.run("get s k --at tag:own").ok(), "w");
    assert_eq!(sandbox.versions("s"), [20, 12, 9, 5, 2, 1]);

    refused("--version 8", &[("version,key,value\n9,k,v\n", &["version 9 itself"])]);
    refused("--version 5 --key sku", &[(CSV, &["not above", "higher --version"])]);
    refused("--keyspace a", &[("keyspace,key,value\nb,k,v\n", &["keyspace 'b' itself"])]);
    refused(
        "--tag a",
        &[
            ("key,value,tag\nk,v,\nl,v,b\n", &["tag 'b' itself"]),
            ("version,key,value\n8,k,v\n9,k,w\n", &["several versions", "--tag"]),
        ],
    );
}

#[test]
fn flags_that_do_not_go_together_are_refused() {
    for (flags, cause) in [
        ("--value v", "--key"),
        ("--key k --resume", "--resume"),
        ("--replace --resume", "--resume"),
        ("--key k --format mdb", "has its keys already"),
        ("--hex", "--format scan"),
        ("--format scan --encoding utf-16le", "always UTF-8"),
        ("--keep 0", "always keeps its head"),
    ] {
        let sandbox = Sandbox::new();
        sandbox.pipe(&format!("load s {flags}"), "k,v\n").fails(&[cause]);
        assert!(!sandbox.path("s").exists());
    }
}
