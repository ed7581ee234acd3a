//! What a `BTreeMap` user reaches for, typed.

use varvemap::{Raw, Table};

use crate::{Decimal, all, assert_codec_error, new_store, put_all, put_bytes};

const SCORES: Table<(String, u32), u32, Decimal> = Table::new("scores");

#[test]
fn get_many_takes_keys_in_every_form() {
    const NAMES: Table<String, u32, Decimal> = Table::new("names");
    let (_dir, store) = new_store();
    let key = ("al".to_owned(), 1);
    put_all(&store, SCORES, [(key.clone(), 10)]).unwrap();
    put_all(&store, NAMES, [("al".to_owned(), 10)]).unwrap();
    let (scores, names) = (store.snapshot().table(SCORES).unwrap(), store.snapshot().table(NAMES));
    assert_eq!(scores.get_many(&[("bo", 1), ("al", 1)]).unwrap(), [None, Some(10)]);
    assert_eq!(scores.get_many(&[&("al", 1)]).unwrap(), [Some(10)]);
    assert_eq!(scores.get_many(&[&key, &key]).unwrap(), [Some(10); 2]);
    assert_eq!(scores.get_many(&[key]).unwrap(), [Some(10)]);
    assert_eq!(names.unwrap().get_many(&["al", ""]).unwrap(), [Some(10), None]);
}

#[test]
fn keys_counts_and_last_decode_no_other_value() {
    const COUNTS: Table<u8, u32, Decimal> = Table::new("counts");
    let (_dir, store) = new_store();
    assert!(store.snapshot().table(COUNTS).unwrap().is_empty().unwrap());
    put_all(&store, COUNTS, [(1, 10), (3, 30)]).unwrap();
    put_bytes(&store, "counts", &[2], b"no number").unwrap();
    let counts = store.snapshot().table(COUNTS).unwrap();
    assert_eq!((counts.len().unwrap(), counts.is_empty().unwrap()), (3, false));
    assert_eq!(all(counts.iter().keys()), [1, 2, 3]);
    assert_eq!(all(counts.range(2..).keys().rev()), [3, 2]);
    assert_eq!(counts.first_key_value().unwrap(), Some((1, 10)));
    assert_eq!(counts.last_key_value().unwrap(), Some((3, 30)));
    assert_eq!(counts.iter().last().unwrap().unwrap(), (3, 30));
    assert_codec_error(counts.get_many(&[1, 2]), &["counts"]);

    put_bytes(&store, "counts", &[2, 0], b"0").unwrap();
    let counts = store.snapshot().table(COUNTS).unwrap();
    assert_eq!(counts.iter().keys().last().unwrap().unwrap(), 3);
    let mut keys = counts.iter().keys();
    assert_codec_error(keys.nth(2).unwrap(), &["bytes follow"]);
    assert!(keys.next().is_none());
}

#[test]
fn raw_stores_the_unit_as_no_bytes() {
    const INDEX: Table<u8, (), Raw> = Table::new("index");
    let (_dir, store) = new_store();
    put_all(&store, INDEX, [(1, ())]).unwrap();
    put_bytes(&store, "index", &[2], b"x").unwrap();
    assert_eq!(store.snapshot().keyspace("index").get([1]).unwrap().unwrap(), "");
    let index = store.snapshot().table(INDEX).unwrap();
    assert_eq!(index.get(&1).unwrap(), Some(()));
    assert_codec_error(index.get(&2), &["its length is 1"]);
}
