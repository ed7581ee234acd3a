//! Which keys each commit touches. That is drawn before the clock starts: a pause between commits
//! would be free time for an engine's background threads.

use std::ops::Range;

use super::Workload;
use super::data::{Data, MAX_KEY_LEN};
use super::random::Random;
use crate::engine::{Change, Step};

const NEVER: u32 = u32::MAX;

pub struct Script {
    pub workload: Workload,
    pub(super) data: Data,
    /// For each commit after the load, the ids that it deletes and then those that it overwrites.
    victims: Vec<u32>,
    /// For each id, the version that deletes it.
    deleted_in: Vec<u32>,
}

impl Script {
    pub fn new(workload: Workload) -> Self {
        let last = workload.last_version();
        let mut script = Self {
            workload,
            data: Data::new(workload.shape),
            victims: Vec::new(),
            deleted_in: vec![NEVER; workload.ids_at(last) as usize],
        };
        let mut random = Random::new(2);
        for version in workload.loads + 1..=last {
            script.draw_victims(version, &mut random);
        }
        script
    }

    /// No key comes twice in a commit, since engines differ in what that means.
    fn draw_victims(&mut self, version: u64, random: &mut Random) {
        let deletes_end = self.victims.len() + self.workload.deletes;
        while self.victims.len() < deletes_end + self.workload.overwrites {
            let id = random.below(self.workload.ids_at(version - 1));
            if self.deleted_in[id as usize] != NEVER {
                continue;
            }
            if self.victims.len() < deletes_end {
                self.deleted_in[id as usize] = version as u32;
            } else if self.victims[deletes_end..].contains(&id) {
                continue;
            }
            self.victims.push(id);
        }
    }

    /// Draws evenly from the keys that have a value at `version`.
    pub(super) fn live_id(&self, version: u64, random: &mut Random) -> u32 {
        loop {
            let id = random.below(self.workload.ids_at(version));
            if u64::from(self.deleted_in[id as usize]) > version {
                return id;
            }
        }
    }

    pub fn live_keys(&self, version: u64) -> u64 {
        let deleted = (version - self.workload.loads) * self.workload.deletes as u64;
        u64::from(self.workload.ids_at(version)) - deleted
    }

    /// The ids that `version` deletes, and those that it overwrites.
    fn victims(&self, version: u64) -> (&[u32], &[u32]) {
        let Some(commit) = version.checked_sub(self.workload.loads + 1) else {
            return (&[], &[]);
        };
        let stride = self.workload.deletes + self.workload.overwrites;
        self.victims[commit as usize * stride..][..stride].split_at(self.workload.deletes)
    }
}

/// One commit's changes, in buffers that are allocated once.
pub struct Changes<'a> {
    script: &'a Script,
    keys: Vec<u8>,
    rows: Vec<(Range<usize>, Option<&'a [u8]>)>,
}

impl<'a> Changes<'a> {
    pub fn new(script: &'a Script) -> Self {
        let most = script.workload.changes_per_commit().max(script.workload.load_inserts);
        Self {
            script,
            keys: Vec::with_capacity(most * MAX_KEY_LEN),
            rows: Vec::with_capacity(most),
        }
    }

    pub fn fill(&mut self, version: u64) {
        self.clear();
        self.append(version);
    }

    pub fn clear(&mut self) {
        self.keys.clear();
        self.rows.clear();
    }

    pub fn append(&mut self, version: u64) {
        let Script { workload, data, .. } = self.script;
        let (deletes, overwrites) = self.script.victims(version);
        let inserts = workload.ids_at(version - 1)..workload.ids_at(version);
        for id in inserts.chain(overwrites.iter().copied()) {
            self.rows.push((data.push_key(id, &mut self.keys), Some(data.value(id, version))));
        }
        for &id in deletes {
            self.rows.push((data.push_key(id, &mut self.keys), None));
        }
    }

    /// As a block runs: it reads the keys that it will overwrite or delete, makes its changes, and
    /// reads every other insert back.
    pub fn steps(&self) -> impl Iterator<Item = Step<'_>> {
        let (inserts, victims) = self.rows.split_at(self.script.workload.inserts);
        let get = |(key, _): &(Range<usize>, _)| Step::Get(&self.keys[key.clone()]);
        let read_back = inserts.iter().step_by(2).map(get);
        victims.iter().map(get).chain(self.iter().map(Step::from)).chain(read_back)
    }

    pub fn iter(&self) -> impl ExactSizeIterator<Item = Change<'_>> {
        self.rows.iter().map(|(key, value)| (&self.keys[key.clone()], *value))
    }
}
