//! Read-only handles beside a writer.

use std::time::{Duration, SystemTime};

use varvemap::{Batch, Error, Io, Options, Retention, Store};

use crate::child::{self, Child, say};
use crate::folder::{Picture, data_bytes};
use crate::ledger::{Ledger, assert_whole, checksum};
use crate::support::*;

/// Follows a writer by diffs alone, until it commits a version with a tag.
fn mirror(store: &Store) -> Rows {
    let mut seen = store.snapshot();
    let mut mirror = assert_whole(&seen);
    while seen.info().unwrap().tag.is_none() {
        say(seen.info().unwrap().fingerprint);
        let next = store.wait_for_change(&seen, PATIENCE).unwrap().unwrap();
        for change in seen.diff(&next).map(Result::unwrap) {
            let old = match change.new {
                Some(new) => mirror.insert(change.key.into(), new.into()),
                None => mirror.remove(&*change.key),
            };
            assert_eq!(old, change.old.map(Vec::from));
        }
        if next.info().unwrap().tag.is_none() {
            assert!(mirror == assert_whole(&next), "the mirror is off at {}", next.version());
            assert_whole(&store.snapshot_at(store.oldest()).unwrap());
        }
        seen = next;
    }
    mirror
}

#[test]
fn followers_in_other_processes_mirror_a_busy_writer() {
    child::role(|dir, pread| {
        let io = if pread == 1 { Io::Pread } else { Io::Mmap };
        let rows = mirror(&Options::new().read_only(true).io(io).open(dir).unwrap());
        say(checksum(0, &rows).escape_ascii());
    });

    let site = Site::new();
    let store = site.open();
    let followers = [0, 1].map(|pread| Child::start(&site.dir, pread));
    let mut ledger = Ledger::new(3);
    for _ in 0..15 {
        // The followers run free within a round. Between rounds they have to catch up, so that
        // however slow they are, they cannot just skip to the end.
        let head = store.snapshot().info().unwrap().fingerprint.to_string();
        followers.iter().for_each(|follower| while follower.hear() != head {});
        ledger.by_ref().take(40).for_each(|step| step.apply(&store));
    }
    store.commit(Batch::new().set_tag("the end")).unwrap();

    assert!(rows(&store.snapshot()) == *ledger.head());
    let expected = checksum(0, ledger.head()).escape_ascii().to_string();
    for follower in followers {
        assert_eq!(follower.finish().last(), Some(&expected));
    }
    assert_sound(&store);
}

#[test]
fn a_reader_in_another_process_holds_its_files_only_until_it_is_killed() {
    const BIG: usize = 1 << 20;
    child::role(|dir, _| {
        let store = read_only(dir);
        say("open");
        eventually("the writer is done", || dir.with_extension("done").exists());
        assert!(store.get("big").unwrap().unwrap() == noise(1, BIG));
        say("read");
        child::stay();
    });

    let site = Site::new();
    let store = site.open();
    put(&store, "big", noise(1, BIG));
    fill_to(&store, 40);
    let reader = Child::start(&site.dir, 0);
    assert_eq!(reader.hear(), "open");
    store.cleanup(store.commit(Batch::new().delete("big")).unwrap()).unwrap();
    store.compact().unwrap();
    assert!(data_bytes(&site.dir) > BIG as u64);
    std::fs::write(site.dir.with_extension("done"), "").unwrap();
    assert_eq!(reader.hear(), "read");

    reader.kill();
    eventually("the space returns", || data_bytes(&site.dir) < BIG as u64 / 4);
}

#[test]
fn a_read_only_handle_moves_on_only_when_asked() {
    let site = Site::new();
    let store = site.open();
    put(&store, "k", "first");
    let reader = read_only(&site.dir);
    let first = reader.snapshot();
    assert!(reader.wait_for_change(&first, Duration::from_millis(20)).unwrap().is_none());

    store.rollback(0).unwrap();
    put(&store, "k", "second");
    assert_eq!(reader.get("k").unwrap().unwrap(), b"first");
    let second = reader.wait_for_change(&first, PATIENCE).unwrap().unwrap();
    assert_eq!((second.version(), text(&second, "k").unwrap().as_str()), (1, "second"));

    put(&store, "k", "third");
    store.cleanup(2).unwrap();
    store.compact().unwrap();
    assert_eq!((reader.oldest(), reader.head()), (0, 1));
    assert_eq!(reader.refresh().unwrap(), 2);
    assert_fails!(reader.snapshot_at(1), Error::UnknownVersion { oldest: 2, .. });
    assert_eq!(text(&first, "k").unwrap(), "first");
}

/// Uses a read-only handle in every way that stays within its folder.
fn assert_reading_changes_nothing(site: &Site) {
    let before = Picture::aged(&site.dir);
    for io in [Io::Mmap, Io::Pread] {
        let options = Options::new().read_only(true).retention(Retention::Versions(1));
        let store = options.io(io).open(&site.dir).unwrap();
        let (oldest, head) = (store.snapshot_at(store.oldest()).unwrap(), store.snapshot());
        assert_whole(&head);
        assert!(ids(&store).len() > 1 && oldest.diff(&head).count() > 0);
        assert!(head.history("checksum").count() > 1);
        assert_eq!(store.version_by_tag("none").unwrap(), None);
        assert_eq!(store.version_at(SystemTime::now()).unwrap(), Some(store.head()));
        assert_eq!(store.refresh().unwrap(), head.version());
        assert!(store.wait_for_change(&head, Duration::from_millis(5)).unwrap().is_none());
        assert_sound(&store);
        store.describe().unwrap();
        store.close().unwrap();
    }
    assert_eq!(Picture::of(&site.dir), before);
}

#[test]
fn reading_a_closed_store_changes_no_byte_name_or_time() {
    let site = Site::new();
    let store = site.open();
    Ledger::new(4).take(150).for_each(|step| step.apply(&store));
    store.close().unwrap();
    assert_reading_changes_nothing(&site);
}

#[test]
fn reading_the_store_of_a_killed_writer_changes_no_byte_name_or_time() {
    child::role(|dir, _| {
        let store = deferred().open(dir).unwrap();
        Ledger::new(4).take(150).for_each(|step| step.apply(&store));
        let mut unfinished = store.bulk().unwrap();
        unfinished.put("big", noise(1, 8 << 20)).unwrap();
        say("written");
        child::stay();
    });
    let site = Site::new();
    let writer = Child::start(&site.dir, 0);
    writer.hear();
    writer.kill();
    assert_reading_changes_nothing(&site);
}

#[test]
fn a_write_on_a_read_only_handle_is_refused() {
    let site = Site::new();
    let store = site.open();
    fill_to(&store, 3);
    store.close().unwrap();
    let before = Picture::aged(&site.dir);

    let reader = read_only(&site.dir);
    assert_fails!(reader.commit(Batch::new().put("k", "v")), Error::ReadOnly);
    assert_fails!(reader.bulk(), Error::ReadOnly);
    assert_fails!(reader.rollback(1), Error::ReadOnly);
    assert_fails!(reader.cleanup(2), Error::ReadOnly);
    assert_fails!(reader.compact(), Error::ReadOnly);
    assert_fails!(reader.sync(), Error::ReadOnly);
    assert_eq!(ids(&reader), [1, 2, 3]);
    assert_eq!(Picture::of(&site.dir), before);
}
