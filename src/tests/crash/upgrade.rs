//! A crash at each call of the first writes to a store of format 1, and of its repacking.

use std::path::Path;

use super::check::no_leaks;
use super::fixture::{HOME, open, options};
use super::{pass, setting};
use crate::fs::sim::{Crash, SimDisk};
use crate::fs::{Dir, FileReader};
use crate::table::envelope::Header;
use crate::tests::fixture::frozen_format1;
use crate::tests::reference::{Rows, rows_of};
use crate::{Batch, Durability, Store, VersionInfo};

/// Every version, and the rows of the oldest and the newest.
fn contents(store: &Store) -> (Vec<VersionInfo>, [Rows; 2]) {
    let ends =
        [store.oldest(), store.head()].map(|version| rows_of(&store.snapshot_at(version).unwrap()));
    (store.versions(..).map(Result::unwrap).collect(), ends)
}

fn format_of(disk: &SimDisk, name: &str) -> Option<u32> {
    let dir = Dir::open(&disk.shared(), Path::new(HOME), false).unwrap();
    let file = FileReader::in_memory(&dir, name.to_owned(), disk.read(format!("{HOME}/{name}")));
    Header::read(&file).ok().map(|header| header.format)
}

#[test]
fn a_read_only_open_of_a_store_of_format_1_changes_nothing() {
    let disk = frozen_format1(HOME);
    disk.record(true);
    let store = options(&disk, Durability::Sync).read_only(true).open(HOME).unwrap();
    assert!(store.verify().unwrap().is_ok() && store.refresh().is_ok() && store.close().is_ok());
    assert!(disk.take_moments().is_empty());
}

#[test]
fn a_store_of_format_1_opens_whole_after_a_crash_at_any_call_of_its_upgrade() {
    let disk = frozen_format1(HOME);
    let mut states =
        vec![contents(&options(&disk, Durability::Sync).read_only(true).open(HOME).unwrap())];
    disk.record(true);
    let store = open(&disk);
    let mut moments = Vec::from_iter(disk.take_moments().into_iter().map(|moment| (moment, 0, 0)));
    let steps: [fn(&Store); 3] = [
        |store| _ = store.commit(Batch::new().put("account/000", "new")).unwrap(),
        |store| store.compact().unwrap(),
        |store| store.rollback(11).and_then(|()| store.compact()).unwrap(),
    ];
    for (index, step) in steps.into_iter().enumerate() {
        step(&store);
        store.check_invariants();
        states.push(contents(&store));
        moments.extend(disk.take_moments().into_iter().map(|moment| (moment, index, index + 1)));
        assert!(
            index != 1 || store.stats().packs < store.stats().update_files,
            "{:?}",
            store.stats()
        );
    }
    // A crash point here reads a large store, so a quick run takes a part of them.
    let stride = (50_000 / setting("VARVEMAP_CRASH_POINTS", 10_000)).max(1) as usize;
    for (seed, (moment, before, after)) in moments.iter().enumerate().step_by(stride) {
        let disk = moment
            .image
            .after([Crash::LoseSome, Crash::Kill, Crash::LoseAll][seed % 3], seed as u64);
        let has_new_file = disk.files(HOME).iter().any(|name| {
            !name.ends_with(".tmp") && !name.starts_with("old") && format_of(&disk, name) == Some(2)
        });
        assert!(
            !has_new_file || format_of(&disk, "MANIFEST") == Some(2),
            "after {:?} {}",
            moment.kind,
            moment.name
        );
        let store = open(&disk);
        let found = contents(&store);
        assert!(
            found == states[*before] || found == states[*after],
            "after {:?} {}",
            moment.kind,
            moment.name
        );
        if seed % 4 == 0 {
            pass(no_leaks(&store, &disk, HOME));
            assert!(store.verify().unwrap().is_ok() && contents(&store) == found);
        }
    }
    println!("{} crash points", moments.len().div_ceil(stride));
}
