//! What `repair` may lose to given damage, worked out from where the changed bytes lie.

use std::collections::BTreeSet;
use std::ops::Range;

use super::sample::{Sample, path, repair, says};
use crate::Version;
use crate::catalog::names::MANIFEST;
use crate::fs::sim::SimDisk;
use crate::key::{TAG_ROW, describe, keyspace_name, keyspace_prefix, prefix_of};
use crate::table::envelope::HEADER_LEN;
use crate::table::{FileRole, Salvaged};
use crate::tests::reference::{FullKey, full_key, rows_of};

/// What lies where in one undamaged file.
#[derive(Default)]
pub(super) struct FileMap {
    /// Each user's key, and the bytes of its value.
    rows: Vec<(FullKey, Range<usize>)>,
    /// The versions whose writes it holds.
    versions: Range<Version>,
    /// Whether an index has its rows too.
    is_indexed: bool,
    directory: Range<usize>,
}

impl FileMap {
    pub fn of(sample: &Sample, name: &str) -> Self {
        if name == MANIFEST || name.ends_with(".index") {
            return Self::default();
        }
        let (file, mut map) = (sample.data_file(name), Self::default());
        let rows = file.salvage_rows(|step| {
            if let Salvaged::Row { key: key @ [..TAG_ROW, ..], row, .. } = step {
                let (prefix, at) = (prefix_of(key), row.newest.offset as usize);
                let value = at..at + row.newest.stored_len() as usize;
                map.rows.push((full_key(&keyspace_name(prefix), &key[prefix.len()..]), value));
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
    fn touched(&self, old: &[u8], new: &[u8]) -> (BTreeSet<&FullKey>, bool) {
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
pub(super) fn check_repair(
    sample: &Sample,
    map: &FileMap,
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
        let version = commit.version;
        let Ok(snapshot) = saved.snapshot_at(version) else {
            assert!(
                lacks_rows && map.versions.contains(&version) && says(&report, name, "left out"),
                "{case}"
            );
            has_loss = true;
            continue;
        };
        let mut state = rows_of(&snapshot);
        for (key, (written, right)) in sample.model.last_writes(version) {
            let got = state.remove(key);
            if got.as_ref() == right {
                continue;
            }
            has_loss = true;
            assert!(
                map.versions.contains(&written),
                "{case}: {key:?} at {version} was not touched"
            );
            let text = describe(&[keyspace_prefix(&key.0), key.1.to_vec()].concat());
            if got.is_none() && (lacks_rows || values.contains(key)) && says(&report, name, &text) {
                continue;
            }
            assert!(
                lacks_rows && says(&report, name, "lost"),
                "{case}: {key:?} at {version} is wrong"
            );
            let earlier = sample.model.commits().iter().filter(|earlier| earlier.version < written);
            let is_older = earlier
                .filter(|earlier| earlier.written.contains(key))
                .any(|earlier| earlier.rows.get(key) == got.as_ref());
            assert!(
                got.is_none() || is_older && says(&report, name, "older values may show"),
                "{case}: {key:?}"
            );
        }
        assert!(state.is_empty(), "{case}: keys that were never there");
        let info = snapshot.info().unwrap();
        assert_eq!(
            (info.tag.as_deref(), info.time),
            (commit.tag.as_deref(), commit.time),
            "{case}"
        );
        // Rows that cannot be read may have changed nothing, which repair cannot know.
        if has_loss || !lacks_rows {
            assert_eq!(
                info.fingerprint != commit.fingerprint(),
                has_loss,
                "{case}: version {version}"
            );
        }
    }
    has_loss
}
