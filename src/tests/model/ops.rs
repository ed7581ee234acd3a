//! What a random history is made of.

use std::ops::Bound;

use proptest::collection::vec;
use proptest::option::weighted;
use proptest::prelude::*;
use proptest::sample::select;

use super::data::{self, Key, KeyspaceId, TAGS, Value};
use crate::compact::{Lane, Pace};
use crate::tests::reference::Timeline;
use crate::{Compression, Durability, Version};

/// A whole history.
#[derive(Clone, Debug)]
pub(super) struct Case {
    /// Seeds the disk and the choice of reads.
    pub seed: u64,
    pub settings: Settings,
    pub ops: Vec<Op>,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Settings {
    pub durability: Durability,
    pub compression: Compression,
    pub retention: RetentionRule,
    /// Reads the other way than the run does, since any store opens with any options.
    pub other_io: bool,
}

/// A retention rule.
#[derive(Clone, Copy, Debug)]
pub(super) enum RetentionRule {
    All,
    Versions(u64),
    /// An age that reaches back to the middle of this hour.
    SinceHour(u32),
}

#[derive(Clone, Debug)]
pub(super) enum Op {
    Commit(Write),
    /// Fills a `Bulk` and leaves it open.
    StartBulk(Write),
    /// Commits the oldest open `Bulk`, or drops it.
    FinishBulk {
        commit: bool,
    },
    /// The number picks one of the open transactions, or of the kept bases.
    Transact(usize, TransactionOp),
    Rollback(Target),
    Reorganize(Target, Vec<Write>),
    Cleanup(Target),
    Sync,
    Step(Lane, Pace),
    /// Stops a merge halfway, does these, and lets it finish.
    DuringMerge(Lane, Pace, Vec<Op>),
    Settle,
    Compact,
    /// Opens the store again, after a `close` or after just dropping it.
    Reopen {
        close: bool,
        settings: Settings,
    },
    /// Keeps a snapshot, and half-used iterators over it.
    Hold(Target),
    Release,
    /// Opens a read-only handle, or moves it on by `wait_for_change` or by `refresh`.
    Follow {
        wait: bool,
    },
    Unfollow,
    /// Makes a fork and writes to it. With `switch`, the history goes on in the fork.
    Fork {
        at: Target,
        write: Write,
        switch: bool,
    },
    Backup,
    Verify,
    Repair {
        switch: bool,
    },
}

#[derive(Clone, Debug)]
pub(super) enum TransactionOp {
    Begin,
    /// Begins one on the snapshot of another.
    Stack,
    /// For each edit, stacks one that reads and writes, and then commits the one under it.
    Chain(Vec<Edit>),
    /// Keeps a snapshot of a version, to begin on later.
    KeepVersion(Target),
    /// Keeps a transaction's snapshot, to read or to begin on later.
    KeepSnapshot,
    BeginOnKept,
    Clone,
    Write(Vec<Edit>),
    /// Sets a tag, and an id so far above the base's.
    Name {
        gap: u64,
        tag: u8,
    },
    Read,
    ReadKept,
    /// Takes one more item from an iterator that is kept.
    Iterate,
    Diff,
    Commit,
    CommitBatch,
}

/// A version, relative to the history so far.
#[derive(Clone, Copy, Debug)]
pub(super) enum Target {
    /// So many kept versions before the head.
    Back(usize),
    /// So many kept versions after the oldest.
    Forward(usize),
    /// The id after such a version: it may be kept, skipped or ahead.
    After(usize),
    BelowOldest,
}

impl Target {
    pub fn in_timeline(self, timeline: &Timeline) -> Version {
        let (kept, last) = (timeline.kept(), timeline.kept().len() - 1);
        match self {
            Self::Back(n) => kept[last.saturating_sub(n)].version,
            Self::Forward(n) => kept[n.min(last)].version,
            Self::After(n) => kept[last.saturating_sub(n)].version + 1,
            Self::BelowOldest => timeline.oldest().version.saturating_sub(1),
        }
    }
}

#[derive(Clone, Debug)]
pub(super) struct Write {
    pub changes: Vec<Edit>,
    pub id: Id,
    pub tag: Option<u8>,
    pub time: Time,
    pub based_on: Option<BasedOn>,
    pub bulk: bool,
}

#[derive(Clone, Copy, Debug)]
pub(super) enum Edit {
    Put(KeyspaceId, Key, Value),
    Delete(KeyspaceId, Key),
    DeleteRange(KeyspaceId, Bound<Key>, Bound<Key>),
    /// Puts a run of numbered keys.
    Fill {
        space: KeyspaceId,
        first: u8,
        count: u8,
        value: Value,
    },
}

#[derive(Clone, Copy, Debug)]
pub(super) enum Id {
    Next,
    /// The head plus this. Zero is too low, but for a genesis version.
    Above(u64),
}

#[derive(Clone, Copy, Debug)]
pub(super) enum Time {
    /// So many hours after the last time that was named. It may be negative.
    Later(i32),
    Clock,
}

#[derive(Clone, Copy, Debug)]
pub(super) enum BasedOn {
    Head,
    Held(usize),
}

/// Histories of up to `most_ops` operations, drawn from [`ops`] or [`ops_with_transactions`].
pub(super) fn cases(
    ops: impl Strategy<Value = Op>,
    most_ops: usize,
) -> impl Strategy<Value = Case> {
    let genesis = writes().prop_map(|write| Op::Commit(Write { id: Id::Above(0), ..write }));
    (any::<u64>().no_shrink(), settings(), weighted(0.3, genesis), vec(ops, 0..most_ops)).prop_map(
        |(seed, settings, genesis, ops)| Case {
            seed,
            settings,
            ops: genesis.into_iter().chain(ops).collect(),
        },
    )
}

/// Mostly transactions and commits that contend for a few keys, among all other operations.
pub(super) fn ops_with_transactions() -> impl Strategy<Value = Op> {
    let commit = vec(contended_edits(), 0..4).prop_map(|changes| {
        let (id, time) = (Id::Next, Time::Later(0));
        Op::Commit(Write { changes, id, tag: None, time, based_on: None, bulk: false })
    });
    let merges = select(vec![Lane::Small, Lane::Large]);
    prop_oneof![
        70 => transaction_ops(),
        8 => commit,
        2 => rollbacks(),
        2 => (0..2usize).prop_map(|back| Op::Cleanup(Target::Back(back))),
        2 => (merges, paces(), vec(transaction_ops(), 1..6))
            .prop_map(|(lane, pace, ops)| Op::DuringMerge(lane, pace, ops)),
        16 => ops(),
    ]
}

fn transaction_ops() -> impl Strategy<Value = Op> {
    use TransactionOp as T;
    let edits = vec(prop_oneof![5 => contended_edits(), 1 => edits()], 1..5);
    let op = prop_oneof![
        6 => Just(T::Begin),
        5 => Just(T::Stack),
        2 => vec(contended_edits(), 1..5).prop_map(T::Chain),
        1 => targets(4).prop_map(T::KeepVersion),
        3 => Just(T::KeepSnapshot),
        3 => Just(T::BeginOnKept),
        4 => Just(T::Clone),
        14 => edits.prop_map(T::Write),
        1 => (0..6u64, 0..TAGS).prop_map(|(gap, tag)| T::Name { gap, tag }),
        26 => Just(T::Read),
        3 => Just(T::ReadKept),
        6 => Just(T::Iterate),
        3 => Just(T::Diff),
        18 => Just(T::Commit),
        1 => Just(T::CommitBatch),
    ];
    // The first is the oldest, and so the one that others stand on.
    (prop_oneof![Just(0), 0..60usize], op).prop_map(|(which, op)| Op::Transact(which, op))
}

fn contended_edits() -> impl Strategy<Value = Edit> {
    (0..2u8, any::<u8>(), any::<u8>(), 0..12u8).prop_map(|(space, a, b, kind)| {
        let space = KeyspaceId(space);
        let [a, b] = [a, b].map(|n| data::contended_key(space, n));
        match kind {
            0 => Edit::DeleteRange(space, Bound::Included(a), Bound::Excluded(b)),
            1 => Edit::DeleteRange(space, Bound::Excluded(a), Bound::Included(b)),
            2..4 => Edit::Delete(space, a),
            _ => Edit::Put(space, a, Value { len: 40, seed: kind % 2 }),
        }
    })
}

pub(super) fn ops() -> impl Strategy<Value = Op> {
    let merges = select(vec![Lane::Small, Lane::Large]);
    let meanwhile =
        prop_oneof![8 => rollbacks(), 8 => cleanups(), 30 => everyday_ops(), 1 => Just(Op::Backup)];
    let upkeep = prop_oneof![
        4 => Just(Op::Settle),
        2 => Just(Op::Compact),
        2 => Just(Op::Verify),
        2 => Just(Op::Sync),
        6 => (any::<bool>(), settings()).prop_map(|(close, settings)| Op::Reopen { close, settings }),
    ];
    let copies = prop_oneof![
        2 => (targets(40), writes(), any::<bool>())
            .prop_map(|(at, write, switch)| Op::Fork { at, write, switch }),
        5 => Just(Op::Backup),
        1 => any::<bool>().prop_map(|switch| Op::Repair { switch }),
    ];
    prop_oneof![
        85 => everyday_ops(),
        8 => (merges, paces(), vec(meanwhile, 1..5))
            .prop_map(|(lane, pace, ops)| Op::DuringMerge(lane, pace, ops)),
        5 => upkeep,
        3 => copies,
    ]
}

/// The calls that never wait for a merge.
fn everyday_ops() -> impl Strategy<Value = Op> {
    let readers = prop_oneof![
        4 => targets(12).prop_map(Op::Hold),
        4 => Just(Op::Release),
        4 => any::<bool>().prop_map(|wait| Op::Follow { wait }),
        1 => Just(Op::Unfollow),
    ];
    prop_oneof![
        42 => writes().prop_map(Op::Commit),
        36 => (select(Lane::ALL.to_vec()), paces()).prop_map(|(lane, pace)| Op::Step(lane, pace)),
        1 => writes().prop_map(Op::StartBulk),
        2 => proptest::bool::weighted(0.8).prop_map(|commit| Op::FinishBulk { commit }),
        3 => rollbacks(),
        3 => cleanups(),
        8 => readers,
    ]
}

fn rollbacks() -> impl Strategy<Value = Op> {
    let ancestors = || prop_oneof![6 => (0..5usize).prop_map(Target::Back), 1 => targets(20)];
    prop_oneof![
        2 => ancestors().prop_map(Op::Rollback),
        1 => (ancestors(), vec(writes(), 0..5)).prop_map(|(at, writes)| Op::Reorganize(at, writes)),
    ]
}

fn cleanups() -> impl Strategy<Value = Op> {
    prop_oneof![4 => (1..6usize).prop_map(Target::Forward), 1 => targets(20)].prop_map(Op::Cleanup)
}

fn targets(most: usize) -> impl Strategy<Value = Target> {
    prop_oneof![
        6 => (0..most).prop_map(Target::Back),
        2 => (0..3usize).prop_map(Target::Forward),
        3 => (0..most).prop_map(Target::After),
        1 => Just(Target::BelowOldest),
    ]
}

fn paces() -> impl Strategy<Value = Pace> {
    prop_oneof![12 => Just(Pace::Busy), 8 => Just(Pace::Rest), 1 => Just(Pace::Full)]
}

fn settings() -> impl Strategy<Value = Settings> {
    let retention = prop_oneof![
        5 => Just(RetentionRule::All),
        1 => (0..24u64).prop_map(RetentionRule::Versions),
        1 => (0..60u32).prop_map(RetentionRule::SinceHour),
    ];
    let durability = select(vec![Durability::Sync, Durability::Deferred]);
    let compression = select(vec![Compression::None, Compression::Lz4]);
    (durability, compression, retention, proptest::bool::weighted(0.15)).prop_map(
        |(durability, compression, retention, other_io)| Settings {
            durability,
            compression,
            retention,
            other_io,
        },
    )
}

fn writes() -> impl Strategy<Value = Write> {
    let gaps = prop_oneof![20 => 0..5u64, 1 => Just(1 << 40)];
    let id = prop_oneof![3 => Just(Id::Next), 1 => gaps.prop_map(Id::Above)];
    let tag = weighted(0.4, prop_oneof![150 => 0..TAGS, 1 => Just(TAGS)]);
    let time = prop_oneof![60 => (-1..3).prop_map(Time::Later), 1 => Just(Time::Clock)];
    let based_on =
        weighted(0.1, prop_oneof![Just(BasedOn::Head), (0..4usize).prop_map(BasedOn::Held)]);
    (vec(edits(), 0..8), id, tag, time, based_on, proptest::bool::weighted(0.15)).prop_map(
        |(changes, id, tag, time, based_on, bulk)| Write { changes, id, tag, time, based_on, bulk },
    )
}

fn edits() -> impl Strategy<Value = Edit> {
    let in_space = |space| {
        let bounds = || {
            prop_oneof![
                1 => Just(Bound::Unbounded),
                3 => data::keys(space).prop_map(Bound::Included),
                3 => data::keys(space).prop_map(Bound::Excluded),
            ]
        };
        let fill = move |(first, count, len, seed)| Edit::Fill {
            space,
            first,
            count,
            value: Value { len, seed },
        };
        prop_oneof![
            24 => (data::keys(space), data::values())
                .prop_map(move |(key, value)| Edit::Put(space, key, value)),
            8 => data::keys(space).prop_map(move |key| Edit::Delete(space, key)),
            2 => (bounds(), bounds()).prop_map(move |(from, to)| Edit::DeleteRange(space, from, to)),
            1 => (0..120u8, 1..50u8, 0..150usize, 0..4u8).prop_map(fill),
        ]
    };
    let weighted = |(n, weight)| (weight, in_space(KeyspaceId(n)).boxed());
    proptest::strategy::Union::new_weighted((0..).zip(KeyspaceId::WEIGHTS).map(weighted).collect())
}
