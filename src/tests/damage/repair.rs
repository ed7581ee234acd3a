//! What `repair` promises beside the data: where it writes, what it refuses, and how it ends.

use std::path::Path;

use super::recorder::Recorder;
use super::sample::{
    SAVED, STORE, Sample, contents, flip_in, options, own_packs, path, repair, replace, says,
};
use crate::catalog::names::{MANIFEST, UPDATES};
use crate::fs::sim::{Crash, Fault, Kind, SimDisk};
use crate::pack::PackNo;
use crate::table::SeqNo;
use crate::tests::reference::{delete, noise, put, rows_of};
use crate::tuning::Tuning;
use crate::{Error, Options, Report, Result, Store};

fn repair_into(disk: &SimDisk, into: &str) -> Result<Report> {
    options(disk).repair(Path::new(STORE), Path::new(into))
}

/// An open store whose version `n` sets `k<n>` and deletes `k<n-1>`.
fn counting(disk: &SimDisk, versions: u64) -> (Store, Recorder) {
    let (store, mut model) = (own_packs(disk).open(STORE).unwrap(), Recorder::default());
    for n in 1..=versions {
        model.commit(
            &store,
            n,
            [put("", format!("k{n}"), format!("value {n}")), delete("", format!("k{}", n - 1))],
        );
    }
    (store, model)
}

fn ids(store: &Store) -> Vec<u64> {
    store.versions(..).map(|info| info.unwrap().version).collect()
}

#[test]
fn repair_changes_nothing_in_the_damaged_folder_at_any_moment() {
    let disk = Sample::small(1).with(MANIFEST, None);
    let before = contents(&disk);
    disk.record(true);
    repair(&disk);
    let moments = disk.take_moments();
    assert!(!moments.is_empty());
    moments
        .iter()
        .for_each(|moment| assert!(contents(&moment.image.after(Crash::Kill, 0)) == before));
}

#[test]
fn a_repair_that_is_cut_off_never_opens_as_a_part_of_the_store() {
    let Sample { disk, model } = Sample::small(1);
    disk.record(true);
    repair_into(&disk, SAVED).unwrap();
    let moments = disk.take_moments();
    let mut unfinished = 0;
    for (seed, moment) in (0..).step_by(8).zip(&moments) {
        for (seed, crash) in (seed..).zip([Crash::Kill].into_iter().chain([Crash::LoseSome; 7])) {
            match options(&moment.image.after(crash, seed)).create(false).open(SAVED) {
                Ok(saved) => model.assert_is_in(&saved, &moment.name),
                Err(Error::Corrupt { .. }) => unfinished += 1,
                Err(error) => assert!(matches!(error, Error::NotAStore { .. }), "{error}"),
            }
        }
    }
    assert!(unfinished > moments.len());
    for seed in 0..20 {
        model.assert_is_in(
            &options(&disk.after(Crash::LoseSome, seed)).open(SAVED).unwrap(),
            "finished",
        );
    }
}

#[test]
fn a_failed_write_ends_a_repair_and_is_never_taken_for_damage() {
    let sample = Sample::small(1);
    for failing in 0.. {
        let (disk, mut calls) = (sample.disk.after(Crash::Kill, 7), 0);
        disk.fail(move |call| {
            calls += u64::from(call.kind.changes_disk());
            (call.kind.changes_disk() && calls == failing + 1).then_some(Fault::Full)
        });
        disk.record(true);
        let repaired = repair_into(&disk, SAVED);
        let calls = disk.take_moments().len() as u64;
        disk.heal();
        match (repaired, options(&disk).create(false).open(SAVED)) {
            (Ok(report), saved) => {
                assert!(report.is_ok(), "call {failing}: {report:?}");
                sample.model.assert_is_in(&saved.unwrap(), "no error");
                if failing > 2 * calls {
                    break;
                }
            }
            (Err(Error::Io { .. }), saved) => {
                saved.iter().for_each(|saved| sample.model.assert_is_in(saved, "failed"))
            }
            (Err(error), _) => panic!("call {failing}: {error}"),
        }
    }
}

