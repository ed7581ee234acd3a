//! The contents of one commit, drawn from a seed, for the store and for the model.

use std::ops::Bound;
use std::time::{Duration, SystemTime};

use fastrand::Rng;

use crate::tests::reference::{Action, State, Timeline, batch_of, delete, put};
use crate::{Batch, Bulk, Result, Store, Version};

pub(super) const KEYSPACES: [&str; 2] = ["", "names"];
/// Few, so that versions overwrite and delete each other's keys.
pub(super) const KEYS: u8 = 14;

pub(super) fn key(index: u8) -> Vec<u8> {
    vec![b'a' + index; if index == 3 { 70 } else { 1 + usize::from(index % 4) }]
}

pub(super) struct Writes {
    version: Version,
    /// Tells apart the commits that use one id.
    tag: [u8; 8],
    actions: Vec<Action>,
}

impl Writes {
    pub fn draw(seed: u64, most_edits: usize, parent: &Timeline) -> Self {
        let rng = &mut Rng::with_seed(seed);
        let version = match rng.u8(..6) {
            0 if !parent.head().is_committed() => 0,
            1 => parent.head().version + 3,
            _ => parent.head().version + 1,
        };
        let count = rng.usize(..=most_edits);
        let actions = (0..count).map(|_| action(rng)).collect();
        Self { version, tag: seed.to_le_bytes(), actions }
    }

    pub fn applied_to(&self, parent: &Timeline) -> Timeline {
        let (version, tag, time) = (self.version, Some(self.tag.to_vec()), self.time());
        parent.with(State { version, tag, time, ..parent.head().after(&self.actions) })
    }

    pub fn batch(&self) -> Batch {
        let mut batch = batch_of(&self.actions);
        batch.set_version(self.version).set_tag(self.tag).set_time(self.time());
        batch
    }

    pub fn bulk(&self, store: &Store) -> Result<Bulk> {
        let mut bulk = store.bulk()?;
        bulk.set_version(self.version);
        bulk.set_tag(self.tag);
        bulk.set_time(self.time());
        for action in &self.actions {
            bulk.set_keyspace(action.keyspace());
            match action {
                Action::Put((_, key), value) if value.len() % 2 == 0 => bulk.put(key, value),
                Action::Put((_, key), value) => bulk.put_reader(key, &value[..]),
                Action::Delete((_, key)) => bulk.delete(key),
                Action::DeleteRange(_, bounds) => bulk.delete_range(bounds.clone()),
            }?;
        }
        Ok(bulk)
    }

    /// Not the clock's, so that a seed gives the same bytes in every run.
    fn time(&self) -> SystemTime {
        SystemTime::UNIX_EPOCH + Duration::from_secs(self.version)
    }
}

fn action(rng: &mut Rng) -> Action {
    let keyspace = KEYSPACES[usize::from(rng.u8(..4) == 0)];
    let index = rng.u8(..KEYS);
    match rng.u8(..12) {
        0 => {
            let end = Bound::Excluded(key(index + rng.u8(1..6)));
            Action::DeleteRange(keyspace.into(), (Bound::Included(key(index)), end))
        }
        1..=3 => delete(keyspace, key(index)),
        _ => put(keyspace, key(index), value(rng)),
    }
}

/// Some values span pages, a few outgrow the write buffer, and half of them compress.
fn value(rng: &mut Rng) -> Vec<u8> {
    let len = match rng.u8(..50) {
        0 => rng.usize(4000..5000),
        1..=8 => rng.usize(200..900),
        _ => rng.usize(..40),
    };
    let mut value = vec![rng.u8(1..); len];
    if rng.bool() {
        rng.fill(&mut value);
    }
    value
}
