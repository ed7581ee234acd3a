//! Logs as editors and spreadsheets save them load as the clean file does.

use crate::sandbox::{Outcome, Sandbox};

const JSONL: &str = r#"{"version":1,"tag":"first","time":"2024-01-01T00:00:00Z","rows":2,"last_version":2}
{"version":1,"key":"bob","value":"007"}
{"version":1,"key":"café","value":" 5 € "}
{"version":2,"time":"2024-02-01T00:00:00Z","rows":1}
{"version":2,"key":"bob","value":null}
"#;

const CSV: &str = "version,op,key,value,tag,time
1,version,,,first,2024-01-01T00:00:00Z
1,put,café, 5 € ,,
1,put,bob,007,,
2,delete,bob,,,2024-02-01T00:00:00Z
";

/// Loads `content` from a pipe, so that no file name gives its format away.
#[track_caller]
fn loads_as_clean(flags: &str, content: impl AsRef<[u8]>) -> Outcome {
    let sandbox = Sandbox::new();
    let outcome = sandbox.pipe(&format!("load s {flags}"), &content);
    outcome.exits(0);
    let shown = content.as_ref().escape_ascii();
    assert_eq!(sandbox.run("dump s").ok(), JSONL, "{shown}");
    outcome
}

fn utf16(text: &str, unit: fn(u16) -> [u8; 2]) -> Vec<u8> {
    text.encode_utf16().flat_map(unit).collect()
}

#[test]
fn byte_order_marks_and_utf16_are_detected() {
    for clean in [JSONL, CSV] {
        for text in [clean.to_owned(), format!("\u{feff}{clean}")] {
            loads_as_clean("", &text).ok();
            loads_as_clean("", utf16(&text, u16::to_le_bytes)).ok();
            loads_as_clean("", utf16(&text, u16::to_be_bytes)).ok();
        }
    }
}

#[test]
fn any_line_end_and_blank_rows_will_do() {
    for clean in [JSONL, CSV] {
        for line_end in ["\r\n", "\r", "\n\n", "\r\n \t\r\n"] {
            loads_as_clean("", clean.replace('\n', line_end)).ok();
        }
        loads_as_clean("", clean.trim_end()).ok();
        loads_as_clean("", format!("\n\n{clean}")).ok();
    }
    loads_as_clean("", CSV.replace('\n', "\n,,,,,\n")).ok();
}

#[test]
fn separators_quotes_and_empty_columns_will_do() {
    for separator in [";", "\t"] {
        loads_as_clean("", CSV.replace(',', separator)).ok();
    }
    let quote = |line: &str| format!("\"{}\"\n", line.replace(',', "\",\""));
    loads_as_clean("", CSV.lines().map(quote).collect::<String>()).ok();
    loads_as_clean("", CSV.replace('\n', ",\n")).ok();
    let unicode_text = format!("\u{feff}{}", CSV.replace(',', "\t").replace('\n', "\r\n"));
    loads_as_clean("", utf16(&unicode_text, u16::to_le_bytes)).ok();
}

#[test]
fn a_title_above_the_header_is_passed_over_with_a_warning() {
    for title in ["Key changes", "Version,3,,,,\n,,,,,", "sep=;", "\"Ledger; 2024"] {
        let text = format!("{title}\n\n{}", CSV.replace(',', ";"));
        loads_as_clean("", text).warns(&["above the header"]);
    }
}

#[test]
fn field_names_may_have_any_case_and_spaces() {
    let header = " VERSION , Op,\u{a0}Key ,\" Value\",TAG,Time ";
    let (_, rows) = CSV.split_once('\n').unwrap();
    loads_as_clean("", format!("{header}\n{}", rows.replace("put", " PUT "))).ok();
    let renamed = JSONL.replace("\"key\"", "\" Key \"");
    loads_as_clean("", renamed.replace("version", "VERSION")).ok();
}

#[test]
fn a_space_after_each_separator_is_kept_and_pointed_out() {
    let sandbox = Sandbox::new();
    let outcome = sandbox.pipe("load s", "version, key, value\n1, a, b\n1, c, d\n");
    outcome.warns(&["line 2", "keep those spaces"]);
    assert_eq!(sandbox.run("scan s").ok(), " a\t b\n c\t d\n");
}

#[test]
fn the_space_after_a_separator_does_not_fill_an_empty_cell() {
    let sandbox = Sandbox::new();
    let log = "version, key, key_hex, value, op, keyspace, tag\n\
               1, , , , version, , one\n1, a, , 1, put, , \n1, b, , , put, ,\n, , , , , , \n\
               1, , 63, 3, , , \n2, a, , , delete, , \n";
    sandbox.pipe("load s", log).warns(&["keep those spaces"]);
    assert_eq!(sandbox.run("scan s --at 1").ok(), " a\t 1\n b\t \nc\t 3\n");
    assert_eq!(sandbox.run("scan s").ok(), " b\t \nc\t 3\n");
    assert_eq!(sandbox.run("log s --json").json()[0].get("tag"), None);
    sandbox.pipe("load s", "key,value,op\nc, ,delete\n").fails(&["also a value"]);
}

#[test]
fn a_code_page_is_refused_until_it_is_named() {
    for clean in [JSONL, CSV] {
        let (legacy, ..) = encoding_rs::WINDOWS_1252.encode(clean);
        let sandbox = Sandbox::new();
        let outcome = sandbox.pipe("load s", &legacy);
        outcome.fails(&["line 3:", "UTF-8", "--encoding"]);
        assert!(!sandbox.path("s").exists());
        loads_as_clean("--encoding windows-1252", &legacy).ok();
        loads_as_clean("--encoding windows-1252", format!("\u{feff}{clean}")).ok();
    }
    let unknown = Sandbox::new().run("load s --encoding klingon");
    unknown.fails(&["unknown encoding"]);
}

#[test]
fn characters_and_line_ends_survive_any_block_boundary() {
    // Rows of an odd length put each of their bytes at the end of some block.
    let rows = 70_000;
    let text = "key,value\r\n".to_owned() + &"kéy,\"😀\r\né\"\r\n".repeat(rows);
    let bad_line = format!("line {}:", 2 * rows + 2);
    let sandbox = Sandbox::new();
    sandbox.write("good.csv", &text);
    sandbox.write("bad.csv", text + "short\r\n");
    sandbox.run("load s good.csv").ok();
    assert_eq!(sandbox.run("scan s").ok(), "kéy\t😀\\r\\né\n");
    sandbox.run("load s bad.csv").fails(&[&bad_line]);
}

#[test]
fn a_repeated_header_is_never_stored_in_silence() {
    let sandbox = Sandbox::new();
    let joined = "version,key,value\n1,a,x\nVersion,Key,Value\n2,b,y\nversion,key,value\n";
    sandbox.pipe("load s", joined).warns(&["line 3", "passed over"]);
    assert_eq!(sandbox.run("scan s").ok(), "a\tx\nb\ty\n");
    sandbox.pipe("load t", "key,value\na,x\n\u{feff}key,value\n").warns(&["passed over"]);
    assert_eq!(sandbox.run("scan t").ok(), "a\tx\n");
    sandbox.pipe("load u", "key,value\nkey,value\n").warns(&["line 2", "stored as a row"]);
    assert_eq!(sandbox.run("scan u").ok(), "key\tvalue\n");
}
