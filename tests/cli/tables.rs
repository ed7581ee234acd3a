//! `keyspaces` and `scan --decode`.

use std::fmt::Debug;

use serde_json::json;
use varvemap::{AsKey, Batch, Raw, Store, Table, TableKey};

use crate::sandbox::Sandbox;

/// Writes the table `name` through the library, with the value `v` under each key.
fn write_table<K: TableKey + AsKey<K>>(sandbox: &Sandbox, name: &'static str, keys: &[K]) {
    let table: Table<K, String, Raw> = Table::new(name);
    let mut batch = Batch::new();
    for key in keys {
        batch.table(table).put(key, &"v".to_owned()).unwrap();
    }
    Store::open(sandbox.path("s")).unwrap().commit(&batch).unwrap();
}

#[test]
fn keyspaces_lists_each_with_its_keys_and_its_record() {
    let sandbox = Sandbox::with_ledger();
    write_table(&sandbox, "heights", &[1_u64, 2, 3]);
    let record = r#"key="u64" codec="Raw""#;
    assert_eq!(
        sandbox.run("keyspaces s").ok(),
        format!("(default)\t2 keys\n.tables\t1 key\nheights\t3 keys\t{record}\nusers\t1 key\n")
    );
    let listed = sandbox.run("keyspaces s --json").json();
    assert_eq!(listed[2], json!({"keyspace": "heights", "keys": 3, "table": record}));
    let first = sandbox.run("keyspaces s --at tag:first --json").json();
    assert_eq!(first, [json!({"keyspace": "", "keys": 2})]);
}

#[test]
fn decode_shows_each_key_as_rust_does() {
    fn check<K: TableKey + AsKey<K> + Debug>(keys: &[K]) {
        let sandbox = Sandbox::new();
        write_table(&sandbox, "t", keys);
        let lines: String = keys.iter().map(|key| format!("{key:?}\tv\n")).collect();
        assert_eq!(sandbox.run("scan s --keyspace t --decode").ok(), lines);
    }
    check(&[i64::MIN, -1, 0]);
    check(&[String::new(), "a\0\t\u{1b}\u{202e}\"é".into()]);
    check(&[(1_u8, 2_u16, 3_u32, 4_u64, u128::MAX, 5_usize, true, vec![0_u8, 255])]);
    check(&[(-1_i8, -2_i16, -3_i32, i128::MIN, -5_isize)]);
    check(&[(([0_u8, 7],), (String::from("a"), (false,)))]);
}

#[test]
fn decode_goes_with_the_other_flags_of_scan() {
    let sandbox = Sandbox::new();
    write_table(&sandbox, "t", &[1_u16, 65_535]);
    let scan = |flags| sandbox.run(&format!("scan s --keyspace t --decode {flags}"));
    assert_eq!(scan("--keys --reverse").ok(), "65535\n1\n");
    assert_eq!(scan("--hex --from 0002").ok(), "65535\t76\n");
    let last = json!({"keyspace": "t", "key_hex": "ffff", "key_decoded": "65535", "value": "v"});
    assert_eq!(scan("--json").json()[1], last);
}

#[test]
fn decode_says_what_it_cannot_decode() {
    let sandbox = Sandbox::with_ledger();
    sandbox.run("scan s --keyspace users --decode").fails(&["typed table", "'users'"]);
    let deep = "(".repeat(100_000);
    for (name, cause) in [
        ("(u8, Date)", "'(u8, Date)'"),
        (&deep, "only its own program"),
        ("u16", "left over"),
        ("[u8; 99]", "ends early"),
    ] {
        sandbox
            .pipe("put s users --keyspace .tables", format!("key=\"{name}\" codec=\"Raw\""))
            .ok();
        sandbox.run("scan s --keyspace users --decode").fails(&[cause]);
    }
}
