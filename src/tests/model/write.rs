//! One write, made to both a store and the model, through a `Batch`, a `Bulk` or a
//! `Transaction`.

use std::io::Read;
use std::ops::Bound;
use std::time::SystemTime;

use super::data::{self, Key, KeyspaceId};
use super::ops::{Edit, Id, Time, Write};
use super::pending::PendingModel;
use crate::tests::reference::{Action, Bytes, FullKey, State, Timeline, batch_of};
use crate::{Batch, Bulk, Error, Snapshot, Store, Transaction, Version};

/// A write that is filled in and not yet committed.
pub(super) struct PreparedWrite {
    write: Writable,
    actions: Vec<Action>,
    version: Option<Version>,
    tag: Option<Vec<u8>>,
    time: Option<SystemTime>,
    based_on: Option<u128>,
}

enum Writable {
    Batch(Box<Batch>),
    Bulk(Box<Bulk>),
    /// With whether the model expects a conflict.
    Transaction(Box<Transaction>, bool),
}

/// What became of a commit.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Outcome {
    Made,
    Conflict,
    TooLow,
}

impl PreparedWrite {
    /// `hour` is the last time that a write named, and `based_on` a snapshot with its state.
    pub fn new(
        store: &Store,
        write: &Write,
        hour: &mut u32,
        based_on: Option<(&Snapshot, &State)>,
    ) -> Self {
        let actions: Vec<_> = write.changes.iter().flat_map(|&edit| actions(edit)).collect();
        let version = match write.id {
            Id::Next => None,
            Id::Above(gap) => Some(store.head() + gap),
        };
        let tag = write.tag.map(data::tag);
        let time = match write.time {
            Time::Later(hours) => {
                *hour = hour.saturating_add_signed(hours);
                Some(data::hour(*hour))
            }
            Time::Clock => None,
        };
        // The two types have the same four setters, and no trait in common.
        macro_rules! with_options {
            ($write:expr) => {{
                let mut write = $write;
                version.inspect(|&version| _ = write.set_version(version));
                tag.as_ref().inspect(|tag| _ = write.set_tag(tag));
                time.inspect(|&time| _ = write.set_time(time));
                based_on.inspect(|(snapshot, _)| _ = write.based_on(snapshot));
                write
            }};
        }
        let write = if write.bulk {
            Writable::Bulk(Box::new(with_options!(bulk(store, &actions))))
        } else {
            Writable::Batch(Box::new(with_options!(batch_of(&actions))))
        };
        let based_on = based_on.map(|(_, state)| state.fingerprint());
        Self { write, actions, version, tag, time, based_on }
    }

    pub fn of_transaction(transaction: Transaction, model: &PendingModel, conflicts: bool) -> Self {
        let write = Writable::Transaction(Box::new(transaction), conflicts);
        Self { write, ..Self::of_batch(Batch::new(), model) }
    }

    /// A batch that must do what a transaction wrote.
    pub fn of_batch(batch: Batch, model: &PendingModel) -> Self {
        let PendingModel { actions, version, tag, time, .. } = model.clone();
        let write = Writable::Batch(Box::new(batch));
        Self { write, actions, version, tag, time: Some(time), based_on: None }
    }

    /// Commits, checks the answer, and adds the new version to the model.
    pub fn commit(self, store: &Store, timeline: &mut Timeline) -> Outcome {
        let parent = timeline.head();
        let version = self.version.unwrap_or(parent.version + 1);
        let too_low = !timeline.takes_id(version);
        let conflict = self.based_on.is_some_and(|based_on| based_on != parent.fingerprint())
            || matches!(self.write, Writable::Transaction(_, true));

        let start = SystemTime::now();
        let result = match self.write {
            Writable::Batch(batch) => store.commit(&batch),
            Writable::Bulk(bulk) => bulk.commit(),
            Writable::Transaction(transaction, _) => transaction.commit(),
        };
        let end = SystemTime::now();
        match result {
            Ok(made) if !too_low && !conflict => assert_eq!(made, version),
            Err(Error::Conflict { .. }) if conflict => return Outcome::Conflict,
            Err(Error::VersionTooLow { version: asked, head }) if too_low && !conflict => {
                assert_eq!((asked, head), (version, parent.version));
                return Outcome::TooLow;
            }
            other => {
                panic!("too low: {too_low}, conflict: {conflict}, but the commit gave {other:?}")
            }
        }

        // The fingerprint and the clock are all that the model has to learn from the store.
        let info = store.snapshot().info().unwrap();
        assert!(info.fingerprint != 0);
        assert!(timeline.kept().iter().all(|state| state.fingerprint() != info.fingerprint));
        let time = self.time.unwrap_or_else(|| info.time.clamp(start.min(end), end));
        *timeline = timeline.with(State {
            version,
            fingerprint: info.fingerprint.into(),
            tag: self.tag,
            time: time.max(parent.time),
            ..parent.after(&self.actions)
        });
        Outcome::Made
    }
}

pub(super) fn actions(edit: Edit) -> Vec<Action> {
    let name =
        |space: KeyspaceId, key: Key| -> FullKey { (space.name().into(), key.bytes().into()) };
    let end = |bound: Bound<Key>| bound.map(Key::bytes);
    match edit {
        Edit::Put(space, key, value) => vec![Action::Put(name(space, key), value.bytes().into())],
        Edit::Delete(space, key) => vec![Action::Delete(name(space, key))],
        Edit::DeleteRange(space, from, to) => {
            vec![Action::DeleteRange(space.name().into(), (end(from), end(to)))]
        }
        Edit::Fill { space, first, count, value } => {
            let put = |n: u8| {
                let value: Bytes = [value.bytes(), vec![n]].concat().into();
                Action::Put(name(space, Key::nth(space, n)), value)
            };
            (first..first + count).map(put).collect()
        }
    }
}

fn bulk(store: &Store, actions: &[Action]) -> Bulk {
    let mut bulk = store.bulk().unwrap();
    let mut current = "";
    for (at, action) in actions.iter().enumerate() {
        let space = action.keyspace();
        if space != current {
            current = space;
            bulk.set_keyspace(space);
        }
        let done = match action {
            Action::Put((_, key), value) if at % 3 == 2 => bulk.put(key, value),
            Action::Put((_, key), value) => {
                // A short read is not the end of a value.
                let (front, back) = value.split_at(value.len() / 3);
                bulk.put_reader(key, front.chain(back))
            }
            Action::Delete((_, key)) => bulk.delete(key),
            Action::DeleteRange(_, ends) => bulk.delete_range(ends.clone()),
        };
        done.unwrap();
    }
    bulk
}
