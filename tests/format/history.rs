//! How the store in `v1/store` came about. `src/fixture.rs` made it from these steps, and the test
//! works out from them what it must hold. Neither the steps nor the store may change.

use std::time::{Duration, SystemTime, UNIX_EPOCH};

#[derive(Clone, Debug)]
pub enum Change {
    Put(&'static str, Vec<u8>, Vec<u8>),
    Delete(&'static str, Vec<u8>),
    /// The keys of the default keyspace from one up to the other.
    DeleteRange(Vec<u8>, Vec<u8>),
    /// A row of the typed table `users`.
    User(&'static str, u32, &'static str),
}

#[derive(Clone, Debug)]
pub enum Step {
    Commit {
        version: u64,
        tag: Option<&'static str>,
        changes: Vec<Change>,
    },
    Rollback(u64),
    Cleanup(u64),
    /// Moves the cleaned-up versions into every shard of the base, or only into the first.
    Absorb {
        every_shard: bool,
    },
    Index,
}

/// The time of a version.
pub fn time(version: u64) -> SystemTime {
    UNIX_EPOCH + Duration::new(1_700_000_000 + version % 100_000, 123_456_789)
}

/// The time of the one version of `v1/backup`, whose id is 0 and which sets `genesis` to `block`.
pub fn genesis_time() -> SystemTime {
    UNIX_EPOCH - Duration::new(86_400, 500)
}

pub fn steps() -> Vec<Step> {
    use Change::{Delete, DeleteRange, User};
    use Step::{Absorb, Cleanup, Index, Rollback};
    let commit = |version, tag, changes: &[&[Change]]| Step::Commit {
        version,
        tag,
        changes: changes.concat(),
    };
    let long = |number: u64| [&b"long/"[..], &noise(number, 300)].concat();
    let hashes =
        Vec::from_iter((0..330).map(|number| put("hashes", noise(number, 12), [number as u8])));
    let squeezable = [noise(1, 100), vec![0; 140_000], noise(2, 100)].concat();
    vec![
        commit(
            1,
            Some("first"),
            &[
                &accounts(1, 1, 60),
                &[put("", long(1), "in the base"), put("", "text", "again and ".repeat(30))],
                &[
                    put("files", "in the base", &squeezable),
                    put("größe", "k", "v"),
                    User("ada", 1, "Ada"),
                ],
            ],
        ),
        Cleanup(1),
        Absorb { every_shard: true },
        commit(
            2,
            None,
            &[&accounts(2, 11, 20), &[Delete("", account(3)), Delete("", account(140))]],
        ),
        Cleanup(2),
        Absorb { every_shard: true },
        commit(5, Some("oldest"), &[&accounts(5, 13, 20), &[Delete("", account(4))]]),
        commit(
            6,
            Some("twice"),
            &[&accounts(6, 26, 5), &[put("", "", "empty key"), put("", "empty value", "")]],
        ),
        Cleanup(5),
        Absorb { every_shard: false },
        commit(
            10,
            None,
            &[&hashes, &[DeleteRange(account(50), account(60)), Delete("größe", b"k".to_vec())]],
        ),
        commit(11, Some(""), &[]),
        commit(
            12,
            None,
            &[
                &[put("files", "plain", noise(3, 65_537)), put("files", "squeezed", &squeezable)],
                &[put("", long(2), "in an index"), put("", account(0), "twelve ".repeat(20))],
                &[User("bo\0b", 70_000, "Bob"), User("ada", 1, "Ada L.")],
            ],
        ),
        commit(13, Some("rolled back"), &[&accounts(13, 7, 5), &[put("gone", "k", "v")]]),
        Index,
        Rollback(12),
        commit(
            13,
            Some("twice"),
            &[&[put("", account(3), "back"), Delete("", b"never there".to_vec())]],
        ),
        commit(14, None, &[&[put("", "k", "rolled back")]]),
        Rollback(13),
        // No manifest knows of these two.
        commit(1000, None, &[&accounts(1000, 50, 5), &[put("", long(3), "in the tail")]]),
        commit(
            100_000_000_002_000,
            Some("head"),
            &[&[Delete("", long(1)), put("", [0xFF, 0xFF], [0])]],
        ),
    ]
}

fn put(keyspace: &'static str, key: impl AsRef<[u8]>, value: impl AsRef<[u8]>) -> Change {
    Change::Put(keyspace, key.as_ref().to_vec(), value.as_ref().to_vec())
}

fn account(number: u64) -> Vec<u8> {
    format!("account/{number:03}").into_bytes()
}

fn accounts(version: u64, step: usize, len: usize) -> Vec<Change> {
    (0..150)
        .step_by(step)
        .map(|number| put("", account(number), noise(version << 8 | number, len)))
        .collect()
}

/// Bytes that do not compress, from a generator that no dependency can change.
fn noise(seed: u64, len: usize) -> Vec<u8> {
    let mut state = (seed + 1).wrapping_mul(0x9E37_79B9_7F4A_7C15);
    let mut next = || {
        state = state.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1);
        (state >> 56) as u8
    };
    (0..len).map(|_| next()).collect()
}
