//! One write, made to both a store and the model, through a `Batch` or a `Bulk`.

use std::io::Read;
use std::ops::Bound;
use std::rc::Rc;
use std::time::SystemTime;

use super::data::{self, Key, Space};
use super::ops::{Edit, Id, Time, Write};
use super::timeline::{Action, Name, State, Timeline};
use crate::{Batch, Bulk, Error, Snapshot, Store, Version};

/// A write that is filled in and not yet committed.
pub(super) struct Pending {
    carrier: Carrier,
    actions: Vec<Action>,
    version: Option<Version>,
    tag: Option<Vec<u8>>,
    time: Option<SystemTime>,
    basis: Option<u128>,
}

enum Carrier {
    Batch(Box<Batch>),
    Bulk(Box<Bulk>),
}

/// What became of a commit.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Outcome {
    Made,
    Conflict,
    TooLow,
}

impl Pending {
    /// `hour` is the last time that a write named, and `basis` a snapshot with its state.
    pub fn new(
        store: &Store,
        write: &Write,
        hour: &mut u32,
        basis: Option<(&Snapshot, &State)>,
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
        macro_rules! labelled {
            ($carrier:expr) => {{
                let mut carrier = $carrier;
                version.inspect(|&version| _ = carrier.set_version(version));
                tag.as_ref().inspect(|tag| _ = carrier.set_tag(tag));
                time.inspect(|&time| _ = carrier.set_time(time));
                basis.inspect(|(snapshot, _)| _ = carrier.based_on(snapshot));
                carrier
            }};
        }
        let carrier = if write.bulk {
            Carrier::Bulk(Box::new(labelled!(bulk(store, &actions))))
        } else {
            Carrier::Batch(Box::new(labelled!(batch(&actions))))
        };
        let basis = basis.map(|(_, state)| state.fingerprint);
        Self { carrier, actions, version, tag, time, basis }
    }

    /// Commits, checks the answer, and adds the new version to the model.
    pub fn commit(self, store: &Store, timeline: &mut Timeline) -> Outcome {
        let parent = timeline.head();
        let version = self.version.unwrap_or(parent.version + 1);
        let too_low = !timeline.takes_id(version);
        let conflict = self.basis.is_some_and(|basis| basis != parent.fingerprint);

        let start = SystemTime::now();
        let result = match self.carrier {
            Carrier::Batch(batch) => store.commit(&batch),
            Carrier::Bulk(bulk) => bulk.commit(),
        };
        let end = SystemTime::now();
        match result {
            Ok(made) if !too_low && !conflict => assert_eq!(made, version),
            Err(Error::Conflict { .. }) if conflict => return Outcome::Conflict,
            Err(Error::VersionTooLow { version: asked, head }) if too_low => {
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
        assert!(timeline.kept().iter().all(|state| state.fingerprint != info.fingerprint));
        let time = self.time.unwrap_or_else(|| info.time.clamp(start.min(end), end));
        timeline.push(State {
            version,
            fingerprint: info.fingerprint,
            tag: self.tag,
            time: time.max(parent.time),
            ..parent.after(&self.actions)
        });
        Outcome::Made
    }
}

fn actions(edit: Edit) -> Vec<Action> {
    let name = |space: Space, key: Key| -> Name { (space.name().into(), key.bytes().into()) };
    let end = |bound: Bound<Key>| bound.map(Key::bytes);
    match edit {
        Edit::Put(space, key, value) => vec![Action::Put(name(space, key), value.bytes().into())],
        Edit::Delete(space, key) => vec![Action::Delete(name(space, key))],
        Edit::DeleteRange(space, from, to) => {
            vec![Action::DeleteRange(space.name().into(), (end(from), end(to)))]
        }
        Edit::Fill { space, first, count, value } => {
            let put = |n: u8| {
                let value: Rc<[u8]> = [value.bytes(), vec![n]].concat().into();
                Action::Put(name(space, Key::nth(space, n)), value)
            };
            (first..first + count).map(put).collect()
        }
    }
}

fn batch(actions: &[Action]) -> Batch {
    let mut batch = Batch::new();
    for action in actions {
        match action {
            Action::Put((space, key), value) if space.is_empty() => _ = batch.put(key, value),
            Action::Delete((space, key)) if space.is_empty() => _ = batch.delete(key),
            Action::DeleteRange(space, ends) if space.is_empty() => {
                _ = batch.delete_range(ends.clone())
            }
            Action::Put((space, key), value) => _ = batch.keyspace(space).put(key, value),
            Action::Delete((space, key)) => _ = batch.keyspace(space).delete(key),
            Action::DeleteRange(space, ends) => {
                _ = batch.keyspace(space).delete_range(ends.clone())
            }
        }
    }
    assert_eq!(batch.len(), actions.len());
    batch
}

fn bulk(store: &Store, actions: &[Action]) -> Bulk {
    let mut bulk = store.bulk().unwrap();
    let mut current = "";
    for (at, action) in actions.iter().enumerate() {
        let (Action::Put((space, _), _)
        | Action::Delete((space, _))
        | Action::DeleteRange(space, _)) = action;
        if **space != *current {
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
