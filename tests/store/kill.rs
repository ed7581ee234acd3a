//! A writer in another process, killed at random moments.

use std::thread;
use std::time::Duration;

use varvemap::{Durability, Options};

use crate::child::{self, Child, say};
use crate::folder::files;
use crate::ledger::Ledger;
use crate::support::{Site, assert_sound};

fn kill_again_and_again(durability: Durability, seed: u64) {
    let options = Options::new().durability(durability);
    child::role(|dir, done| {
        let steps = Ledger::new(seed).skip(done as usize);
        say("starting");
        let store = options.open(dir).unwrap();
        for step in steps {
            step.apply(&store);
            say("returned");
        }
    });

    let rounds = std::env::var("VARVEMAP_CASES").map_or(20, |cases| cases.parse().unwrap());
    let (site, mut rng) = (Site::new(), fastrand::Rng::with_seed(seed));
    let (mut ledger, mut done) = (Ledger::new(seed), 0);
    for round in 0..rounds {
        let writer = Child::start(&site.dir, done);
        // Some kills are to land while the store is made or recovered.
        let awaited = if round % 4 == 0 { 0 } else { rng.usize(1..30) };
        (0..=awaited).for_each(|_| drop(writer.hear()));
        thread::sleep(Duration::from_micros(rng.u64(..3000)));
        let returned = awaited + writer.kill().len();
        ledger.by_ref().take(returned).for_each(drop);
        done += returned as u64;

        // A reader changes nothing, so every other time it is the next child that recovers.
        let store = options.clone().read_only(round % 2 == 1).open(&site.dir).unwrap();
        if !ledger.is_in(&store) {
            ledger.next();
            done += 1;
            assert!(ledger.is_in(&store), "round {round}: neither before nor after step {done}");
        }
        assert_sound(&store);
    }
    assert!(done >= rounds);

    let store = options.open(&site.dir).unwrap();
    store.compact().unwrap();
    let stats = store.stats();
    store.close().unwrap();
    let count = |name| files(&site.dir.join(name)).len() as u64;
    let left = ["updates", "base", "tmp", "old"].map(count);
    assert_eq!(left, [stats.packs, stats.base_files, 0, 1], "the kills left files behind");
    assert!(count("index") <= 1);
}

#[test]
fn a_killed_writer_loses_no_synced_commit_that_returned() {
    kill_again_and_again(Durability::Sync, 1);
}

#[test]
fn a_killed_writer_loses_no_deferred_commit_that_returned() {
    kill_again_and_again(Durability::Deferred, 2);
}
