//! Tables in a bulk load.

use varvemap::{Error, Table};

use crate::{Decimal, all, assert_codec_error, new_store, put_all};

const OLD: Table<u8, u32, Decimal> = Table::new("counts");
const NEW: Table<u16, u32, Decimal> = Table::new("counts");

#[test]
fn a_load_writes_typed_rows_and_the_record_once() {
    let (_dir, store) = new_store();
    for changes in [4, 3] {
        let mut bulk = store.bulk().unwrap();
        bulk.set_keyspace("plain");
        let mut counts = bulk.table(OLD).unwrap();
        (1..5).for_each(|key| counts.put(&key, &u32::from(key)).unwrap());
        counts.delete(&1).unwrap();
        counts.delete_range(3..).unwrap();
        bulk.table(Table::<u8, u32, Decimal>::new("unused")).unwrap();
        bulk.put("key", "value").unwrap();
        bulk.commit().unwrap();
        assert_eq!(store.snapshot().info().unwrap().changes, changes);
    }
    let snapshot = store.snapshot();
    assert_eq!(all(snapshot.table(OLD).unwrap().iter()), [(2, 2)]);
    assert_eq!(snapshot.keyspaces().unwrap(), [".tables", "counts", "plain"]);
    assert_eq!(snapshot.keyspace(".tables").len().unwrap(), 1);
    assert_codec_error(snapshot.table(NEW), &["u8", "u16"]);
}

#[test]
fn other_types_are_refused_at_once_and_at_the_commit() {
    let (_dir, store) = new_store();
    let mut early = store.bulk().unwrap();
    early.table(NEW).unwrap().put(&1, &1).unwrap();
    put_all(&store, OLD, [(1, 1)]).unwrap();
    assert_codec_error(early.commit(), &["u8", "u16"]);
    assert_codec_error(store.bulk().unwrap().table(NEW), &["u8", "u16"]);
    assert_eq!(store.head(), 1);
}

#[test]
fn a_load_that_deletes_the_record_changes_the_types() {
    let (_dir, store) = new_store();
    put_all(&store, OLD, [(1, 1)]).unwrap();
    let mut bulk = store.bulk().unwrap();
    bulk.set_keyspace(".tables");
    bulk.delete("counts").unwrap();
    let mut counts = bulk.table(NEW).unwrap();
    counts.put(&300, &3).unwrap();
    bulk.set_keyspace("counts");
    bulk.delete([1]).unwrap();
    bulk.commit().unwrap();
    assert_codec_error(store.snapshot().table(OLD), &["u8", "u16"]);
    assert_eq!(all(store.snapshot().table(NEW).unwrap().iter()), [(300, 3)]);
}

#[test]
fn a_refused_value_ends_the_load() {
    let (_dir, store) = new_store();
    let mut bulk = store.bulk().unwrap();
    assert_codec_error(bulk.table(OLD).unwrap().put(&1, &13), &["unlucky"]);
    assert!(matches!(bulk.commit(), Err(Error::InvalidInput { .. })));
}
