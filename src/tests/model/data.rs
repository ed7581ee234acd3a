//! Keys, values and ranges, described in a few numbers so that a failing history prints short.

use std::time::{Duration, SystemTime};

use fastrand::Rng;
use proptest::prelude::*;

use crate::key::{MAX_KEY, MAX_KEYSPACE};
use crate::tests::reference::noise;

/// The bytes at which order and prefixes go wrong first.
const ALPHABET: [u8; 4] = [0, b'a', b'b', 0xFF];
/// How many keys each numbered kind has: few, so that writes meet each other.
const NUMBERS: u8 = 120;

/// A keyspace, by its place in a list of names that are prefixes and neighbours of each other.
#[derive(Clone, Copy, Debug)]
pub(super) struct KeyspaceId(pub u8);

impl KeyspaceId {
    pub const COUNT: u8 = 7;
    /// How often each is written, so that some are full and others come and go.
    pub const WEIGHTS: [u32; Self::COUNT as usize] = [16, 6, 6, 1, 1, 1, 1];

    pub fn name(self) -> String {
        let short = ["", "ids", "hashes", "id", "id\0", "\u{10FFFF}"];
        short.get(usize::from(self.0)).map_or_else(|| "n".repeat(MAX_KEYSPACE), |&name| name.into())
    }
}

#[derive(Clone, Copy, Debug)]
pub(super) enum Key {
    /// Up to three letters of the alphabet, two bits each.
    Short { len: u8, letters: u8 },
    /// Eight bytes, most of them shared.
    Id(u8),
    /// 32 bytes with nothing in common.
    Hash(u8),
    /// Text of many lengths.
    Path(u8),
    /// Keys that differ only in their last byte.
    Long { len: usize, last: u8 },
}

impl Key {
    pub fn bytes(self) -> Vec<u8> {
        match self {
            Self::Short { len, letters } => {
                (0..len).map(|at| ALPHABET[usize::from((letters >> (2 * at)) & 3)]).collect()
            }
            Self::Id(n) => (u64::from(n) * 5).to_be_bytes().into(),
            Self::Hash(n) => noise(n.into(), 32),
            Self::Path(n) => format!("a/{}/{n}", "dir/".repeat(usize::from(n % 13))).into(),
            Self::Long { len, last } => [vec![b'a'; len - 1], vec![last]].concat(),
        }
    }

    /// The `n`th key of a keyspace. Two of the keyspaces hold keys of one length only.
    pub fn nth(space: KeyspaceId, n: u8) -> Self {
        match (space.0, n % NUMBERS) {
            (1, n) => Self::Id(n),
            (2, n) => Self::Hash(n),
            (_, n) => Self::Path(n),
        }
    }

    /// A key that a history may or may not have written.
    pub fn draw(rng: &mut Rng) -> Self {
        match rng.u8(..20) {
            0 => Self::Long { len: [300, MAX_KEY, MAX_KEY + 1][rng.usize(..3)], last: rng.u8(..2) },
            1..10 => Self::Short { len: rng.u8(..4), letters: rng.u8(..64) },
            _ => Self::nth(KeyspaceId(rng.u8(..3)), rng.u8(..NUMBERS)),
        }
    }
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Value {
    pub len: usize,
    /// Even seeds give bytes that compress. There are few, so that a put may change nothing.
    pub seed: u8,
}

impl Value {
    pub fn bytes(self) -> Vec<u8> {
        let period = if self.seed.is_multiple_of(2) { 23 } else { self.len };
        noise(self.seed.into(), period).into_iter().cycle().take(self.len).collect()
    }
}

/// A time so many hours after a day long past, so that no run depends on the clock.
pub(super) fn hour(n: u32) -> SystemTime {
    SystemTime::UNIX_EPOCH + Duration::new(1_000_000_000 + u64::from(n) * 3600, 123_456_789)
}

/// One of a few tags, so that they repeat. They are prefixes of each other.
pub(super) fn tag(n: u8) -> Vec<u8> {
    match n {
        0..4 => vec![0; n.into()],
        4..TAGS => vec![0xFF; usize::from(n - 3) * 7],
        _ => vec![b't'; MAX_KEY],
    }
}

/// The number of the longest tag, which comes after all the others.
pub(super) const TAGS: u8 = 12;

/// One of so few keys that transactions often meet. Some are prefixes and neighbours of others.
pub(super) fn contended_key(space: KeyspaceId, n: u8) -> Key {
    if space.0 == 0 {
        Key::Short { len: 1 + n % 2, letters: n / 2 % 8 }
    } else {
        Key::nth(space, n % 24)
    }
}

pub(super) fn keys(space: KeyspaceId) -> BoxedStrategy<Key> {
    let numbered = prop_oneof![0..6u8, 0..NUMBERS].prop_map(move |n| Key::nth(space, n));
    if matches!(space.0, 1 | 2) {
        return numbered.boxed();
    }
    let lengths = prop_oneof![12 => Just(300), 3 => Just(5000), 1 => Just(MAX_KEY)];
    prop_oneof![
        12 => (0..4u8, 0..64u8).prop_map(|(len, letters)| Key::Short { len, letters }),
        6 => numbered,
        1 => (lengths, 0..2u8).prop_map(|(len, last)| Key::Long { len, last }),
    ]
    .boxed()
}

pub(super) fn values() -> impl Strategy<Value = Value> {
    let chunk = 64usize << 10;
    let lengths = prop_oneof![
        120 => 0..3usize,
        240 => 0..80usize,
        60 => 80..1500usize,
        4 => 4000..9000usize,
        1 => chunk - 1..chunk + 2,
        1 => prop_oneof![Just(2 * chunk), chunk..3 * chunk],
    ];
    (lengths, 0..4u8).prop_map(|(len, seed)| Value { len, seed })
}
