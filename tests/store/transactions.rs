//! What a transaction promises, beyond what the model test draws at random.

use std::io::Read;
use std::time::Duration;

use varvemap::{Batch, Error, Raw, Store, Table, Transaction};

use crate::support::{PATIENCE, Site, assert_fails, ids, noise, read_only};

const NAMES: Table<u8, String, Raw> = Table::new("names");
const WIDE_NAMES: Table<u16, String, Raw> = Table::new("names");

#[track_caller]
fn assert_conflicts(transaction: Transaction) {
    assert_fails!(transaction.commit(), Error::Conflict { .. });
}

#[test]
fn a_transaction_keeps_its_store_open_and_leaves_no_trace_unless_committed() {
    let site = Site::new();
    let store = site.open();
    store.begin().put("dropped", "");
    let empty = store.begin();
    drop(store);
    assert_fails!(Store::open(&site.dir), Error::Locked { .. });
    assert_eq!(empty.commit().unwrap(), 1);
    let store = site.open();
    assert!(ids(&store) == [1] && store.snapshot().is_empty().unwrap());
}

#[test]
fn only_the_commit_fails_on_a_handle_that_cannot_write_or_with_a_base_from_another_store() {
    let (site, other_site) = (Site::new(), Site::new());
    let (store, other) = (site.open(), other_site.open());
    store.put("a", "1").unwrap();
    let reads_and_writes = |mut transaction: Transaction| {
        assert_eq!(transaction.put("b", "2").iter().count(), 2);
        transaction
    };
    assert_fails!(reads_and_writes(read_only(&site.dir).begin()).commit(), Error::ReadOnly);
    for base in [store.snapshot(), store.begin().snapshot()] {
        assert_fails!(reads_and_writes(other.begin_on(&base)).commit(), Error::InvalidInput { .. });
    }
    let late = store.begin();
    store.close().unwrap();
    assert_fails!(reads_and_writes(late).commit(), Error::Closed);
    assert_eq!((site.open().head(), other.head()), (1, 0));
}

#[test]
fn input_past_a_limit_fails_info_and_the_commit_but_no_read() {
    let site = Site::new();
    let (store, long) = (site.open(), "x".repeat(65_536));
    let faults: [&dyn Fn(&mut Transaction); 4] = [
        &|it| _ = it.put(&long, ""),
        &|it| _ = it.delete(&long),
        &|it| _ = it.set_tag(&long),
        &|it| _ = it.keyspace(&long[..256]).put("key", ""),
    ];
    for fault in faults {
        let mut transaction = store.begin();
        fault(transaction.put("a", "1"));
        let pending = transaction.snapshot();
        assert_fails!(pending.info(), Error::TooLarge { .. });
        assert_eq!((pending.len().unwrap(), pending.keyspaces().unwrap().len()), (1, 1));
        assert_eq!(
            transaction.get_many(&[&long[..], "a"]).unwrap(),
            [None, pending.get("a").unwrap()]
        );
        assert!(store.wait_for_change(&pending, PATIENCE).unwrap().is_some());
        assert_fails!(store.commit(&transaction.to_batch()), Error::TooLarge { .. });
        assert_fails!(transaction.commit(), Error::TooLarge { .. });
    }
    assert_eq!(store.head(), 0);

    let mut transaction = store.begin();
    transaction.put(&long, "").get("a").unwrap();
    store.put("a", "1").unwrap();
    assert_conflicts(transaction);
}

#[test]
fn a_pending_snapshot_is_never_the_head_and_keeps_its_id() {
    let site = Site::new();
    let store = site.open();
    let transaction = store.begin();
    let pending = transaction.snapshot();
    let info = pending.info().unwrap();
    store.put("a", "1").unwrap();
    assert_eq!(transaction.commit().unwrap(), 2);
    assert_eq!((pending.version(), pending.info().unwrap()), (1, info));
    assert_eq!(pending.get("a").unwrap(), None);
    assert_fails!(store.commit(Batch::new().based_on(&pending)), Error::Conflict { .. });
    assert_eq!(store.wait_for_change(&pending, Duration::MAX).unwrap().unwrap().version(), 2);
}

#[test]
fn a_loop_can_delete_the_rows_that_it_meets() {
    let site = Site::new();
    let store = site.open();
    store.commit(&(0..500u32).map(|key| ((2 * key).to_be_bytes(), "")).collect()).unwrap();
    let (mut transaction, mut met) = (store.begin(), 0);
    (0..500u32).for_each(|key| _ = transaction.put((2 * key + 1).to_be_bytes(), ""));
    for row in transaction.iter() {
        transaction.delete(row.unwrap().0).put([0xFF], "not met");
        met += 1;
    }
    transaction.commit().unwrap();
    assert_eq!((met, store.snapshot().len().unwrap()), (1000, 1));
}

