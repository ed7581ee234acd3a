//! What `repair` may lose to given damage, worked out from where the changed bytes lie.

use std::collections::BTreeSet;
use std::ops::Range;

use super::model::{Key, state_of};
use super::sample::{Sample, path, repair, says};
use crate::Version;
use crate::catalog::names::MANIFEST;
use crate::fs::sim::SimDisk;
use crate::key::{TAG_ROW, describe, keyspace_name, keyspace_prefix, prefix_of};
use crate::table::envelope::HEADER_LEN;
use crate::table::{FileRole, Salvaged};

/// What lies where in one undamaged file.
#[derive(Default)]
pub struct Map {
    /// Each user's key, and the bytes of its value.
    rows: Vec<(Key, Range<usize>)>,
    /// The versions whose writes it holds.
    versions: Range<Version>,
    /// Whether an index has its rows too.
    is_indexed: bool,
    directory: Range<usize>,
}

impl Map {
    pub fn of(sample: &Sample, name: &str) -> Self {
        if name == MANIFEST || name.ends_with(".index") {
            return Self::default();
        }
        let (file, mut map) = (sample.data_file(name), Self::default());
        let rows = file.salvage_rows(|step| {
            if let Salvaged::Row { key: key @ [..TAG_ROW, ..], row, .. } = step {
                let (prefix, at) = (prefix_of(key), row.newest.offset as usize);
                let value = at..at + row.newest.stored_len() as usize;
                map.rows.push(((keyspace_name(prefix), key[prefix.len()..].to_vec()), value));
            }
            Ok(())
        });
        rows.unwrap();
        let at = file.header.directory_at as usize;
        map.directory = at..at + file.header.directory_len as usize;
        match &file.role {
            // In the samples, the first versions have their files' numbers as ids.
            FileRole::Base(base) => map.versions = base.after.0 + 1..base.upto.0 + 1,
            role => {
                let FileRole::Update(update) = role else { panic!("{role:?}") };
                map.versions = update.meta.version()..update.meta.version() + 1;
                map.is_indexed = sample.files_in("index").iter().any(|index| {
                    matches!(sample.data_file(index).role, FileRole::Index { files, .. } if update.meta.seq() <= files[1])
                });
            }
        }
        map
    }

    /// The keys whose values the change touched, and whether it touched the last record of any key.
    fn touched(&self, old: &[u8], new: &[u8]) -> (BTreeSet<&Key>, bool) {
        let differs =
            |range: Range<usize>| !range.is_empty() && new.get(range.clone()) != Some(&old[range]);
        let values = self
            .rows
            .iter()
            .filter(|(_, value)| differs(value.clone()))
            .map(|(key, _)| key)
            .collect();
        if self.is_indexed || self.rows.is_empty() {
            return (values, false);
        }
        let Range { start, end } = self.directory;
        let has_header = !differs(0..HEADER_LEN) || !differs(old.len() - HEADER_LEN..old.len());
        let has_directory = !differs(start..end) || !differs(end..2 * end - start);
        let in_value = |at: usize| self.rows.iter().any(|(_, value)| value.contains(&at));
        let has_tables = !(HEADER_LEN..start).any(|at| differs(at..at + 1) && !in_value(at));
        (values, !(has_header && has_directory && has_tables))
    }
}

/// Repairs `disk`, on which the file `name` has become `new`, and checks that all else is saved.
/// Returns whether anything was lost.
pub fn check_repair(
    sample: &Sample,
    map: &Map,
    disk: &SimDisk,
    name: &str,
    new: &[u8],
    case: &str,
) -> bool {
    let (values, lacks_rows) = map.touched(&sample.bytes(name), new);
    let (report, saved) = repair(disk);
    let case = format!("{case}: {report:#?}");
    assert!(report.problems.iter().all(|problem| problem.path == path(name)), "{case}");
    assert!(saved.oldest() == sample.model.oldest || says(&report, MANIFEST, "rollback"), "{case}");
    let mut has_loss = false;
    for commit in sample.model.kept() {
        let version = commit.info.version;
        let Ok(snapshot) = saved.snapshot_at(version) else {
            assert!(
                lacks_rows && map.versions.contains(&version) && says(&report, name, "left out"),
                "{case}"
            );
            has_loss = true;
            continue;
        };
        let mut state = state_of(&snapshot);
        for (key, (written, right)) in &commit.keys {
            let got = state.remove(key);
            if got == *right {
                continue;
            }
            has_loss = true;
            assert!(map.versions.contains(written), "{case}: {key:?} at {version} was not touched");
            let text = describe(&[keyspace_prefix(&key.0), key.1.clone()].concat());
            if got.is_none() && (lacks_rows || values.contains(key)) && says(&report, name, &text) {
                continue;
            }
            assert!(
                lacks_rows && says(&report, name, "lost"),
                "{case}: {key:?} at {version} is wrong"
            );
            let earlier =
                sample.model.commits.iter().filter(|earlier| earlier.info.version < *written);
            let is_older =
                earlier.filter_map(|earlier| earlier.keys.get(key)).any(|(_, value)| *value == got);
            assert!(
                got.is_none() || is_older && says(&report, name, "older values may show"),
                "{case}: {key:?}"
            );
        }
        assert!(state.is_empty(), "{case}: keys that were never there");
        let info = snapshot.info().unwrap();
        assert_eq!((&info.tag, info.time), (&commit.info.tag, commit.info.time), "{case}");
        // Rows that cannot be read may have changed nothing, which repair cannot know.
        if has_loss || !lacks_rows {
            assert_eq!(
                info.fingerprint != commit.info.fingerprint,
                has_loss,
                "{case}: version {version}"
            );
        }
    }
    has_loss
}
