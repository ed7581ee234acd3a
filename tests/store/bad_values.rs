//! Bulk loads that do not finish, and compressed values that are damaged.

use std::fs;
use std::io::{self, ErrorKind, Read};

use varvemap::{Batch, Bulk, Compression, Error, Io, Store};

use crate::child::{self, Child, say};
use crate::folder::{data_bytes, files};
use crate::support::*;

/// More than a `Bulk` keeps in memory.
const BIG: u64 = 12 << 20;

/// Fails once with this kind of error, and then ends.
struct Failing(Option<ErrorKind>);

impl Read for Failing {
    fn read(&mut self, _: &mut [u8]) -> io::Result<usize> {
        self.0.take().map_or(Ok(0), |kind| Err(io::Error::new(kind, "the line dropped")))
    }
}

fn big_bulk(store: &Store) -> Bulk {
    let mut bulk = store.bulk().unwrap();
    bulk.put("small", "v").unwrap();
    bulk.put_reader("big", io::repeat(7).take(BIG)).unwrap();
    bulk
}

#[track_caller]
fn assert_no_trace(site: &Site, store: &Store) {
    assert_eq!((store.head(), rows(&store.snapshot())), (0, Rows::new()));
    assert!(files(&site.dir).keys().all(|file| file.extension() != Some("tmp".as_ref())));
    assert!(data_bytes(&site.dir) < 10_000);
}

#[test]
fn a_reader_that_fails_midway_gives_its_error_and_nothing_is_committed() {
    let site = Site::new();
    let store = site.open();
    for good_bytes in [0, 100, BIG] {
        let mut bulk = store.bulk().unwrap();
        bulk.put("before", "v").unwrap();
        let value = io::repeat(7).take(good_bytes).chain(Failing(Some(ErrorKind::ConnectionReset)));
        let error = bulk.put_reader("k", value).unwrap_err();
        assert!(error.to_string().contains("the line dropped"), "{error}");
        assert_eq!(io::Error::from(error).kind(), ErrorKind::ConnectionReset);
        assert!(bulk.commit().is_err());
        assert_no_trace(&site, &store);
    }
    assert_no_trace(&site, &site.reopen(store));
}

#[test]
fn an_interrupted_read_is_tried_again() {
    let site = Site::new();
    let store = site.open();
    let mut bulk = store.bulk().unwrap();
    let value = b"front ".chain(Failing(Some(ErrorKind::Interrupted))).chain(&b"back"[..]);
    bulk.put_reader("k", value).unwrap();
    bulk.commit().unwrap();
    assert_eq!(store.get("k").unwrap().unwrap(), b"front back");
}

#[test]
fn a_dropped_bulk_leaves_no_file() {
    let site = Site::new();
    let store = site.open();
    let bulk = big_bulk(&store);
    assert!(data_bytes(&site.dir) > BIG / 2);
    drop(bulk);
    assert_no_trace(&site, &store);
}

#[test]
fn a_killed_bulk_leaves_no_file_after_the_next_open() {
    child::role(|dir, _| {
        let store = Store::open(dir).unwrap();
        let _bulk = big_bulk(&store);
        say("loading");
        child::stay();
    });
    let site = Site::new();
    let loader = Child::start(&site.dir, 0);
    loader.hear();
    loader.kill();
    assert!(data_bytes(&site.dir) > BIG / 2);
    assert_no_trace(&site, &site.open());
}

#[test]
fn a_damaged_compressed_value_is_corrupt_and_the_others_still_read() {
    // LZ4 leaves bytes that it has not seen before as they are, so they can be found in the file.
    let marker = noise(1, 32);
    for len in [2000, 300_000] {
        let site = Site::new();
        let store = deferred().compression(Compression::Lz4).open(&site.dir).unwrap();
        let value = [vec![0; len], marker.clone(), vec![0; len]].concat();
        store.commit(Batch::new().put("damaged", &value).put("other", vec![1; len])).unwrap();
        store.close().unwrap();

        let (file, size) = files(&site.dir.join("updates")).pop_first().unwrap();
        assert!(size < len as u64, "the values are not compressed");
        let mut bytes = fs::read(&file).unwrap();
        let at = bytes.windows(8).position(|window| window == &marker[4..12]).unwrap();
        bytes[at] ^= 1;
        fs::write(&file, bytes).unwrap();

        for io in [Io::Mmap, Io::Pread] {
            let store = deferred().io(io).open(&site.dir).unwrap();
            assert_fails!(store.get("damaged"), Error::Corrupt { path, .. } if path == file);
            let mut read = Vec::new();
            let streamed = store.snapshot().reader("damaged").map_err(io::Error::from);
            let streamed = streamed.and_then(|reader| reader.unwrap().read_to_end(&mut read));
            assert_eq!(streamed.unwrap_err().kind(), ErrorKind::InvalidData);
            assert!(value.starts_with(&read));

            let mut iter = store.snapshot().iter();
            assert_fails!(iter.next().unwrap(), Error::Corrupt { .. });
            assert!(iter.next().is_none());
            assert_eq!(store.snapshot().iter().keys().map(Result::unwrap).count(), 2);
            assert_eq!(store.get("other").unwrap().unwrap(), vec![1; len]);
            assert!(!store.verify().unwrap().is_ok());
        }
    }
}
