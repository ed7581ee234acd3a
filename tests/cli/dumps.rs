//! `load --format scan`, `mdb` and `ldb`. `real_tools` has the programs that write the last two.

use varvemap::{Batch, Store};

use crate::sandbox::{LEDGER, Sandbox};

const MDB: &str = "VERSION=3\nformat=bytevalue\ndatabase=users\ntype=btree\nmapsize=1048576\n\
                   HEADER=END\n 61\n \n 62\n 00ff\nDATA=END\n";

#[track_caller]
fn refused(format: &str, cases: &[(&str, &str)]) {
    let sandbox = Sandbox::with_ledger();
    for (input, cause) in cases {
        sandbox.pipe(&format!("load s --keep 1 --format {format}"), input).fails(&[cause]);
    }
    assert_eq!(sandbox.run("dump s").ok(), LEDGER);
}

#[test]
fn what_scan_prints_loads_as_the_same_state() {
    let every_byte: Vec<u8> = (0..=255).collect();
    let rows: [&[(&[u8], &[u8])]; 3] = [
        &[(b"", b""), (b" ", b" "), (b"key", b"value"), (&every_byte, &every_byte)],
        &[("\u{feff}first".as_bytes(), "\u{202e}é\\x41\"'".as_bytes())],
        &[(b"{", b"}"), (b"{\"key\":1}", b"a,b;c")],
    ];
    for rows in rows {
        let sandbox = Sandbox::new();
        let mut batch = Batch::new();
        rows.iter().for_each(|(key, value)| _ = batch.put(key, value));
        Store::open(sandbox.path("s")).unwrap().commit(&batch).unwrap();
        for (copy, hex) in [("text", ""), ("hex", "--hex")] {
            let lines = sandbox.run(&format!("scan s {hex}")).ok();
            sandbox.pipe(&format!("load {copy} --format scan {hex}"), lines).ok();
            let state = sandbox.run(&format!("scan {copy} --hex")).ok();
            assert_eq!(state, sandbox.run("scan s --hex").ok());
        }
    }
}

#[test]
fn what_scan_never_prints_is_refused() {
    refused(
        "scan",
        &[
            ("a\t1\nb\n", "line 2: 'b' has no tab"),
            ("a\t1\n\nb\t2\n", "line 2: '' has no tab"),
            ("a\t1\t2\n", "second tab"),
            ("a\tC:\\Users\n", "'\\Use' starts with none of the escapes"),
            ("a\t\\x4\n", "escapes"),
            ("a\t1\nb\t2", "cut off"),
        ],
    );
    refused("scan --hex", &[("61\t6\n", "odd number")]);
}

#[test]
fn named_databases_become_keyspaces_of_one_version() {
    let sandbox = Sandbox::with_ledger();
    let main = "VERSION=3\nformat=print\nHEADER=END\n DATA=END\n  x \nDATA=END";
    sandbox.pipe("load s --format mdb --tag moved", [MDB, main].concat()).ok();
    assert_eq!(sandbox.versions("s"), [6, 5, 2, 1]);
    let users = sandbox.run("scan s --keyspace users --at tag:moved").ok();
    assert_eq!(users, "a\t\nalice\tAlice\nb\t\\x00\\xff\n");
    assert_eq!(sandbox.run("get s DATA=END").ok(), " x ");
}

#[test]
fn an_empty_database_replaces_its_keyspace_with_nothing() {
    let sandbox = Sandbox::with_ledger();
    let empty = "VERSION=3\ndatabase=users\nHEADER=END\nDATA=END\n";
    sandbox.pipe("load s --format mdb --replace", MDB.replace("users", "new") + empty).ok();
    assert_eq!(sandbox.run("keyspaces s").ok(), "(default)\t2 keys\nnew\t2 keys\n");
}

#[test]
fn escapes_and_another_key_order_load_with_a_warning() {
    let sandbox = Sandbox::new();
    let printed = "VERSION=3\nformat=print\nHEADER=END\n k\n a\\\\b\\00\\ff\nDATA=END\n";
    sandbox.pipe("load s --format mdb", printed).warns(&["line 5", "without -p"]);
    assert_eq!(sandbox.run("get s k").stdout, b"a\\b\x00\xff");
    let integers = MDB.replace("HEADER", "integerkey=1\nHEADER");
    sandbox.pipe("load s --format mdb", integers).warns(&["'users'", "integerkey"]);
}

#[test]
fn a_bad_mdb_dump_commits_nothing_and_says_why() {
    let printed = |value| format!("VERSION=3\nformat=print\nHEADER=END\n k\n {value}\nDATA=END\n");
    refused(
        "mdb",
        &[
            ("", "no named database"),
            (&MDB.replace("HEADER", "dupsort=1\nHEADER"), "'users' has dupsort"),
            (&MDB.replace("DATA=END\n", ""), "lacks DATA=END"),
            (&(MDB.replace("DATA=END\n", "") + MDB), "neither DATA=END"),
            (&MDB.replace(" 00ff\n", ""), "no value"),
            (&MDB.replace("=3", "=4"), "VERSION=3"),
            (&MDB.replace("bytevalue", "base64"), "base64"),
            (&printed("C:\\Users"), "without -p"),
            (&printed("\\41"), "without -p"),
            (&printed("end\\"), "without -p"),
        ],
    );
}

#[test]
fn an_mdb_dump_that_is_cut_anywhere_commits_nothing() {
    let cuts: Vec<_> = (0..MDB.len() - 1).step_by(2).map(|cut| (&MDB[..cut], "line ")).collect();
    refused("mdb", &cuts);
}

#[test]
fn each_form_of_ldb_output_loads() {
    for dump in [
        "0x ==> 0x01\n0x6AFF ==> 0x\nKeys in range: 2\n",
        "0x : 0x01\n0x6AFF : 0x\n",
        "0x ==> 0x01\r\n0x6aff ==> 0x\r\n",
    ] {
        let sandbox = Sandbox::new();
        sandbox.pipe("load s --format ldb --keyspace cf", dump).ok();
        assert_eq!(sandbox.run("scan s --hex --keyspace cf").ok(), "\t01\n6aff\t\n");
    }
}

#[test]
fn a_bad_ldb_dump_commits_nothing_and_says_why() {
    refused(
        "ldb",
        &[
            ("", "empty"),
            ("a ==> b\n", "--hex"),
            ("0x61 ==> b\n", "--hex"),
            ("0x61\n", "--hex"),
            ("0x61 ==> 0x62\n0x63 ==> 0x64", "cut off"),
            ("0x61 ==> 0x62\nKeys in", "cut off"),
            ("0x61 ==> 0x62\nKeys in range: 2\n", "count is '2', but it has 1 row"),
            ("0x61 ==> 0x62\nKeys in range: 1\n0x63 ==> 0x64\n", "after its count"),
        ],
    );
}
