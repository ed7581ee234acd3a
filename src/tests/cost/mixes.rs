//! Random mixes of calls keep the bounds that `design/architecture.md` states under "Costs".
//!
//! The sizes are the usual ones. `VARVEMAP_CASES` asks for more mixes, from `VARVEMAP_SEED` on.

use std::collections::BTreeMap;

use fastrand::Rng;

use crate::catalog::names::RESERVE;
use crate::compact::{Lane, Pace};
use crate::fs::sim::SimDisk;
use crate::tests::setting;
use crate::tuning::Tuning;
use crate::{Batch, Io, Options, Store, Version};

const CALLS: u64 = 200;
const KEYS: u32 = 6000;
/// What the store may need beside a key and its value, and for a version.
const ROW_BYTES: u64 = 64;
const VERSION_BYTES: u64 = 400;
const TRAFFIC_FACTOR: u64 = 24;
const TRAFFIC_OF_A_REST: u64 = 512 << 10;
const SPACE_FACTOR: f64 = 1.0 / 0.6;
const SPACE_CONSTANT: u64 = 1 << 20;

/// The bytes of each key with its value.
type State = BTreeMap<u32, u64>;

struct Kept {
    version: Version,
    state: State,
    /// The bytes that it wrote.
    bytes: u64,
}

struct Mix {
    disk: SimDisk,
    store: Store,
    rng: Rng,
    kept: Vec<Kept>,
    /// The bytes that calls have written, overwritten, deleted or rolled back.
    changed: u64,
    /// The rows that commits have written.
    rows: u64,
    rests: u64,
}

fn open(disk: &SimDisk) -> Store {
    let tuning = Tuning { threads: false, ..Tuning::default() };
    Options::new().on(disk.shared(), tuning).io(Io::Pread).open("/store").unwrap()
}

impl Mix {
    fn commit(&mut self, puts: u32, deleted: u32) {
        let (mut batch, mut state) = (Batch::new(), self.kept.last().unwrap().state.clone());
        let (mut bytes, mut rows, start) = (VERSION_BYTES, 1, self.rng.u32(..KEYS));
        batch.delete_range(start.to_be_bytes()..(start + deleted).to_be_bytes());
        for (_, old) in state.extract_if(start..start + deleted, |_, _| true) {
            (self.changed, bytes, rows) = (self.changed + old, bytes + ROW_BYTES, rows + 1);
        }
        let longest = if self.rng.u8(..4) == 0 { 100 } else { 4000 };
        let keys = State::from_iter((0..puts).map(|_| (self.rng.u32(..KEYS), 0)));
        for key in keys.into_keys() {
            let len = self.rng.u64(..longest);
            batch.put(key.to_be_bytes(), vec![1; len as usize]);
            self.changed += state.insert(key, len + ROW_BYTES).unwrap_or(0);
            (bytes, rows) = (bytes + len + ROW_BYTES, rows + 1);
        }
        self.changed += bytes;
        self.kept.push(Kept { version: self.store.commit(&batch).unwrap(), state, bytes });
        self.rows += rows;
    }

    fn call(&mut self) {
        // Most rollbacks and cleanups are short.
        let distance = self.rng.usize(..self.kept.len()) >> self.rng.u8(..5);
        match self.rng.u8(..20) {
            0..8 => {
                let puts = 1 << self.rng.u8(..9);
                self.commit(puts, 0);
            }
            8 => {
                let deleted = 1 << self.rng.u8(..12);
                self.commit(0, deleted);
            }
            9 => {
                let undone = self.kept.split_off(self.kept.len() - distance);
                self.changed += undone.iter().map(|kept| kept.bytes).sum::<u64>();
                self.store.rollback(self.kept.last().unwrap().version).unwrap();
            }
            10 | 11 => {
                self.kept.drain(..distance);
                self.store.cleanup(self.kept[0].version).unwrap();
            }
            12 => {
                self.store.close().unwrap();
                (self.store, self.rests) = (open(&self.disk), self.rests + 1);
            }
            13..16 => Lane::ALL.iter().for_each(|it| _ = self.store.step(*it, Pace::Busy).unwrap()),
            _ => self.rest(),
        }
    }

    fn rest(&mut self) {
        self.store.settle().unwrap();
        self.rests += 1;
        let later = self.kept[1..].iter();
        let needed = self.kept[0].state.values().chain(later.map(|it| &it.bytes)).sum::<u64>();
        let used =
            self.disk.used_bytes() - self.disk.read(format!("/store/{RESERVE}")).len() as u64;
        let most = (needed as f64 * SPACE_FACTOR) as u64 + SPACE_CONSTANT;
        assert!(used <= most, "{used} bytes are in use at rest, and {needed} are needed");

        let (rows, visits) = (self.rows, self.store.shape().visits());
        assert!(visits <= 6 + rows.ilog(4) as usize, "a get visits {visits} files for {rows} rows");
    }
}

#[test]
fn any_mix_of_calls_keeps_the_bounds_on_traffic_space_and_files_visited() {
    let first = setting("VARVEMAP_SEED", 1_u64);
    for seed in first..first + setting("VARVEMAP_CASES", 6) {
        println!("VARVEMAP_SEED={seed}");
        let disk = SimDisk::new(seed);
        let empty = Kept { version: 0, state: State::new(), bytes: 0 };
        let (store, rng) = (open(&disk), Rng::with_seed(seed));
        let mut mix = Mix { disk, store, rng, kept: vec![empty], changed: 0, rows: 0, rests: 0 };
        mix.commit(KEYS * (seed % 3) as u32, 0);
        mix.kept.remove(0);
        mix.store.cleanup(1).unwrap();
        mix.rest();
        // A large store must not pay for small changes out of what it took to fill it.
        let before = mix.disk.traffic();
        mix.changed = 0;
        (0..CALLS).for_each(|_| mix.call());
        mix.rest();
        let (traffic, Mix { changed, rests, .. }) = (mix.disk.traffic() - before, mix);
        println!("{traffic} bytes read and written, {changed} changed, {rests} rests");
        assert!(traffic <= TRAFFIC_FACTOR * changed + TRAFFIC_OF_A_REST * rests);
    }
}
