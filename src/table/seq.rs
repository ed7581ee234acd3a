//! The store's clock.

use std::fmt;

use super::wire::Decoder;

/// A commit's sequence number, which says when it happened. Unlike a version's id, it is never
/// used again after a rollback. Number 0 stands for the empty store.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct SeqNo(pub u64);

impl SeqNo {
    pub const EMPTY: Self = Self(0);

    pub fn next(self) -> Self {
        Self(self.0 + 1)
    }

    pub fn decode(input: &mut Decoder) -> Option<Self> {
        input.amount().map(Self)
    }
}

impl fmt::Display for SeqNo {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

/// The commits whose entries a reader sees. Both ends are included.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct SeqRange {
    pub first: SeqNo,
    pub last: SeqNo,
}

impl SeqRange {
    pub const ALL: Self = Self { first: SeqNo::EMPTY, last: SeqNo(u64::MAX) };

    #[inline]
    pub fn contains(self, seq: SeqNo) -> bool {
        self.first <= seq && seq <= self.last
    }
}
