//! Lists of operations, written out or drawn from a seed.

use fastrand::Rng;

use crate::compact::{Lane, Pace};
use crate::fs::sim::{Crash, SimDisk};
use crate::tuning::Tuning;
use crate::{Compression, Durability, Io, Options, Retention};

/// Versions are counted back from the head, so an operation makes sense after any crash.
#[derive(Clone, Copy, Debug)]
pub(super) enum Op {
    Open,
    Close,
    Crash(Crash),
    Commit,
    /// A commit of at most two keys, which shares a pack and goes into a memtable.
    Tiny,
    Bulk,
    DropBulk,
    /// Drops this many versions. Later commits use their ids again.
    Rollback(usize),
    /// Drops this many versions, and commits the second number of others in the same step.
    Reorganize(usize, usize),
    /// Keeps this many versions.
    Cleanup(usize),
    Sync,
    Step(Lane, Pace),
    Settle,
    Compact,
    /// Reads every kept version.
    Read,
    /// Takes a snapshot, which holds files back, or drops the one that is held.
    Hold,
    /// Forks the version this far behind the head, and closes the fork.
    Fork(usize),
    /// While the store is closed, makes the newest fork the one that opens next.
    MoveToFork,
    Backup,
    /// While the store is closed, repairs it into a new folder.
    Repair,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Settings {
    pub durability: Durability,
    pub io: Io,
    pub compression: Compression,
    /// The count of `Retention::Versions`.
    pub retain: Option<usize>,
    pub links_fail: bool,
    pub threads: bool,
    /// Small unless the disk can fill, since most recoveries write the reserve again.
    pub reserve_bytes: u64,
}

impl Settings {
    /// Any four seeds in a row give each durability with each way to read.
    pub fn of(seed: u64) -> Self {
        let mut rng = Rng::with_seed(seed);
        Self {
            durability: [Durability::Sync, Durability::Deferred][seed as usize % 2],
            io: [Io::Mmap, Io::Pread][seed as usize / 2 % 2],
            compression: if rng.bool() { Compression::Lz4 } else { Compression::None },
            retain: (rng.u8(..3) == 0).then(|| rng.usize(1..6)),
            links_fail: rng.u8(..3) == 0,
            threads: false,
            reserve_bytes: 1024,
        }
    }

    pub fn options(&self, disk: &SimDisk) -> Options {
        Options::new()
            .durability(self.durability)
            .io(self.io)
            .compression(self.compression)
            .retention(self.retain.map_or(Retention::All, |n| Retention::Versions(n as u64)))
            .on(
                disk.shared(),
                Tuning {
                    threads: self.threads,
                    reserve_bytes: self.reserve_bytes,
                    ..Tuning::tiny()
                },
            )
    }
}

#[derive(Clone, Debug)]
pub(super) struct History {
    pub name: &'static str,
    pub seed: u64,
    pub settings: Settings,
    pub ops: Vec<Op>,
    /// Whether it starts in a store whose first subfolder of packs is nearly used up.
    pub starts_late: bool,
    /// Whether the first copies go into folders that are already durable. A power cut mostly
    /// takes a new folder away whole, which hides what happened in it.
    pub has_folders: bool,
}

impl History {
    pub fn random(seed: u64) -> Self {
        let rng = &mut Rng::with_seed(!seed);
        let mut ops = vec![Op::Open];
        for _ in 0..rng.usize(10..40) {
            ops.extend(draw(rng));
        }
        ops.push(Op::Close);
        let (starts_late, has_folders) = (rng.u8(..3) == 0, rng.u8(..4) > 0);
        Self { name: "random", seed, settings: Settings::of(seed), ops, starts_late, has_folders }
    }

    /// Each script under both durabilities. The other options take turns.
    pub fn scripted() -> Vec<Self> {
        let mut histories = Vec::new();
        for (index, (name, retain, ops)) in scripts().into_iter().enumerate() {
            for turn in [[0, 3], [2, 1]][index % 2] {
                let seed = 4 * index as u64 + turn;
                let settings = Settings { retain, links_fail: turn >= 2, ..Settings::of(seed) };
                let (starts_late, has_folders) = (index > 0 && turn >= 2, turn % 2 == 1);
                histories.push(Self {
                    name,
                    seed,
                    settings,
                    ops: ops.concat(),
                    starts_late,
                    has_folders,
                });
            }
        }
        histories
    }

