//! Base files that keep small values in the pages of their rows.

use std::collections::BTreeMap;

use crate::fs::sim::SimDisk;
use crate::tuning::Tuning;
use crate::{Batch, Compression, Io, Options, Store};

type Rows = BTreeMap<Vec<u8>, Vec<u8>>;
type Lengths = fn(&mut fastrand::Rng, usize) -> (usize, usize);

fn options(disk: &SimDisk) -> Options {
    let tuning = Tuning { threads: false, partition_rows: 3000, ..Tuning::default() };
    Options::new().on(disk.shared(), tuning)
}

fn rows(count: usize, lengths: Lengths) -> Rows {
    let mut rng = fastrand::Rng::with_seed(1);
    let row = |number: usize| {
        let (key_len, value_len) = lengths(&mut rng, number);
        let padding = (0..key_len).map(|_| rng.u8(..));
        let key = (number as u32).to_be_bytes().into_iter().chain(padding).collect();
        (key, (0..value_len).map(|at| if at < 100 { rng.u8(..) } else { 0 }).collect())
    };
    (0..count).map(row).collect()
}

/// Returns the name of the one base file, and whether values share pages with rows in it.
fn write_base(options: Options, disk: &SimDisk, rows: &Rows) -> (String, bool) {
    let (store, mut batch) = (options.open("/store").unwrap(), Batch::new());
    rows.iter().for_each(|(key, value)| _ = batch.put(key, value));
    store.cleanup(store.commit(&batch).unwrap()).unwrap();
    store.compact().unwrap();
    let (catalog, mut has_row_pages) = (store.catalog().unwrap(), false);
    let file = catalog.base().files().next().unwrap().file(&catalog.store_dir).unwrap();
    file.inspect(&mut |line| {
        has_row_pages |= line.contains("share each page");
        Ok(())
    })
    .unwrap();
    let [name] = &disk.files("/store/base")[..] else { panic!() };
    (format!("/store/base/{name}"), has_row_pages)
}

fn read_only(disk: &SimDisk, io: Io) -> Store {
    options(disk).read_only(true).io(io).open("/store").unwrap()
}

#[test]
fn values_of_any_mix_of_sizes_read_back_and_waste_little_room() {
    let mixes: [(Lengths, bool); 7] = [
        (|_, _| (28, 100), true),
        (|_, _| (0, 512), true),
        (|rng, _| (20, rng.usize(..300)), true),
        (|rng, _| (1 << rng.u8(..8), (1 << rng.u8(..13)) - 1), true),
        (|_, number| (8, if number % 3000 < 1500 { 0 } else { 500 }), false),
        (|_, number| (1400 * (number % 2), 50), true),
        (|_, _| (8, 513), false),
    ];
    for (mix, (lengths, must_share)) in mixes.into_iter().enumerate() {
        let (disk, rows) = (SimDisk::new(1), rows(4000, lengths));
        let compression = if mix == 2 { Compression::Lz4 } else { Compression::None };
        let (name, shares) = write_base(options(&disk).compression(compression), &disk, &rows);
        assert!(shares || !must_share, "mix {mix}");
        let unpadded: usize = rows.iter().map(|(key, value)| key.len() + value.len() + 24).sum();
        assert!(disk.read(&name).len() <= unpadded + unpadded / 6, "mix {mix}");
        for io in [Io::Mmap, Io::Pread] {
            let store = read_only(&disk, io);
            let (snapshot, owned) = (store.snapshot(), |(key, value): (&Vec<u8>, &Vec<u8>)| {
                (key[..].into(), value[..].into())
            });
            assert!(snapshot.iter().map(Result::unwrap).eq(rows.iter().map(owned)));
            assert!(snapshot.iter().rev().map(Result::unwrap).eq(rows.iter().rev().map(owned)));
            assert!(rows.iter().all(|(key, value)| snapshot.get(key).unwrap().unwrap() == *value));
            assert!(store.verify().unwrap().is_ok());
        }
    }
}

#[test]
fn a_damaged_value_costs_only_itself_and_a_damaged_row_only_its_page() {
    let (disk, rows) = (SimDisk::new(1), rows(1500, |_, _| (28, 100)));
    let (name, _) = write_base(options(&disk), &disk, &rows);
    let (key, value) = rows.iter().nth(700).unwrap();
    for (bytes, expected) in [(&value[..], 1..=1), (&key[4..], 20..=32)] {
        let at = disk.read(&name).windows(bytes.len()).position(|it| it == bytes).unwrap();
        disk.damage(&name, |file| file[at] ^= 1);
        for io in [Io::Mmap, Io::Pread] {
            let store = read_only(&disk, io);
            let lost = rows.iter().filter(|(key, value)| match store.get(key) {
                Ok(found) => {
                    assert_eq!(found.unwrap(), **value);
                    false
                }
                Err(error) => error.is_corrupt(),
            });
            assert!(expected.contains(&lost.count()));
            assert!(!store.verify().unwrap().is_ok());
        }
        disk.damage(&name, |file| file[at] ^= 1);
    }
}
