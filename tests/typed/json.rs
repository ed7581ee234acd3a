//! The codec `Json`.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use varvemap::{Batch, Json, Table};

use crate::{assert_codec_error, new_store, put_all, put_bytes};

#[test]
fn values_are_plain_json_and_can_gain_fields() {
    #[derive(Serialize, Deserialize)]
    struct Old {
        name: String,
    }
    #[derive(Debug, PartialEq, Serialize, Deserialize)]
    struct New {
        #[serde(default)]
        age: u32,
        name: String,
    }
    let (_dir, store) = new_store();
    put_all(&store, Table::<u8, Old, Json>::new("users"), [(1, Old { name: "é".into() })]).unwrap();
    let snapshot = store.snapshot();
    assert_eq!(snapshot.keyspace("users").get([1]).unwrap().unwrap(), r#"{"name":"é"}"#);
    let record = snapshot.keyspace(".tables").get("users").unwrap().unwrap();
    assert_eq!(record, r#"key="u8" codec="Json""#);
    let users = snapshot.table(Table::<u8, New, Json>::new("users")).unwrap();
    assert_eq!(users.get(&1).unwrap(), Some(New { age: 0, name: "é".into() }));
}

#[test]
fn every_finite_float_reads_back_exactly() {
    const FLOATS: Table<u8, Vec<f64>, Json> = Table::new("floats");
    let mut rng = fastrand::Rng::with_seed(1);
    let floats = (0..2000).map(|_| f64::from_bits(rng.u64(..)));
    let floats: Vec<_> = floats.filter(|float| float.is_finite()).collect();
    let (_dir, store) = new_store();
    put_all(&store, FLOATS, [(0, floats.clone())]).unwrap();
    assert_eq!(store.snapshot().table(FLOATS).unwrap().get(&0).unwrap(), Some(floats));
}

#[test]
fn what_json_cannot_hold_is_refused_at_put() {
    let mut batch = Batch::new();
    let nan = batch.table(Table::<u8, f64, Json>::new("t")).put(&0, &f64::NAN).map(drop);
    assert_codec_error(nan, &["would not read back"]);
    let pairs = BTreeMap::from([((1, 2), 3)]);
    let map = batch.table(Table::<u8, _, Json>::new("t")).put(&0, &pairs).map(drop);
    assert_codec_error(map, &["key must be a string"]);
    assert!(batch.is_empty());
}

#[test]
fn bad_bytes_are_a_codec_error() {
    const ANY: Table<u8, serde_json::Value, Json> = Table::new("any");
    let (_dir, store) = new_store();
    for bytes in [&b""[..], b"1 2", b"\"\xff\"", &[b'['; 100_000]] {
        put_bytes(&store, "any", &[0], bytes).unwrap();
        assert_codec_error(store.snapshot().table(ANY).unwrap().get(&0), &["as Json"]);
    }
}
