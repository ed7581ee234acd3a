//! Reads and writes at one version. That the calls compile without annotations is under test too.

use std::fmt::Debug;
use std::ops::Bound::{Excluded, Included, Unbounded};
use std::rc::Rc;
use std::thread;

use varvemap::{
    Batch, Raw, Result, Table, TableBatch, TableHistory, TableIter, TableKey, TableView,
};

use crate::{Decimal, UserId, all, new_store, put_all};

/// Gives each key its position as its value.
fn view_of<K: TableKey>(
    keys: impl IntoIterator<Item = K>,
) -> Result<(tempfile::TempDir, TableView<K, u32, Decimal>)> {
    let (dir, store) = new_store();
    let table = Table::new("t");
    put_all(&store, table, keys.into_iter().zip(0..))?;
    Ok((dir, store.snapshot().table(table)?))
}

#[track_caller]
fn values<K>(rows: impl Iterator<Item = Result<(K, u32)>>) -> Vec<u32> {
    all(rows).into_iter().map(|(_, value)| value).collect()
}

#[test]
fn borrowed_forms_find_the_owned_key() -> Result<()> {
    let alice = String::from("alice");
    let (_dir, names) = view_of([alice.clone()])?;
    assert_eq!(names.get(&alice)?, Some(0));
    assert_eq!(names.get("alice")?, Some(0));
    assert_eq!(names.get(&"alice")?, Some(0));
    assert_eq!(names.get("alic")?, None);
    assert!(names.contains_key("alice")?);
    assert!(!names.contains_key("alice\0")?);

    let blob = vec![1, 0];
    let (_dir, blobs) = view_of([blob.clone()])?;
    assert_eq!(blobs.get(&blob)?, Some(0));
    assert_eq!(blobs.get(&blob[..])?, Some(0));
    assert_eq!(blobs.get(b"\x01\0")?, Some(0));

    let (_dir, hashes) = view_of([[7u8; 32]])?;
    assert_eq!(hashes.get(&[7; 32])?, Some(0));

    let (_dir, users) = view_of([UserId(7)])?;
    assert_eq!(users.get(&UserId(7))?, Some(0));
    Ok(())
}

#[test]
fn tuple_fields_mix_owned_and_borrowed_forms() -> Result<()> {
    let (name, blob, id) = (String::from("alice"), vec![1u8, 0], UserId(3));
    let (_dir, table) = view_of([(7u64, name.clone(), UserId(3), blob.clone())])?;
    assert_eq!(table.get(&(7, "alice", UserId(3), &blob[..]))?, Some(0));
    assert_eq!(table.get(&(&7, &name, &id, &blob))?, Some(0));
    assert_eq!(table.get(&(7, name.clone(), &id, blob.clone()))?, Some(0));
    assert_eq!(table.get(&(7, name.clone(), UserId(3), b"\x01\0"))?, Some(0));
    assert_eq!(table.get(&(7, name, id, blob))?, Some(0));
    assert_eq!(table.get(&(8, "alice", UserId(3), b"\x01\0"))?, None);
    Ok(())
}

#[test]
fn ranges_follow_the_order_of_keys_from_both_ends() -> Result<()> {
    let (_dir, table) = view_of([-300i64, -1, 0, 1, 5, 256])?;
    assert_eq!(all(table.iter())[..2], [(-300, 0), (-1, 1)]);
    assert_eq!(values(table.iter().rev()), [5, 4, 3, 2, 1, 0]);
    assert_eq!(values(table.range(..)), [0, 1, 2, 3, 4, 5]);
    assert_eq!(values(table.range(-1..5)), [1, 2, 3]);
    assert_eq!(values(table.range(-1..=5)), [1, 2, 3, 4]);
    assert_eq!(values(table.range(1..)), [3, 4, 5]);
    assert_eq!(values(table.range(..0)), [0, 1]);
    assert_eq!(values(table.range(..=0).rev()), [2, 1, 0]);
    assert_eq!(values(table.range((Excluded(1), Unbounded))), [4, 5]);
    assert_eq!(values(table.range((Included(5), Included(1)))), [0; 0]);

    let mut rows = table.range(0..=5);
    assert_eq!(rows.next().transpose()?, Some((0, 2)));
    assert_eq!(rows.next_back().transpose()?, Some((5, 4)));
    assert_eq!(all(rows), [(1, 3)]);
    Ok(())
}