    pub fn describe(&self) -> String {
        format!("{} history, seed {}, {:?}", self.name, self.seed, self.settings)
    }
}

/// A few operations that leave the store open.
pub(super) fn draw(rng: &mut Rng) -> Vec<Op> {
    use Op::*;
    let crashes = [self::Crash::Kill, self::Crash::Kill, self::Crash::LoseSome];
    match rng.u8(..100) {
        0..22 => vec![Commit],
        22..29 => vec![Tiny; rng.usize(1..6)],
        29..32 => vec![Tiny, Close, Open],
        32..36 => vec![Reorganize(rng.usize(..3), rng.usize(1..4))],
        36..40 => vec![Bulk],
        40..41 => vec![DropBulk],
        41..48 => vec![Rollback(rng.usize(..4))],
        48..55 => vec![Cleanup(rng.usize(1..5))],
        55..58 => vec![Sync],
        58..76 => {
            let pace = if rng.bool() { Pace::Busy } else { Pace::Rest };
            vec![Step(rng.choice(Lane::ALL).unwrap(), pace)]
        }
        76..81 => vec![Settle],
        81..83 => vec![Compact],
        83..85 => vec![Hold],
        85..86 => vec![Read],
        86..88 => vec![Close, Open],
        88..89 => vec![Close, Repair, Open],
        89..94 => vec![Crash(rng.choice(crashes).unwrap()), Open],
        94..95 => vec![Fork(rng.usize(..3))],
        95..96 => vec![Fork(rng.usize(..3)), Close, MoveToFork, Open],
        _ => vec![Backup],
    }
}

type Script = (&'static str, Option<usize>, Vec<&'static [Op]>);

fn scripts() -> Vec<Script> {
    use Op::*;
    const THREE: &[Op] = &[Commit, Commit, Commit];
    const KILL: &[Op] = &[Crash(self::Crash::Kill), Open];
    const BUSY: &[Op] = &[Step(Lane::Small, Pace::Busy), Step(Lane::Files, Pace::Busy)];
    let commits: Vec<&[Op]> = vec![
        &[Open],
        THREE,
        KILL,
        &[Sync, Commit, Bulk, DropBulk],
        BUSY,
        THREE,
        &[Crash(self::Crash::LoseSome), Open, Commit, Close, Open, Read],
    ];
    let rollbacks: Vec<&[Op]> = vec![
        &[Open, Commit, Commit, Rollback(9)],
        THREE,
        &[Commit, Settle, Commit, Hold, Commit, Rollback(4), Commit, Rollback(0), Commit, Hold],
        KILL,
        &[Settle, Rollback(1), Close],
    ];
    let cleanups: Vec<&[Op]> = vec![
        &[Open, Bulk],
        THREE,
        &[Cleanup(2), Settle, Commit, Commit, Cleanup(2), Commit, Cleanup(9)],
        &[Step(Lane::Large, Pace::Rest), Rollback(1), Compact, Close, Repair, Open, Read],
    ];
    let retention: Vec<&[Op]> = vec![&[Open], THREE, THREE, BUSY, BUSY, THREE, KILL, &[Settle]];
    let forks: Vec<&[Op]> = vec![
        &[Open, Commit, Commit, Cleanup(1), Settle],
        THREE,
        &[Fork(1), Rollback(2), Commit, Close, MoveToFork, Open, Commit, Cleanup(1), Settle],
    ];
    let backups: Vec<&[Op]> = vec![
        &[Open],
        THREE,
        &[Commit, Backup, Rollback(2), Commit, Commit, Backup],
        &[Cleanup(2), Settle, Commit, Backup, Rollback(1), Backup],
    ];
    const TINY: &[Op] = &[Tiny, Tiny, Tiny, Tiny];
    const ONCE: &[Op] = &[Tiny, Close, Open];
    let packs: Vec<&[Op]> = vec![
        &[Open],
        TINY,
        &[Sync, Backup, Tiny, Fork(1), Bulk, Step(Lane::Files, Pace::Busy), Backup],
        TINY,
        &[Rollback(2), Tiny, Settle],
        TINY,
        KILL,
        &[Settle, Read],
    ];
    let repacks: Vec<&[Op]> = vec![&[Open], ONCE, ONCE, ONCE, ONCE, &[Cleanup(3), Compact, Read]];
    let branches: Vec<&[Op]> = vec![
        &[Open, Reorganize(0, 1)],
        TINY,
        &[
            Reorganize(2, 3),
            Tiny,
            Hold,
            Reorganize(1, 1),
            Close,
            Repair,
            Open,
            Reorganize(9, 2),
            Settle,
        ],
    ];
    vec![
        ("commits", None, commits),
        ("rollbacks", None, rollbacks),
        ("cleanups", None, cleanups),
        ("retention", Some(2), retention),
        ("forks", None, forks),
        ("backups", None, backups),
        ("packs", None, packs),
        ("repacks", None, repacks),
        ("branches", None, branches),
    ]
}