#[test]
fn large_values_are_read_and_compared_by_their_bytes() {
    let site = Site::new();
    let (store, mut value) = (site.open(), noise(1, 200_000));
    store.put("large", &value).unwrap();
    let mut transaction = store.begin();
    assert!(transaction.contains_key("large").unwrap());
    let (pending, mut read) = (transaction.put("large", &value).snapshot(), Vec::new());
    pending.reader("large").unwrap().unwrap().read_to_end(&mut read).unwrap();
    assert!(read == value);
    assert_eq!(store.begin_on(&pending).snapshot().diff(&store.snapshot()).count(), 0);

    store.put("large", &value).unwrap();
    transaction.clone().commit().unwrap();
    value[199_999] ^= 1;
    store.put("large", &value).unwrap();
    assert_conflicts(transaction);
}

#[test]
fn the_record_holds_100_000_reads_of_any_kind_and_repeats_take_no_room() {
    let site = Site::new();
    let store = site.open();
    let (transaction, key) = (store.begin(), |n: u32| (2 * n).to_be_bytes());
    for n in 0..100_000 {
        (0..5).for_each(|_| _ = transaction.get(key(n)).unwrap());
        assert!(transaction.prefix(key(n + 100_000)).next().is_none());
    }
    store.put(1u32.to_be_bytes(), "not read").unwrap();
    let unread = transaction.clone().commit().unwrap();
    for read in [0, 99_999, 100_000, 199_999] {
        store.put(key(read), "read").unwrap();
        assert_conflicts(transaction.clone());
        store.rollback(unread).unwrap();
    }
}

#[test]
fn a_transaction_that_outgrows_its_record_needs_its_base_as_the_head() {
    let site = Site::new();
    let store = site.open();
    let transaction = store.begin();
    (0..500_000u32).for_each(|key| _ = transaction.get(key.to_be_bytes()).unwrap());
    transaction.clone().commit().unwrap();
    assert_conflicts(transaction);
}

#[test]
fn a_deep_stack_is_read_committed_and_dropped_without_recursion() {
    let site = Site::new();
    let store = site.open();
    let mut stack = vec![store.begin()];
    stack[0].put("bottom", "");
    for depth in 0..100_000u32 {
        let mut next = store.begin_on(&stack[stack.len() - 1].snapshot());
        next.put("depth", depth.to_be_bytes());
        stack.push(next);
    }
    let top = stack.pop().unwrap();
    stack.truncate(100);
    assert!(top.contains_key("bottom").unwrap() && top.iter().count() == 2);
    assert_conflicts(top);
    assert!(stack.into_iter().map(|next| next.commit().unwrap()).eq(1..=100));
}

#[test]
fn a_first_typed_write_shows_the_record_and_the_commit_writes_it_only_if_it_is_absent() {
    let site = Site::new();
    let store = site.open();
    let [mut first, mut second] = [store.begin(), store.begin()];
    assert_eq!(first.table(NAMES).unwrap().get(&9).unwrap(), None);
    assert!(first.to_batch().is_empty() && first.snapshot().table(WIDE_NAMES).is_ok());
    first.table(NAMES).unwrap().put(&1, &"one".into()).unwrap();
    second.table(NAMES).unwrap().put(&2, &"two".into()).unwrap();
    assert_fails!(first.table(WIDE_NAMES), Error::Codec { .. });
    assert_fails!(first.snapshot().table(WIDE_NAMES), Error::Codec { .. });
    assert_eq!(second.snapshot().table(NAMES).unwrap().get(&2).unwrap().unwrap(), "two");
    assert_eq!(second.snapshot().info().unwrap().changes, 2);

    first.commit().unwrap();
    second.commit().unwrap();
    assert!(store.versions(..).map(|info| info.unwrap().changes).eq([2, 1]));
}

#[test]
fn a_table_that_got_other_types_meanwhile_is_a_codec_error_and_no_conflict() {
    let site = Site::new();
    let store = site.open();
    let [mut first, mut second] = [store.begin(), store.begin()];
    first.table(NAMES).unwrap().delete(&1);
    second.table(WIDE_NAMES).unwrap().delete_range(..);
    first.commit().unwrap();
    assert_fails!(store.commit(&second.to_batch()), Error::Codec { .. });
    assert_fails!(second.commit(), Error::Codec { .. });
}

#[test]
fn a_transaction_changes_a_tables_types_and_its_snapshot_shows_what_the_commit_makes() {
    let site = Site::new();
    let store = site.open();
    let mut first = store.begin();
    first.table(NAMES).unwrap().put(&1, &"one".into()).unwrap().put(&2, &"two".into()).unwrap();
    let mut second = store.begin_on(&first.snapshot());
    let rows = second.table(NAMES).unwrap().iter();
    second.keyspace(".tables").delete("names");
    second.keyspace("names").delete_range(..);
    for (id, name) in rows.map(Result::unwrap) {
        second.table(WIDE_NAMES).unwrap().put(&u16::from(id), &name).unwrap();
    }
    second.keyspace(".tables").delete_range(..);
    let names = second.table(WIDE_NAMES).unwrap();
    assert_eq!(names.get_many(&[3, 1]).unwrap(), [None, Some("one".into())]);
    assert_eq!(names.first_key_value().unwrap(), Some((1, "one".into())));
    assert_eq!(names.range(2..).count(), 1);

    let pending = second.snapshot();
    first.commit().unwrap();
    second.commit().unwrap();
    assert_eq!(pending.diff(&store.snapshot()).count(), 0);
    assert_fails!(store.snapshot().table(NAMES), Error::Codec { .. });
}
