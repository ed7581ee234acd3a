//! A program that never lives long enough for the background pays for its writes when it closes.

use crate::fs::sim::SimDisk;
use crate::tests::reference::noise;
use crate::tuning::Tuning;
use crate::{Batch, Options, Retention, Store};

const VALUE: usize = 64 << 10;
const OTHER_KEYS: u64 = 320;

/// The most bytes on the disk, and the most files that a get visits, in `rounds` of `write`.
fn worst(
    rounds: u64,
    retention: Retention,
    is_short_lived: bool,
    write: fn(&Store, u64),
) -> [u64; 2] {
    let disk = SimDisk::new(1);
    // A sixteenth of the usual sizes, as the data is.
    let usual = Tuning::default();
    let tuning = Tuning {
        threads: false,
        absorb_bytes: usual.absorb_bytes / 16,
        shard_bytes: usual.shard_bytes / 16,
        cheap_bytes: usual.cheap_bytes / 16,
        reserve_bytes: usual.reserve_bytes / 16,
        pack_bytes: usual.pack_bytes / 16,
        ..usual
    };
    let open = || Options::new().on(disk.shared(), tuning.clone()).retention(retention);
    let (mut store, mut batch) = (open().open("/store").unwrap(), Batch::new());
    (0..OTHER_KEYS).for_each(|key| _ = batch.put(key.to_be_bytes(), noise(key, 4096)));
    store.commit(&batch).unwrap();
    let mut worst = [0, 0];
    for round in 0..rounds {
        write(&store, round);
        if is_short_lived {
            store.close().unwrap();
            store = open().open("/store").unwrap();
        } else {
            store.settle().unwrap();
        }
        worst = [worst[0].max(disk.used_bytes()), worst[1].max(store.shape().visits() as u64)];
    }
    worst
}

#[track_caller]
fn assert_as_a_long_lived_one(retention: Retention, write: fn(&Store, u64)) {
    for rounds in [40, 400] {
        let [short, long] = [true, false].map(|it| worst(rounds, retention, it, write));
        println!("{rounds} rounds: {short:?} bytes and files, and {long:?} if it lives on");
        assert!(short[0] <= 3 * long[0] && short[1] <= 4 * long[1], "{short:?}, not {long:?}");
    }
}

#[test]
fn short_lived_handles_give_back_the_space_of_what_they_overwrite() {
    assert_as_a_long_lived_one(Retention::Versions(5), |store, round| {
        store.put("value", noise(round, VALUE)).unwrap();
    });
}

#[test]
fn short_lived_handles_keep_the_runs_of_a_growing_history_few() {
    assert_as_a_long_lived_one(Retention::All, |store, round| {
        let mut batch = Batch::new();
        (0..150).for_each(|key| _ = batch.put((150 * round + key).to_le_bytes(), "value"));
        store.commit(&batch).unwrap();
    });
}

#[test]
fn short_lived_handles_give_back_the_space_of_what_they_clean_up() {
    assert_as_a_long_lived_one(Retention::All, |store, round| {
        store.cleanup(store.put("value", noise(round, VALUE)).unwrap()).unwrap();
    });
}
