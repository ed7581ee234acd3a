//! Every kind of read of a store, as a record that two stores can be compared by.

use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher, Hash};
use std::io::Read;
use std::iter::once;

use super::recorder::Recorder;
use crate::{Error, Result, Snapshot, Store, VersionInfo};

/// A call's items as hashes, up to its first error.
#[derive(Debug)]
pub(super) struct Answer {
    pub call: &'static str,
    pub items: Vec<u64>,
    pub error: Option<Error>,
}

fn answer<T: Hash>(call: &'static str, results: impl IntoIterator<Item = Result<T>>) -> Answer {
    let (mut items, hasher) = (Vec::new(), BuildHasherDefault::<DefaultHasher>::new());
    let error = results
        .into_iter()
        .try_for_each(|item| item.map(|item| items.push(hasher.hash_one(item))))
        .err();
    Answer { call, items, error }
}

fn fields(info: VersionInfo) -> impl Hash {
    (info.version, info.fingerprint, info.tag, info.time, info.changes)
}

/// The answers in groups. A group whose snapshot cannot be had is only that error.
pub(super) fn read_all(store: &Store, model: &Recorder) -> Vec<Vec<Answer>> {
    let mut history = vec![
        answer("head", [Ok((store.head(), store.oldest()))]),
        answer("versions", store.versions(..).map(|info| info.map(fields))),
    ];
    for info in model.commits().iter().map(|state| state.info()) {
        history.extend(info.tag.iter().map(|tag| answer("by tag", [store.version_by_tag(tag)])));
        history.push(answer("by time", [store.version_at(info.time)]));
    }
    let at_versions = model.kept().map(|commit| match store.snapshot_at(commit.version) {
        Ok(snapshot) => read_snapshot(&snapshot, &store.snapshot(), model),
        Err(error) => vec![answer::<()>("snapshot", [Err(error)])],
    });
    once(history).chain(at_versions).collect()
}

fn read_snapshot(snapshot: &Snapshot, head: &Snapshot, model: &Recorder) -> Vec<Answer> {
    let changes =
        snapshot.diff(head).map(|change| change.map(|it| (it.keyspace, it.key, it.old, it.new)));
    let mut answers = vec![
        answer("info", [snapshot.info().map(fields)]),
        answer("keyspaces", [snapshot.keyspaces()]),
        answer("diff", changes),
    ];
    let keys = Vec::from_iter(model.keys());
    for keys in keys.chunk_by(|a, b| a.0 == b.0) {
        let keyspace = snapshot.keyspace(&keys[0].0);
        let keys: Vec<&[u8]> =
            keys.iter().step_by(keys.len() / 16 + 1).map(|(_, key)| &key[..]).collect();
        answers.push(answer("scan", keyspace.iter()));
        answers.push(answer("keys backward", keyspace.range(..keys[keys.len() - 1]).keys().rev()));
        answers.push(answer("get_many", [keyspace.get_many(&keys)]));
        for key in keys {
            answers.push(answer("get", [keyspace.get(key)]));
            if snapshot.version() == head.version() {
                answers.push(answer("history", keyspace.history(key)));
                answers.push(answer(
                    "reader",
                    [keyspace.reader(key).and_then(|it| it.map(read_to_end).transpose())],
                ));
            }
        }
    }
    answers
}

fn read_to_end(mut reader: impl Read) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    reader.read_to_end(&mut bytes).map(|_| bytes).map_err(|error| error.downcast().unwrap())
}

/// Checks that each answer is right as far as it goes, and returns the errors that ended some.
#[track_caller]
pub(super) fn errors_of(got: Vec<Vec<Answer>>, right: &[Vec<Answer>], case: &str) -> Vec<Error> {
    let mut errors = Vec::new();
    for (got, right) in
        got.into_iter().zip(right).flat_map(|(got, right)| got.into_iter().zip(right))
    {
        let is_right = if got.error.is_some() {
            right.items.starts_with(&got.items)
        } else {
            got.items == right.items
        };
        assert!(is_right, "{case}: wrong data from {}", got.call);
        errors.extend(got.error);
    }
    errors
}
