//! What the public types promise about threads, conversions and comparisons.

use std::collections::HashSet;
use std::fmt::Debug;
use std::io::{self, Read, Seek};
use std::ops::Bound;
use std::thread;

use varvemap::*;

use crate::support::{Site, collect, put};

fn movable<T: Debug + Send + 'static>() {}
fn shared<T: Debug + Send + Sync + Clone + 'static>() {}
fn yields<T: Iterator<Item = Result<Item>> + Debug + Send + 'static, Item>() {}
fn double_ended<T: DoubleEndedIterator>() {}
fn readable<T: Read + Seek>() {}
fn error<T: std::error::Error + Send + Sync + Into<io::Error> + 'static>() {}
fn plain<T: Default + Clone>() {}
fn printed<T: std::fmt::Display>() {}
fn borrowing<T: Debug + Send>() {}

// These are checked when they compile.
const _: &[fn()] = &[
    shared::<Store>,
    shared::<Snapshot>,
    shared::<Keyspace>,
    shared::<Batch>,
    shared::<Transaction>,
    borrowing::<TransactionKeyspace<'_>>,
    borrowing::<TransactionTable<'_, u8, String, Raw>>,
    shared::<Slice>,
    shared::<Options>,
    shared::<Durability>,
    shared::<Retention>,
    shared::<Compression>,
    shared::<Io>,
    plain::<Options>,
    plain::<Batch>,
    borrowing::<KeyspaceBatch<'_>>,
    movable::<Bulk>,
    movable::<ValueReader>,
    movable::<VersionInfo>,
    movable::<Change>,
    movable::<Stats>,
    movable::<Report>,
    movable::<Problem>,
    printed::<Problem>,
    yields::<Iter, (Slice, Slice)>,
    yields::<Keys, Slice>,
    yields::<History, (Version, Option<Slice>)>,
    yields::<Versions, VersionInfo>,
    yields::<Diff, Change>,
    double_ended::<Iter>,
    double_ended::<Versions>,
    readable::<ValueReader>,
    error::<Error>,
];

#[test]
fn iterators_and_readers_move_to_another_thread_and_outlive_their_store() {
    let site = Site::new();
    let store = site.open();
    let empty = store.snapshot();
    put(&store, "k", "v");
    let head = store.snapshot();
    let (iter, keys, history) = (head.iter(), head.iter().keys(), head.history("k"));
    let (diff, versions) = (empty.diff(&head), store.versions(..));
    let reader = head.reader("k").unwrap().unwrap();
    let shown = format!("{store:?} {head:?} {iter:?} {keys:?} {history:?} {diff:?} {versions:?}");
    assert!(shown.len() < 2000, "`Debug` prints the store's insides: {shown}");
    drop((store, empty, head));

    let elsewhere = thread::spawn(move || {
        assert_eq!(collect(iter), [(b"k".to_vec(), b"v".to_vec())]);
        assert_eq!(keys.map(Result::unwrap).count(), 1);
        assert_eq!(history.map(Result::unwrap).count(), 1);
        assert_eq!(diff.map(Result::unwrap).count(), 1);
        assert_eq!(versions.map(Result::unwrap).count(), 1);
        assert_eq!(io::read_to_string(reader).unwrap(), "v");
    });
    elsewhere.join().unwrap();
}

#[test]
fn every_form_of_range_needs_no_annotation() {
    let site = Site::new();
    let store = site.open();
    store.commit(Batch::new().put("a", "").put("b", "").put("c", "")).unwrap();
    let head = store.snapshot();
    let ranges = [
        (head.range(..), "abc"),
        (head.range("a".."c"), "ab"),
        (head.range(b"b"..=b"c"), "bc"),
        (head.range(String::from("b")..), "bc"),
        (head.range(..vec![b'b']), "a"),
        (head.range(..=*b"b"), "ab"),
        (head.range((Bound::Excluded("a"), Bound::Unbounded)), "bc"),
    ];
    for (range, expected) in ranges {
        let keys: Vec<u8> = range.keys().flat_map(|key| Vec::from(key.unwrap())).collect();
        assert_eq!(keys, expected.as_bytes());
    }
}

#[test]
fn a_slice_of_any_length_compares_hashes_and_converts_as_its_bytes() {
    for len in (0..100).chain([1024, 1025, 70_000]) {
        let bytes = crate::support::noise(1, len);
        let (copied, moved) = (Slice::from(&bytes[..]), Slice::from(bytes.clone()));
        assert!(
            copied == moved && copied == bytes && copied == bytes[..] && copied == bytes.as_slice()
        );
        let longer = Slice::from([&bytes[..], &[0]].concat());
        assert!(copied < longer);
        assert!(HashSet::from([moved.clone()]).contains(&bytes[..]));
        assert_eq!([Vec::from(copied), Vec::from(moved)], [bytes.clone(), bytes]);
    }
    assert_eq!(Slice::from(&b"ten"[..]), b"ten");
}

#[test]
fn a_cleared_batch_is_as_new() {
    let site = Site::new();
    let store = site.open();
    let empty = store.snapshot();
    put(&store, "kept", "v");
    let mut batch = Batch::new();
    batch.put(vec![0; 70_000], "v").delete_range(..).set_version(9).set_tag("t").based_on(&empty);
    assert_eq!((batch.len(), batch.is_empty()), (2, false));
    batch.clear();
    assert_eq!((batch.len(), batch.is_empty()), (0, true));
    assert_eq!(store.commit(&batch).unwrap(), 2);
    let info = store.snapshot().info().unwrap();
    assert_eq!((info.tag, info.changes), (None, 0));
}