#[test]
fn range_ends_take_borrowed_forms() -> Result<()> {
    let (_dir, names) = view_of(["a", "a\0", "ab", "b"].map(String::from))?;
    assert_eq!(values(names.range("a".."b")), [0, 1, 2]);
    assert_eq!(values(names.range(..="a")), [0]);

    let key = |name: &str, n: u32| (name.to_owned(), n);
    let (_dir, pairs) = view_of([key("a", 1), key("a", 9), key("b", 0)])?;
    assert_eq!(values(pairs.range(("a", 2)..=("b", 0))), [1, 2]);
    assert_eq!(values(pairs.range(&key("a", 1)..&key("b", 0))), [0, 1]);
    Ok(())
}

#[test]
fn prefix_matches_whole_leading_fields() -> Result<()> {
    let keys = [
        ("al", 1, false),
        ("al", 255, false),
        ("al", 255, true),
        ("al\0", 1, true),
        ("alice", 1, true),
    ];
    let (_dir, table) = view_of::<(String, u8, bool)>(keys.map(|(a, b, c)| (a.into(), b, c)))?;
    let al = String::from("al");
    assert_eq!(values(table.prefix("al")), [0, 1, 2]);
    assert_eq!(values(table.prefix(&al)), [0, 1, 2]);
    assert_eq!(values(table.prefix(&("al",)).rev()), [2, 1, 0]);
    assert_eq!(values(table.prefix(&("al", 255))), [1, 2]);
    assert_eq!(values(table.prefix(&(al, 255, true))), [2]);
    assert_eq!(values(table.prefix("a")), [0; 0]);

    let (_dir, numbers) = view_of([(1u64, 2u8), (2, 1)])?;
    assert_eq!(values(numbers.prefix(&2)), [1]);
    assert_eq!(values(numbers.prefix(&(2,))), [1]);

    let (_dir, hashes) = view_of([([1u8; 4], 0u8), ([2; 4], 0)])?;
    assert_eq!(values(hashes.prefix(&[2; 4])), [1]);

    let (_dir, users) = view_of([(UserId(1), UserId(2)), (UserId(2), UserId(1))])?;
    assert_eq!(all(users.prefix(&UserId(2))), [((UserId(2), UserId(1)), 1)]);

    let (_dir, nested) = view_of([((1u8, 1u8), 2u8), ((1, 2), 1)])?;
    assert_eq!(values(nested.prefix(&((1, 2),))), [1]);
    Ok(())
}

#[test]
fn operations_apply_in_order_and_to_their_own_table() -> Result<()> {
    const A: Table<(String, u32), u32, Decimal> = Table::new("a");
    const B: Table<(String, u32), u32, Decimal> = Table::new("b");
    let (_dir, store) = new_store();
    for table in [A, B] {
        put_all(&store, table, (0..6).map(|n| (("k".into(), n), n)))?;
    }

    let mut batch = Batch::new();
    batch
        .table(A)
        .put(&("k", 2), &20)?
        .delete_range(("k", 1)..("k", 4))
        .put(&("k", 3), &30)?
        .delete(&("k", 5));
    assert_eq!(batch.len(), 4);
    store.commit(&batch)?;

    assert_eq!(values(store.snapshot().table(A)?.iter()), [0, 30, 4]);
    assert_eq!(values(store.snapshot().table(B)?.iter()), [0, 1, 2, 3, 4, 5]);
    Ok(())
}

#[test]
fn views_and_iterators_outlive_the_store_on_another_thread() -> Result<()> {
    let (_dir, view) = view_of([1u8, 2])?;
    let (rows, history) = (view.iter(), view.history(&2));
    let reader = thread::spawn(move || (view.get(&1).ok(), all(rows), all(history)));
    let read = reader.join().expect("no panic");
    assert_eq!(read, (Some(Some(0)), vec![(1, 0), (2, 1)], vec![(1, Some(1))]));
    Ok(())
}

// Handles ask nothing of their type parameters.
const _: () = {
    type Awkward = (Rc<()>, Box<dyn Fn()>);
    const fn definition<T: Copy + Debug + Send + Sync>(_: T) {}
    const fn shared<T: Clone + Debug + Send + Sync>() {}
    const fn movable<T: Debug + Send>() {}
    definition(Table::<Awkward, Awkward, Awkward>::new("t").schema("s"));
    definition(Raw);
    shared::<TableView<Awkward, Awkward, Awkward>>();
    movable::<TableBatch<'_, Awkward, Awkward, Awkward>>();
    movable::<TableIter<Awkward, Awkward, Awkward>>();
    movable::<TableHistory<Awkward, Awkward, Awkward>>();
};
