//! A 5 GiB value and 10 million unsorted keys go in through `Bulk` and come back, in little memory.
//! At full size this needs about 6 GiB under `target/tmp`.
//!
//! ```text
//! cargo bench --bench bulk
//! cargo bench --bench bulk -- --quick
//! ```

mod common;

use std::io::{self, Read, Seek, SeekFrom};
use std::path::Path;

use varvemap::{Batch, Store};

use common::heap::Heap;
use common::report::Target::{AtLeast, AtMost};
use common::report::{figure, heading, judged};
use common::{MIB, ROUNDS, Result, bytes_of, digest, ensure, medians, scaled, scratch, timed};

#[global_allocator]
static HEAP: Heap = Heap::new();

const MAX_HEAP_MIB: f64 = 256.0;
const BATCH: u64 = 1_000;

fn main() -> Result {
    large_value(scaled(5 << 30))?;
    many_keys(scaled(10_000_000))
}

fn large_value(length: u64) -> Result {
    let mebibytes = length as f64 / MIB;
    heading(format_args!("Bulk: one value of {mebibytes:.0} MiB"));
    let dir = scratch()?;
    let store = Store::open(&dir)?;
    let (write, _) = timed(|| {
        let mut bulk = store.bulk()?;
        bulk.put_reader("large", Noise { at: 0 }.take(length))?;
        Ok(bulk.commit()?)
    })?;

    let mut value = store.snapshot().reader("large")?.ok_or("the value is lost")?;
    ensure(value.len() == length, "the value has the wrong length")?;
    let (read, ()) = timed(|| check_noise(&mut value, 0, length))?;
    let mut random = fastrand::Rng::with_seed(1);
    let (seeks, page) = (1_000, 4_096);
    let (seek, ()) = timed(|| {
        (0..seeks).try_for_each(|_| {
            let at = value.seek(SeekFrom::Start(random.u64(..length - page)))?;
            check_noise(&mut value, at, page)
        })
    })?;
    store.close()?;

    figure("write and commit", mebibytes / write, "MiB/s");
    figure("read and compare", mebibytes / read, "MiB/s");
    figure("seek and read 4 KiB", seek * 1e6 / f64::from(seeks), "µs");
    judged("most heap", HEAP.take_peak(), "MiB", AtMost(MAX_HEAP_MIB));
    Ok(())
}

/// Endless bytes, each of which follows from its position.
struct Noise {
    at: u64,
}

impl Read for Noise {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        const BLOCK: usize = 4_096;
        let block = bytes_of::<BLOCK>(self.at / BLOCK as u64);
        let length = (&block[(self.at % BLOCK as u64) as usize..]).read(buffer)?;
        self.at += length as u64;
        Ok(length)
    }
}

fn check_noise(value: &mut impl Read, start: u64, length: u64) -> Result {
    let mut noise = Noise { at: start };
    let size = length.min(256 << 10) as usize;
    let (mut found, mut expected) = (vec![0; size], vec![0; size]);
    while noise.at < start + length {
        let part = (start + length - noise.at).min(size as u64) as usize;
        value.read_exact(&mut found[..part])?;
        noise.read_exact(&mut expected[..part])?;
        ensure(found[..part] == expected[..part], "the value came back changed")?;
    }
    Ok(())
}

fn many_keys(count: u64) -> Result {
    heading(format_args!("Bulk: {count} unsorted keys of 32 bytes, with values of 100"));
    let mut heap = 0.0_f64;
    let [bulk, batches, read] = medians(ROUNDS, || {
        HEAP.take_peak();
        let (bulk, read) = load_and_check(count, in_bulk)?;
        heap = heap.max(HEAP.take_peak());
        let (batches, _) = load_and_check(count, in_batches)?;
        Ok([bulk, batches, read])
    })?;
    let thousands = count as f64 / 1e3;
    figure("keys a second, in one Bulk", thousands / bulk, "thousand");
    figure(&format!("keys a second, in batches of {BATCH}"), thousands / batches, "thousand");
    judged("  Bulk / batches", batches / bulk, "x", AtLeast(2.0));
    figure("keys a second, scanned back", thousands / read, "thousand");
    judged("most heap", heap, "MiB", AtMost(MAX_HEAP_MIB));
    Ok(())
}

/// The seconds until all keys are durable, and those of a scan that checks them.
fn load_and_check(count: u64, load: fn(&Path, u64) -> Result<Store>) -> Result<(f64, f64)> {
    let dir = scratch()?;
    let (write, store) = timed(|| load(dir.path(), count))?;
    let (read, ()) = timed(|| check_rows(&store, count))?;
    store.close()?;
    Ok((write, read))
}

fn value_of(key: &[u8]) -> [u8; 100] {
    bytes_of(digest(0, key))
}

fn in_bulk(dir: &Path, count: u64) -> Result<Store> {
    let store = Store::open(dir)?;
    let mut bulk = store.bulk()?;
    for key in (0..count).map(bytes_of::<32>) {
        bulk.put(key, value_of(&key))?;
    }
    bulk.commit()?;
    Ok(store)
}

fn in_batches(dir: &Path, count: u64) -> Result<Store> {
    let store = Store::open(dir)?;
    let mut batch = Batch::new();
    for first in (0..count).step_by(BATCH as usize) {
        batch.clear();
        for key in (first..count.min(first + BATCH)).map(bytes_of::<32>) {
            batch.put(key, value_of(&key));
        }
        store.commit(&batch)?;
    }
    Ok(store)
}

fn check_rows(store: &Store, count: u64) -> Result {
    let mut rows = store.snapshot().iter();
    let (mut previous, mut seen) = (Vec::new(), 0);
    while let Some((key, value)) = rows.next_ref().transpose()? {
        ensure(key > &previous[..], "the keys came back out of order")?;
        ensure(value == value_of(key), "a value came back changed")?;
        key.clone_into(&mut previous);
        seen += 1;
    }
    ensure(seen == count, "the wrong number of keys came back")
}
