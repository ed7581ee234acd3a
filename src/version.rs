//! Version ids, and what is known of each version.

use std::time::SystemTime;

use crate::slice::Slice;

/// The id of a version. Ids ascend, may have gaps, and can be used again after a rollback.
pub type Version = u64;

/// What the store records about one version.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct VersionInfo {
    /// The version's id.
    pub version: Version,
    /// Drawn at random for each commit, and kept by forks and backups. It tells a version from an
    /// earlier one with the same id that was rolled back. The empty version 0 has fingerprint 0.
    pub fingerprint: u128,
    /// The tag that its batch was given.
    pub tag: Option<Slice>,
    /// When it was committed, or the time that its batch was given. Never before its parent's.
    pub time: SystemTime,
    /// How many distinct keys it put or deleted.
    pub changes: u64,
}
