//! What is recorded about a version.

use std::ops::Sub;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use super::seq::SeqNo;
use super::wire::{Decoder, Encode};
use crate::key::MAX_KEY;
use crate::slice::Slice;
use crate::version::{Version, VersionInfo};

/// Sums over a version and all its ancestors. The difference of two gives the sums between them.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct RunningTotals {
    pub versions: u64,
    pub changes: u64,
    /// The sizes of their update files, roughly: each is counted before its directory is known.
    pub bytes: u64,
}

impl RunningTotals {
    /// About how many rows these versions have, their version rows included.
    pub fn rows(self) -> u64 {
        self.changes + self.versions
    }
}

impl Sub for RunningTotals {
    type Output = Self;

    fn sub(self, earlier: Self) -> Self {
        Self {
            versions: self.versions.saturating_sub(earlier.versions),
            changes: self.changes.saturating_sub(earlier.changes),
            bytes: self.bytes.saturating_sub(earlier.bytes),
        }
    }
}

/// A version's place in the history.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct CommitPosition {
    pub version: Version,
    pub seq: SeqNo,
    pub totals: RunningTotals,
}

impl CommitPosition {
    /// The id comes first and big-endian, so that encoded positions sort by it.
    pub fn encode(&self, out: &mut Vec<u8>) {
        out.raw(&self.version.to_be_bytes()).number(self.seq.0);
        out.number(self.totals.versions).number(self.totals.changes).number(self.totals.bytes);
    }

    pub fn decode(input: &mut Decoder) -> Option<Self> {
        let (version, file) = (u64::from_be_bytes(input.array()?), SeqNo::decode(input)?);
        let (versions, changes, bytes) = (input.amount()?, input.amount()?, input.amount()?);
        Some(Self { version, seq: file, totals: RunningTotals { versions, changes, bytes } })
    }
}

/// All that is recorded about a version.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct CommitMeta {
    pub position: CommitPosition,
    /// The version's fingerprint, which is also its update file's id.
    pub id: u128,
    pub time: SystemTime,
    pub changes: u64,
    pub tag: Option<Slice>,
}

impl CommitMeta {
    /// The empty version 0.
    pub fn empty() -> Self {
        Self { position: CommitPosition::default(), id: 0, time: UNIX_EPOCH, changes: 0, tag: None }
    }

    pub fn seq(&self) -> SeqNo {
        self.position.seq
    }

    pub fn version(&self) -> Version {
        self.position.version
    }

    /// The version's place in the history: 1 for the first commit, whatever its id.
    pub fn ordinal(&self) -> u64 {
        self.position.totals.versions
    }

    pub fn info(self) -> VersionInfo {
        let Self { position, id, time, changes, tag } = self;
        VersionInfo { version: position.version, fingerprint: id, tag, time, changes }
    }

    pub fn encode(&self, out: &mut Vec<u8>) {
        self.position.encode(out);
        let (before_epoch, distance) = match self.time.duration_since(UNIX_EPOCH) {
            Ok(after) => (false, after),
            Err(before) => (true, before.duration()),
        };
        out.id(self.id).number(before_epoch.into()).number(distance.as_secs());
        out.raw(&distance.subsec_nanos().to_le_bytes()).number(self.changes);
        match &self.tag {
            Some(tag) => out.number(1).blob(tag),
            None => out.number(0),
        };
    }

    pub fn decode(input: &mut Decoder) -> Option<Self> {
        let (position, id) = (CommitPosition::decode(input)?, input.id()?);
        let (before_epoch, seconds) = (input.flag()?, input.number()?);
        let nanos = Duration::from_nanos(u32::from_le_bytes(input.array()?).into());
        let distance = Duration::from_secs(seconds).checked_add(nanos)?;
        let shift = if before_epoch { SystemTime::checked_sub } else { SystemTime::checked_add };
        let (time, changes) = (shift(&UNIX_EPOCH, distance)?, input.amount()?);
        let tag = match input.flag()? {
            true => Some(input.blob().filter(|tag| tag.len() <= MAX_KEY)?.into()),
            false => None,
        };
        Some(Self { position, id, time, changes, tag })
    }
}
