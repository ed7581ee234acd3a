//! Compares an open store with the model, and its folder with what it needs.

use super::promise::{Outcome, Promise};
use super::writes::{KEYS, KEYSPACES, key};
use super::{Checked, ensure};
use crate::catalog::names::{MANIFEST, OLD};
use crate::fs::sim::SimDisk;
use crate::tests::reference::{State, Timeline, full_key};
use crate::{Error, Options, Result, Store};

/// Finds the timeline whose versions the store lists, and compares all of them.
pub(super) fn recognize(store: &Store, outcomes: &[Outcome]) -> Checked<Timeline> {
    let listed = store.versions(..).collect::<Result<Vec<_>>>()?;
    let is_shown = |timeline: &&Timeline| {
        let tags = timeline.listed().iter().map(|state| (state.version, state.tag.as_deref()));
        (store.oldest(), store.head()) == (timeline.oldest().version, timeline.head().version)
            && tags.eq(listed.iter().map(|info| (info.version, info.tag.as_deref())))
    };
    let Some(timeline) = outcomes.iter().flatten().find(is_shown) else {
        let shown = Vec::from_iter(listed.iter().map(|info| info.version));
        let oldest = store.oldest();
        return Err(format!("shows {shown:?} from {oldest}, not one of {outcomes:?}").into());
    };
    timeline.kept().iter().try_for_each(|state| compare(store, state))?;
    Ok(timeline.clone())
}

fn compare(store: &Store, state: &State) -> Checked {
    let version = state.version;
    let snapshot = store.snapshot_at(version)?;
    let fingerprint = snapshot.info()?.fingerprint;
    let known = *state.fingerprint.get_or_init(|| fingerprint);
    ensure!(fingerprint == known, "version {version} has changed its fingerprint");
    for name in KEYSPACES {
        let keyspace = snapshot.keyspace(name);
        let (mut found, mut expected) = (keyspace.iter(), state.rows_in(name));
        loop {
            let row = expected.next().map(|(key, value)| (&key[..], &value[..]));
            ensure!(found.next_ref().transpose()? == row, "version {version} scans wrong rows");
            if row.is_none() {
                break;
            }
        }
        let key = key((fingerprint % u128::from(KEYS)) as u8);
        let value = state.rows.get(&full_key(name, &key)).map(|value| &value[..]);
        ensure!(keyspace.get(&key)?.as_deref() == value, "version {version} gets a wrong value");
    }
    Ok(())
}

/// Opens a folder without making a store. Gives `None` for one that is no store and need not be.
pub(super) fn open_if_whole(
    options: Options,
    path: &str,
    promise: &Promise,
) -> Checked<Option<Store>> {
    let may_be_absent = promise.outcomes().iter().any(Option::is_none);
    match options.create(false).open(path) {
        Err(Error::NotAStore { .. } | Error::Corrupt { .. }) if may_be_absent => Ok(None),
        opened => Ok(Some(opened?)),
    }
}

/// Lets the background work finish. The folder must then hold the needed files and no others.
pub(super) fn no_leaks(store: &Store, disk: &SimDisk, path: &str) -> Checked {
    store.settle()?;
    let (mut needed, found) = (store.needed_files(), disk.files(path));
    needed.sort_unstable();
    let beyond = |these: &[String], those: &[String]| -> Vec<String> {
        these.iter().filter(|name| !those.contains(name)).cloned().collect()
    };
    let (leaked, missing) = (|| beyond(&found, &needed), || beyond(&needed, &found));
    ensure!(found == needed, "{path} leaks {:?} and lacks {:?}", leaked(), missing());
    // A later writer learns from this file what a reader of the generation needs.
    let second_name = found.iter().find(|name| name.starts_with(OLD)).unwrap();
    let read = |name| disk.read(format!("{path}/{name}"));
    ensure!(read(second_name.as_str()) == read(MANIFEST), "{second_name} is not the manifest");
    Ok(())
}