#[test]
fn a_file_that_the_disk_cannot_read_is_damage_like_any_other() {
    let sample = Sample::small(1);
    let (disk, name) = (&sample.disk, sample.files_in("updates").pop().unwrap());
    let bad = name.clone();
    disk.fail(move |call| (call.kind == Kind::Read && call.name == bad).then_some(Fault::Io));
    let (report, saved) = repair(disk);
    assert!(says(&report, &name, "version 7 is left out"), "{report:?}");
    assert_eq!(ids(&saved), [3, 6]);
}

#[test]
fn repair_refuses_an_occupied_target_and_a_source_that_is_no_store_or_is_open() {
    let Sample { disk, .. } = Sample::small(1);
    repair(&disk);
    let before = (contents(&disk), disk.files(SAVED));
    for into in [SAVED, STORE, "/store/saved", "/store/tmp", "/", "/saved/MANIFEST"] {
        assert!(matches!(repair_into(&disk, into), Err(Error::InvalidInput { .. })), "{into}");
    }
    for source in ["/absent", "/store/tmp", "/store/MANIFEST"] {
        let refused = options(&disk).repair(Path::new(source), Path::new("/new"));
        assert!(matches!(refused, Err(Error::NotAStore { .. })), "{source}: {refused:?}");
    }
    assert!((contents(&disk), disk.files(SAVED)) == before);
    let _writer = options(&disk).open(STORE).unwrap();
    assert!(matches!(repair_into(&disk, "/new"), Err(Error::Locked { .. })));
    assert!(disk.shared().folder(Path::new("/new")).is_err());
}

#[test]
fn an_empty_store_and_a_genesis_version_are_repaired_as_they_were() {
    let disk = SimDisk::new(1);
    drop(options(&disk).open(STORE).unwrap());
    assert_eq!(ids(&repair(&disk.after(Crash::Kill, 2)).1), [0; 0]);

    let (store, mut model) = (options(&disk).open(STORE).unwrap(), Recorder::default());
    model.commit(&store, 0, [put("", "genesis", "block")]);
    model.commit(&store, 1, []);
    for has_manifest in [true, false] {
        let copy = disk.after(Crash::Kill, 3);
        if !has_manifest {
            replace(&copy, MANIFEST, None);
        }
        let saved = repair(&copy).1;
        assert_eq!(ids(&saved), [0, 1]);
        model.assert_is_in(&saved, "genesis");
    }
}

#[test]
fn after_a_kill_repair_saves_the_commits_behind_a_damaged_one() {
    let disk = SimDisk::new(1);
    let (_store, model) = counting(&disk, 7);
    let killed = disk.after(Crash::Kill, 2);
    let name = flip_in(&killed, b"value 5");
    let (report, saved) = repair(&killed);
    assert!(says(&report, &name, "key \"k5\""), "{report:?}");
    assert_eq!(ids(&saved), [1, 2, 3, 4, 5, 6, 7]);
    assert_eq!(rows_of(&saved.snapshot()), model.commits()[6].rows);
    assert!(rows_of(&saved.snapshot_at(5).unwrap()).is_empty());
}

#[test]
fn a_torn_last_commit_is_left_out_whole_and_reported() {
    let disk = SimDisk::new(1);
    let (_store, _) = counting(&disk, 3);
    let killed = disk.after(Crash::Kill, 2);
    let name = flip_in(&killed, b"value 3");
    let (report, saved) = repair(&killed);
    assert!(says(&report, &name, "left out") && report.problems.len() == 1, "{report:?}");
    assert_eq!(ids(&saved), [1, 2]);
}

#[test]
fn without_a_manifest_an_index_bridges_missing_update_files() {
    let disk = SimDisk::new(1);
    let model = counting(&disk, 7).1;
    let lost = [3, 4, 5].map(|number| PackNo(number).name());
    lost.iter().map(String::as_str).chain([MANIFEST]).for_each(|name| replace(&disk, name, None));
    let (report, saved) = repair(&disk);
    // Only the manifest knew which packs held them.
    let is_named = |version| says(&report, UPDATES, &format!("is lost, so version {version}"));
    assert!([3, 4, 5].into_iter().all(is_named), "{report:?}");
    assert_eq!(ids(&saved), [1, 2, 3, 4, 5, 6, 7]);
    assert_eq!(rows_of(&saved.snapshot()), model.commits()[6].rows);
}

