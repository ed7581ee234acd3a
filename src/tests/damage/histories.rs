//! `repair` on random histories, stopped amid merges and deletions, with files that nothing needs.

use std::collections::BTreeSet;

use fastrand::Rng;

use super::recorder::Recorder;
use super::rounds;
use super::sample::{STORE, options, repair, replace, says};
use crate::catalog::names::MANIFEST;
use crate::compact::{Lane, Pace};
use crate::fs::sim::{Crash, SimDisk};
use crate::tests::reference::{delete, noise, put};
use crate::{Compression, Store};

/// Calls `check` with copies of the disk, and whether no rollback has come since the last commit.
fn run(seed: u64, mut check: impl FnMut(&SimDisk, &Recorder, bool, &str)) {
    let (disk, mut rng, mut model) =
        (SimDisk::new(seed), Rng::with_seed(seed), Recorder::default());
    let store = options(&disk).compression(Compression::Lz4).open(STORE).unwrap();
    let (mut held, mut is_newest) = (Vec::new(), true);
    commit(&store, &mut model, &mut rng, 150);
    for turn in 0..120 {
        let kept: Vec<u64> = model.kept().map(|commit| commit.version).collect();
        let mut amid = None;
        match rng.u32(..20) {
            0..7 => {
                commit(&store, &mut model, &mut rng, 12);
                is_newest = true;
            }
            7 => {
                model.rollback(&store, kept[rng.usize(kept.len() / 2..kept.len())]);
                is_newest = false;
            }
            8..11 => model.cleanup(&store, kept[rng.usize(..kept.len())]),
            11 => held.push(store.snapshot()),
            12 if !held.is_empty() => drop(held.swap_remove(rng.usize(..held.len()))),
            _ => {
                disk.record(true);
                let lane = [Lane::Files, Lane::Small, Lane::Large, Lane::Large][rng.usize(..4)];
                store.step(lane, [Pace::Busy, Pace::Rest, Pace::Rest][rng.usize(..3)]).unwrap();
                amid = rng.choice(disk.take_moments()).map(|moment| moment.image);
                disk.record(false);
            }
        }
        if amid.is_some() || turn % 10 == 0 {
            let copy = amid.unwrap_or_else(|| disk.image()).after(Crash::Kill, rng.u64(..));
            check(&copy, &model, is_newest, &format!("seed {seed}, turn {turn}"));
        }
    }
}

fn commit(store: &Store, model: &mut Recorder, rng: &mut Rng, most: usize) {
    let version = store.head() + rng.u64(1..3);
    let writes = (0..rng.usize(most / 2..most)).map(|_| {
        let (keyspace, key) = (["", "other"][rng.usize(..2)], format!("{:02}", rng.u32(..60)));
        if rng.u32(..3) == 0 {
            delete(keyspace, key)
        } else {
            put(keyspace, key, noise(rng.u64(..), rng.usize(..200)))
        }
    });
    model.commit(store, version, writes);
}

/// Removes some of the files that the store does not need, as the collector may have.
fn thin_out(disk: &SimDisk, case: &str) {
    let copy = disk.after(Crash::Kill, 0);
    let needed = BTreeSet::from_iter(options(&copy).open(STORE).expect(case).needed_files());
    let unneeded = disk.files(STORE).into_iter().filter(|name| !needed.contains(name));
    let mut rng = Rng::with_seed(needed.len() as u64);
    unneeded.filter(|_| rng.bool()).for_each(|name| replace(disk, &name, None));
}

#[test]
fn repairing_a_whole_store_keeps_every_version_and_reports_nothing() {
    for seed in 0..3 * rounds() {
        run(seed, |disk, model, _, case| {
            let (report, saved) = repair(disk);
            assert!(report.is_ok() && report.files > 0 && report.bytes > 0, "{case}: {report:?}");
            assert_eq!(saved.oldest(), model.oldest, "{case}");
            assert_eq!(saved.versions(..).count(), model.kept().count(), "{case}");
            model.assert_is_in(&saved, case);
        });
    }
}

#[test]
fn repair_needs_no_index() {
    let mut lost = 0;
    for seed in 100..100 + 3 * rounds() {
        run(seed, |disk, model, _, case| {
            let indexes = disk.files(STORE).into_iter().filter(|name| name.starts_with("index/"));
            indexes.for_each(|name| replace(disk, &name, None));
            let (report, saved) = repair(disk);
            assert!(
                report.problems.iter().all(|problem| problem.detail.contains("nothing is lost")),
                "{case}"
            );
            lost += report.problems.len();
            model.assert_is_in(&saved, case);
        });
    }
    assert!(lost > 0);
}

#[test]
fn repair_without_a_manifest_brings_back_no_deleted_key() {
    for seed in 200..200 + 12 * rounds() {
        run(seed, |disk, model, is_newest, case| {
            thin_out(disk, case);
            replace(disk, MANIFEST, None);
            let (report, saved) = repair(disk);
            assert!(says(&report, MANIFEST, "a last rollback cannot be known"), "{case}");
            if is_newest {
                assert_eq!(report.problems.len(), 1, "{case}: {report:?}");
                model.assert_is_in(&saved, case);
            } else {
                // The versions that were rolled back may be there, on top of the right ones.
                drop(saved);
                let saved = options(disk).open(super::sample::SAVED).unwrap();
                saved.rollback(model.commits().last().unwrap().version).expect(case);
                model.assert_is_in(&saved, case);
            }
        });
    }
}
