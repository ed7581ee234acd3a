//! Stored bytes, as `design/tables.md` gives them. A change here breaks existing stores.

use std::fmt::Debug;

use varvemap::{Codec, Raw, Result, Table, TableKey};

use crate::{all, encoded, new_store, put_all};

#[track_caller]
fn assert_key<K: TableKey + PartialEq + Debug>(key: K, name: &str, bytes: &[u8]) {
    assert_eq!(K::name(), name);
    assert_eq!(encoded(&key), bytes);
    assert_eq!(K::decode(&mut &bytes[..]).ok(), Some(key));
}

#[track_caller]
fn assert_value<C: Codec<V>, V: PartialEq + Debug>(_codec: C, value: V, name: &str, bytes: &[u8]) {
    assert_eq!(C::name(), name);
    let mut out = b"kept".to_vec();
    C::encode(&value, &mut out).expect("an encodable value");
    assert_eq!(out, [b"kept", bytes].concat());
    assert_eq!(C::decode(bytes).ok(), Some(value));
}

#[test]
fn key_names_and_encodings_never_change() {
    assert_key(7u8, "u8", b"\x07");
    assert_key(258u16, "u16", b"\x01\x02");
    assert_key(258u32, "u32", b"\0\0\x01\x02");
    assert_key(258u64, "u64", b"\0\0\0\0\0\0\x01\x02");
    assert_key(258u128, "u128", b"\0\0\0\0\0\0\0\0\0\0\0\0\0\0\x01\x02");
    assert_key(258usize, "usize", b"\0\0\0\0\0\0\x01\x02");
    assert_key(i8::MIN, "i8", b"\0");
    assert_key(-2i16, "i16", b"\x7f\xfe");
    assert_key(258i32, "i32", b"\x80\0\x01\x02");
    assert_key(-2i64, "i64", b"\x7f\xff\xff\xff\xff\xff\xff\xfe");
    assert_key(1i128, "i128", b"\x80\0\0\0\0\0\0\0\0\0\0\0\0\0\0\x01");
    assert_key(-2isize, "isize", b"\x7f\xff\xff\xff\xff\xff\xff\xfe");
    assert_key(false, "bool", b"\0");
    assert_key(true, "bool", b"\x01");
    assert_key(String::new(), "String", b"\0\0");
    assert_key(String::from("a\0é"), "String", b"a\0\xff\xc3\xa9\0\0");
    assert_key(vec![0, 0xff, 0], "Vec<u8>", b"\0\xff\xff\0\xff\0\0");
    assert_key([0, 0xff, 0], "[u8; 3]", b"\0\xff\0");
    assert_key((7u8,), "(u8,)", b"\x07");
    assert_key((String::from("a"), 7u16), "(String, u16)", b"a\0\0\0\x07");
    assert_key((true, (1u8, 2u8), 3u8), "(bool, (u8, u8), u8)", b"\x01\x01\x02\x03");
}

#[test]
fn raw_name_and_encoding_never_change() {
    assert_value(Raw, vec![0, 0xff], "Raw", b"\0\xff");
    assert_value(Raw, Vec::new(), "Raw", b"");
    assert_value(Raw, [0, 0xff], "Raw", b"\0\xff");
    assert_value(Raw, String::from("\0é"), "Raw", b"\0\xc3\xa9");
}

#[cfg(feature = "bincode")]
#[test]
fn bincode_name_and_encoding_never_change() {
    use serde::{Deserialize, Serialize};
    use std::collections::BTreeMap;
    use std::ffi::CString;
    use std::net::Ipv4Addr;
    use varvemap::Bincode;

    #[derive(Debug, PartialEq, Serialize, Deserialize)]
    struct Marker;

    #[derive(Debug, PartialEq, Serialize, Deserialize)]
    struct Meters(u8);

    #[derive(Debug, PartialEq, Serialize, Deserialize)]
    struct Point(u8, u8);

    #[derive(Debug, PartialEq, Serialize, Deserialize)]
    enum Shape {
        Empty,
        Circle(Meters),
        Line(Point, Marker),
        Label { size: u8, text: String },
    }

    #[derive(Debug, PartialEq, Serialize, Deserialize)]
    struct User {
        name: String,
        age: u32,
    }

    macro_rules! pin {
        ($($value:expr => $bytes:expr,)*) => {
            $(assert_value(Bincode, $value, "Bincode", $bytes);)*
        };
    }
    pin! {
        () => b"",
        (false, true) => b"\0\x01",
        (255u8, -1i8) => b"\xff\xff",
        250u16 => b"\xfa",
        251u32 => b"\xfb\xfb\0",
        65_536u64 => b"\xfc\0\0\x01\0",
        1u64 << 32 => b"\xfd\0\0\0\0\x01\0\0\0",
        1u128 << 64 => b"\xfe\0\0\0\0\0\0\0\0\x01\0\0\0\0\0\0\0",
        (-1i16, 1i32, -2i64, 2i128) => b"\x01\x02\x03\x04",
        1.0f32 => b"\0\0\x80\x3f",
        1.0f64 => b"\0\0\0\0\0\0\xf0\x3f",
        'é' => b"\xc3\xa9",
        CString::from(c"ab") => b"\x02ab",
        Ipv4Addr::new(1, 2, 3, 4) => b"\x01\x02\x03\x04",
        [None, Some(7u8)] => b"\0\x01\x07",
        vec![1u16, 300] => b"\x02\x01\xfb\x2c\x01",
        BTreeMap::from([(1u8, true), (2, false)]) => b"\x02\x01\x01\x02\0",
        Shape::Empty => b"\0",
        Shape::Circle(Meters(7)) => b"\x01\x07",
        Shape::Line(Point(7, 8), Marker) => b"\x02\x07\x08",
        Shape::Label { size: 7, text: "a".into() } => b"\x03\x07\x01a",
        User { name: "Al".into(), age: 300 } => b"\x02Al\xfb\x2c\x01",
    }
}

#[test]
fn records_and_rows_are_stored_under_the_tables_name_and_never_change() -> Result<()> {
    let (_dir, store) = new_store();
    let tables: [Table<(String, u8), String, Raw>; 4] = [
        Table::new("a"),
        Table::new("b").schema("user/1"),
        Table::new("c").schema(""),
        Table::new("d").schema("\"é\\\n"),
    ];
    for table in tables {
        put_all(&store, table, [(("k".into(), 7), "v".into())])?;
    }

    let snapshot = store.snapshot();
    let rows = |keyspace| -> Vec<String> {
        let rows = all(snapshot.keyspace(keyspace).iter()).into_iter();
        let joined = rows.map(|(key, value)| [&key[..], b" -> ", &value[..]].concat());
        joined.map(|row| String::from_utf8(row).expect("text")).collect()
    };
    assert_eq!(snapshot.keyspaces()?, [".tables", "a", "b", "c", "d"]);
    assert_eq!(rows("a"), ["k\0\0\x07 -> v"]);
    assert_eq!(
        rows(".tables"),
        [
            r#"a -> key="(String, u8)" codec="Raw""#,
            r#"b -> key="(String, u8)" codec="Raw" schema="user/1""#,
            r#"c -> key="(String, u8)" codec="Raw" schema="""#,
            concat!(r#"d -> key="(String, u8)" codec="Raw" schema="\"é\\"#, "\n\""),
        ]
    );
    Ok(())
}
