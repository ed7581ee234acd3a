//! Which unsynced changes a crash keeps.

use fastrand::Rng;

/// How a process ends.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Crash {
    /// The process dies. Its locks go, and the cache stays with all that is unsynced in it.
    Kill,
    /// As `Kill`, and clean pages leave the cache, which shows what a failed sync dropped.
    KillAndEvict,
    /// The power fails, and nothing unsynced has reached the disk.
    LoseAll,
    /// The power fails, and any subset of the unsynced changes has reached the disk.
    LoseSome,
}

impl Crash {
    pub fn cuts_power(self) -> bool {
        matches!(self, Self::LoseAll | Self::LoseSome)
    }
}

/// The chance of each change to one file or folder to reach the disk.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Odds(f32);

impl Odds {
    pub const NONE: Self = Self(0.0);
    pub const ALL: Self = Self(1.0);

    /// Draws the odds of `count` files and folders. A fair coin for each page would nearly never
    /// leave a file whole, and the hard cases are those where most things look right.
    pub fn draw(count: usize, rng: &mut Rng) -> Vec<Self> {
        let any = |rng: &mut Rng| Self([0.0, 0.0, 0.5, 0.9, 1.0, 1.0][rng.usize(..6)]);
        let odd_one = rng.usize(..count.max(1));
        let style = rng.u8(..4);
        let odds = |index| match style {
            0 if index == odd_one => Self([0.0, 0.5, 0.9][rng.usize(..3)]),
            0 => Self::ALL,
            1 if index == odd_one => Self::ALL,
            1 => Self::NONE,
            _ => any(rng),
        };
        (0..count).map(odds).collect()
    }

    pub fn keeps(self, rng: &mut Rng) -> bool {
        rng.f32() < self.0
    }
}
