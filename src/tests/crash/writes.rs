//! The contents of one commit, drawn from a seed, for the store and for the model.

use std::sync::Arc;
use std::time::{Duration, SystemTime};

use fastrand::Rng;

use super::model::{Commit, KEYSPACES, State};
use crate::{Batch, Bulk, Result, Store, Version};

/// Few, so that versions overwrite and delete each other's keys.
pub(super) const KEYS: u8 = 14;

pub(super) fn key(index: u8) -> Vec<u8> {
    vec![b'a' + index; if index == 3 { 70 } else { 1 + usize::from(index % 4) }]
}

enum Edit {
    Put(Vec<u8>, Arc<[u8]>),
    Delete(Vec<u8>),
    DeleteRange(Vec<u8>, Vec<u8>),
}

pub(super) struct Writes {
    version: Version,
    tag: [u8; 8],
    /// Each with the index of its keyspace.
    edits: Vec<(usize, Edit)>,
}

impl Writes {
    pub fn draw(seed: u64, most_edits: usize, parent: &State) -> Self {
        let rng = &mut Rng::with_seed(seed);
        let version = match rng.u8(..6) {
            0 if parent.head().tag.is_none() => 0,
            1 => parent.head().version + 3,
            _ => parent.head().version + 1,
        };
        let count = rng.usize(..=most_edits);
        let edits = (0..count).map(|_| (usize::from(rng.u8(..4) == 0), edit(rng))).collect();
        Self { version, tag: seed.to_le_bytes(), edits }
    }

    pub fn applied_to(&self, parent: &State) -> State {
        let mut rows = parent.head().rows.clone();
        for (keyspace, edit) in &self.edits {
            let rows = &mut rows[*keyspace];
            match edit {
                Edit::Put(key, value) => drop(rows.insert(key.clone(), Arc::clone(value))),
                Edit::Delete(key) => drop(rows.remove(key)),
                Edit::DeleteRange(from, to) => rows.retain(|key, _| !(from..to).contains(&key)),
            }
        }
        parent.with(Commit {
            version: self.version,
            tag: Some(self.tag),
            rows,
            ..Commit::default()
        })
    }

    pub fn batch(&self) -> Batch {
        let mut batch = Batch::new();
        batch.set_version(self.version).set_tag(self.tag).set_time(self.time());
        for (keyspace, edit) in &self.edits {
            let mut keyspace = batch.keyspace(KEYSPACES[*keyspace]);
            match edit {
                Edit::Put(key, value) => keyspace.put(key, value),
                Edit::Delete(key) => keyspace.delete(key),
                Edit::DeleteRange(from, to) => keyspace.delete_range(from..to),
            };
        }
        batch
    }

    pub fn bulk(&self, store: &Store) -> Result<Bulk> {
        let mut bulk = store.bulk()?;
        bulk.set_version(self.version);
        bulk.set_tag(self.tag);
        bulk.set_time(self.time());
        for (keyspace, edit) in &self.edits {
            bulk.set_keyspace(KEYSPACES[*keyspace]);
            match edit {
                Edit::Put(key, value) if value.len() % 2 == 0 => bulk.put(key, value),
                Edit::Put(key, value) => bulk.put_reader(key, &value[..]),
                Edit::Delete(key) => bulk.delete(key),
                Edit::DeleteRange(from, to) => bulk.delete_range(from..to),
            }?;
        }
        Ok(bulk)
    }

    /// Not the clock's, so that a seed gives the same bytes in every run.
    fn time(&self) -> SystemTime {
        SystemTime::UNIX_EPOCH + Duration::from_secs(self.version)
    }
}

fn edit(rng: &mut Rng) -> Edit {
    let index = rng.u8(..KEYS);
    match rng.u8(..12) {
        0 => Edit::DeleteRange(key(index), key(index + rng.u8(1..6))),
        1..=3 => Edit::Delete(key(index)),
        _ => Edit::Put(key(index), value(rng)),
    }
}

/// Some values span pages, a few outgrow the write buffer, and half of them compress.
fn value(rng: &mut Rng) -> Arc<[u8]> {
    let len = match rng.u8(..50) {
        0 => rng.usize(4000..5000),
        1..=8 => rng.usize(200..900),
        _ => rng.usize(..40),
    };
    let mut value = vec![rng.u8(1..); len];
    if rng.bool() {
        rng.fill(&mut value);
    }
    value.into()
}
