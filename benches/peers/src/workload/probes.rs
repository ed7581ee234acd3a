//! The keys that a read phase asks for, laid out in order before the clock starts.

use std::ops::Range;

use super::Script;
use super::data::MAX_KEY_LEN;
use super::random::Random;

/// Enough that the processor's cache has forgotten a key by the time a long phase repeats it.
const COUNT: usize = 1 << 19;
/// No workload inserts this many keys.
const FIRST_ABSENT_ID: u32 = 1 << 31;

#[derive(Clone, Copy)]
pub enum Wanted {
    LiveAt(u64),
    /// Each key is live at a random version of its own, up to this one.
    LiveAtRandom(u64),
    Absent,
}

/// Its buffers are allocated once, so that they stay out of the heap figure.
pub struct Probes {
    keys: Vec<u8>,
    rows: Vec<(Range<usize>, u64)>,
}

impl Probes {
    pub const COUNT: usize = COUNT;

    pub fn new() -> Self {
        Self { keys: Vec::with_capacity(COUNT * MAX_KEY_LEN), rows: Vec::with_capacity(COUNT) }
    }

    /// The keys depend on the name of the phase alone: no phase warms the cache for the next, and
    /// an engine that skips one still gets the same keys as the others later.
    pub fn fill(&mut self, script: &Script, phase: &str, wanted: Wanted) {
        let seed = phase.bytes().fold(0, |seed, byte| Random::new(seed ^ u64::from(byte)).word());
        let mut random = Random::new(seed);
        self.keys.clear();
        self.rows.clear();
        for _ in 0..COUNT {
            let (id, version) = match wanted {
                Wanted::LiveAt(version) => (script.live_id(version, &mut random), version),
                Wanted::LiveAtRandom(head) => {
                    let version = 1 + u64::from(random.below(head as u32));
                    (script.live_id(version, &mut random), version)
                }
                Wanted::Absent => (FIRST_ABSENT_ID + random.below(FIRST_ABSENT_ID), 0),
            };
            self.rows.push((script.data.push_key(id, &mut self.keys), version));
        }
    }

    /// A key and the version to read it at. Wraps around after the last one.
    pub fn get(&self, index: usize) -> (&[u8], u64) {
        let (key, version) = &self.rows[index % COUNT];
        (&self.keys[key.clone()], *version)
    }
}
