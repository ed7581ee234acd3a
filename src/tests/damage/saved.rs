//! What `repair` may lose to given damage, worked out from where the changed bytes lie.

use std::collections::BTreeSet;
use std::ops::Range;

use super::sample::{Sample, path, repair, says};
use crate::Version;
use crate::catalog::names::MANIFEST;
use crate::fs::sim::SimDisk;
use crate::key::{TAG_ROW, describe, keyspace_name, keyspace_prefix, prefix_of};
use crate::pack::UpdateFile;
use crate::table::envelope::HEADER_LEN;
use crate::table::{DataFile, FileRole, Salvaged};
use crate::tests::reference::{FullKey, full_key, rows_of};

/// What lies where in one undamaged file: a base file, or each member of a pack.
#[derive(Default)]
pub(super) struct FileMap(Vec<Part>);

struct Part {
    /// Each user's key, and the bytes of its value.
    rows: Vec<(FullKey, Range<usize>)>,
    /// The versions whose writes it holds.
    versions: Range<Version>,
    /// Whether an index has its rows too.
    is_indexed: bool,
    /// The copies of its header or frame, those of its directory, and what lies between.
    headers: Vec<Range<usize>>,
    directories: Vec<Range<usize>>,
    body: Range<usize>,
}

/// What a change has touched.
#[derive(Default)]
struct Touched<'a> {
    values: BTreeSet<&'a FullKey>,
    versions: BTreeSet<Version>,
    /// Whether the last record of any key is among it.
    lacks_rows: bool,
}

impl Part {
    /// For `file`, which starts at `start` and has a header of `header_len`.
    fn of(
        file: &DataFile,
        start: usize,
        header_len: usize,
        directory: (u64, u64),
        copies: usize,
    ) -> Self {
        let mut rows = Vec::new();
        let walked = file.salvage_rows(|step| {
            if let Salvaged::Row { key: key @ [..TAG_ROW, ..], row, .. } = step {
                let (prefix, at) = (prefix_of(key), start + row.newest.offset as usize);
                let value = at..at + row.newest.stored_len() as usize;
                rows.push((full_key(&keyspace_name(prefix), &key[prefix.len()..]), value));
            }
            Ok(())
        });
        walked.unwrap();
        let (at, len, end) = (
            start + directory.0 as usize,
            directory.1 as usize,
            start + file.source.len() as usize,
        );
        let versions = match &file.role {
            // In the samples, the first versions have their sequence numbers as ids.
            FileRole::Base(base) => base.after.0 + 1..base.upto.0 + 1,
            FileRole::Update(update) => update.meta.version()..update.meta.version() + 1,
            role => panic!("{role:?}"),
        };
        Self {
            rows,
            versions,
            is_indexed: false,
            headers: [start..start + header_len, end - header_len..end][..copies].to_vec(),
            directories: (0..copies).map(|copy| at + copy * len..at + (copy + 1) * len).collect(),
            body: start + header_len..at,
        }
    }
}

impl FileMap {
    pub fn of(sample: &Sample, name: &str) -> Self {
        if name.ends_with(".base") {
            let (file, header) = (sample.data_file(name), sample.data_file(name).header.unwrap());
            return Self(vec![Part::of(
                &file,
                0,
                HEADER_LEN,
                (header.directory_at, header.directory_len),
                2,
            )]);
        }
        let members = if name.ends_with(".pack") { sample.members(name) } else { Vec::new() };
        let part = |update: &UpdateFile| {
            let (offset, frame) = update.place.unwrap();
            let is_indexed = sample.files_in("index").iter().any(|index| {
                matches!(sample.data_file(index).role, FileRole::Index { seqs, .. } if frame.seq <= seqs[1])
            });
            let directory = (frame.directory_at, frame.directory_len.into());
            Part {
                is_indexed,
                ..Part::of(
                    &update.data,
                    offset as usize,
                    48,
                    directory,
                    2 - usize::from(frame.is_small),
                )
            }
        };
        Self(members.iter().map(part).collect())
    }

    fn touched(&self, old: &[u8], new: &[u8]) -> Touched<'_> {
        let differs = |range: &Range<usize>| {
            !range.is_empty() && new.get(range.clone()) != Some(&old[range.clone()])
        };
        let mut touched = Touched::default();
        for part in &self.0 {
            let values = Vec::from_iter(
                part.rows.iter().filter(|(_, value)| differs(value)).map(|(key, _)| key),
            );
            let in_value = |at: usize| part.rows.iter().any(|(_, value)| value.contains(&at));
            let lacks_rows = !part.is_indexed
                && !part.rows.is_empty()
                && (part.headers.iter().all(differs)
                    || part.directories.iter().all(differs)
                    || part.body.clone().any(|at| differs(&(at..at + 1)) && !in_value(at)));
            if lacks_rows || !values.is_empty() {
                touched.versions.extend(part.versions.clone());
            }
            touched.lacks_rows |= lacks_rows;
            touched.values.extend(values);
        }
        touched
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
    let Touched { values, versions, lacks_rows } = map.touched(&sample.bytes(name), new);
    let (report, saved) = repair(disk);
    let case = format!("{case}: {report:#?}");
    assert!(report.problems.iter().all(|problem| problem.path == path(name)), "{case}");
    assert!(saved.oldest() == sample.model.oldest || says(&report, MANIFEST, "rollback"), "{case}");
    let mut has_loss = false;
    for commit in sample.model.kept() {
        let version = commit.version;
        let Ok(snapshot) = saved.snapshot_at(version) else {
            assert!(
                lacks_rows && versions.contains(&version) && says(&report, name, "left out"),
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
            assert!(versions.contains(&written), "{case}: {key:?} at {version} was not touched");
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