#[test]
fn without_a_manifest_or_an_index_a_broken_link_is_crossed_and_reported() {
    let disk = SimDisk::new(1);
    let (store, mut model) = counting(&disk, 3);
    let _keeps_the_files = store.snapshot();
    model.rollback(&store, 2);
    (3..=5)
        .for_each(|version| model.commit(&store, version, [put("", format!("new {version}"), "")]));
    let killed = disk.after(Crash::Kill, 2);
    let lost = [4, 5].map(|number| PackNo(number).name());
    for (count, ids_left) in [(1, &[1, 2, 4, 5][..]), (2, &[1, 2, 5])] {
        let disk = killed.after(Crash::Kill, 3);
        lost[..count]
            .iter()
            .map(String::as_str)
            .chain([MANIFEST])
            .for_each(|name| replace(&disk, name, None));
        let (report, saved) = repair(&disk);
        assert!(says(&report, UPDATES, "older values may show"), "{report:?}");
        assert_ne!(saved.snapshot().info().unwrap().fingerprint, model.commits()[4].fingerprint());
        // With both files gone, nothing tells the first version 3 from the one that replaced it.
        let ids: Vec<u64> = ids(&saved).into_iter().filter(|id| count == 1 || *id != 3).collect();
        assert_eq!(ids, ids_left);
    }
}

#[test]
fn without_a_manifest_a_missing_base_file_is_reported() {
    let sample = Sample::large();
    let is_bottom = |name: &&String| matches!(&sample.data_file(name).role, crate::table::FileRole::Base(role) if role.after == SeqNo::EMPTY);
    let disk = sample.with(sample.files_in("base").iter().find(is_bottom).unwrap(), None);
    replace(&disk, MANIFEST, None);
    let (report, saved) = repair(&disk);
    assert!(says(&report, "base", "are lost"), "{report:?}");
    assert_ne!(
        saved.snapshot().info().unwrap().fingerprint,
        sample.model.commits()[4].fingerprint()
    );
}

#[test]
fn a_manifest_of_another_store_or_an_earlier_time_does_not_hide_the_files() {
    let sample = Sample::small(1);
    let earlier = SimDisk::new(1);
    drop(options(&earlier).open(STORE).unwrap());
    for manifest in [Sample::small(2).bytes(MANIFEST), earlier.read(path(MANIFEST))] {
        let (report, saved) = repair(&sample.with(MANIFEST, Some(&manifest)));
        assert!(says(&report, MANIFEST, "another file has taken its place"), "{report:?}");
        sample.model.assert_is_in(&saved, "another manifest");
    }
}

#[test]
fn the_hash_index_names_the_keys_of_a_lost_page_so_that_no_older_value_shows() {
    let (disk, mut model) = (SimDisk::new(1), Recorder::default());
    let tuning = Tuning { partition_rows: 10_000, merge_fan_in: 8, ..Tuning::tiny() };
    let store = Options::new().on(disk.shared(), tuning).open(STORE).unwrap();
    model.commit(&store, 1, (0..2000).map(|key| put("", noise(key, 32), "old")));
    let change = |key| {
        if key % 4 == 0 { delete("", noise(key, 32)) } else { put("", noise(key, 32), "new") }
    };
    model.commit(&store, 2, (0..2000).step_by(2).map(change));
    drop(store);
    let name = PackNo(2).name();
    disk.damage(path(&name), |bytes| {
        let middle = bytes.len() / 2;
        bytes[middle] ^= 1;
    });
    let (report, saved) = repair(&disk);
    assert!(!says(&report, &name, "may show"), "{report:?}");
    let (got, right) = (rows_of(&saved.snapshot()), &model.commits()[1].rows);
    assert!(got.iter().all(|(key, value)| right.get(key) == Some(value)));
    // A page holds about a hundred rows, half of them puts.
    assert!((20..80).contains(&(right.len() - got.len())), "{} of {}", got.len(), right.len());
}
