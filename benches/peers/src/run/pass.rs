//! The timed loop of reads.

use std::hint::black_box;
use std::time::{Duration, Instant};

use anyhow::Result;

use super::digest::Digest;
use crate::engine::Reader;
use crate::workload::Probes;

/// Reads between two looks at the clock, and the size of a `get_many`.
const CHUNK: usize = 256;

#[derive(Clone, Copy)]
pub enum Read {
    Get,
    GetMany,
    GetAt,
    /// Of this many rows.
    Scan(u64),
    ScanAt(u64),
}

/// Reads go on for a set time, so that fast and slow engines are measured equally well.
#[derive(Clone, Copy)]
pub struct Pass {
    pub read: Read,
    /// The index of the first probe.
    pub first: usize,
    /// The reads that are made however long they take, and that the digest covers.
    pub checked: usize,
    pub time: Duration,
}

pub struct Outcome {
    pub seconds_a_read: f64,
    pub digest: Digest,
}

impl Read {
    pub fn is_scan(self) -> bool {
        matches!(self, Self::Scan(_) | Self::ScanAt(_))
    }
}

impl Pass {
    pub fn new(read: Read, time: Duration) -> Self {
        let checked = if read.is_scan() { 4 * CHUNK } else { 256 * CHUNK };
        Self { read, first: 0, checked, time }
    }

    #[inline(never)] // To show as one entry in a profile.
    pub fn run(self, mut reader: impl Reader, probes: &Probes) -> Result<Outcome> {
        let (mut digest, mut unchecked) = (Digest::default(), Digest::default());
        let mut done = 0;
        let start = Instant::now();
        while done < self.checked || start.elapsed() < self.time {
            let into = if done < self.checked { &mut digest } else { &mut unchecked };
            self.chunk(&mut reader, probes, self.first + done, into)?;
            done += CHUNK;
        }
        let seconds_a_read = start.elapsed().as_secs_f64() / done as f64;
        black_box(unchecked);
        Ok(Outcome { seconds_a_read, digest })
    }

    fn chunk(
        self,
        reader: &mut impl Reader,
        probes: &Probes,
        first: usize,
        digest: &mut Digest,
    ) -> Result<()> {
        let mut chunk = (first..first + CHUNK).map(|index| probes.get(index));
        match self.read {
            Read::Get => chunk.try_for_each(|(key, _)| reader.get(key, |value| digest.add(value))),
            Read::GetAt => chunk.try_for_each(|(key, version)| {
                reader.get_at(version, key, |value| digest.add(value))
            }),
            Read::GetMany => {
                let keys: [_; CHUNK] = std::array::from_fn(|i| probes.get(first + i).0);
                reader.get_many(&keys, |value| digest.add(value))
            }
            Read::Scan(rows) => {
                chunk.try_for_each(|(key, _)| reader.scan(key, take_rows(rows, digest)))
            }
            Read::ScanAt(rows) => chunk.try_for_each(|(key, version)| {
                reader.scan_at(version, key, take_rows(rows, digest))
            }),
        }
    }
}

fn take_rows(rows: u64, digest: &mut Digest) -> impl FnMut(&[u8], &[u8]) -> bool {
    let end = digest.found + rows;
    move |key, value| {
        digest.add_row(key, value);
        digest.found < end
    }
}
