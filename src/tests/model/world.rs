//! A store, its model and all that reads from it, taken through a history one operation at a time.

use std::collections::VecDeque;
use std::path::PathBuf;
use std::time::{Duration, SystemTime};

use fastrand::Rng;

use super::check::{self, View, assert_unknown};
use super::data;
use super::ground::Ground;
use super::ops::{Basis, Case, Keep, Op, Settings, Target, Write};
use super::reach::Reach;
use super::timeline::Timeline;
use super::walks::{self, Walk};
use super::write::{Outcome, Pending};
use crate::compact::{Lane, Pace};
use crate::{Error, Io, Options, Retention, Store, Version};

/// How many snapshots are held at most.
const MOST_HELD: usize = 4;

/// A snapshot that is kept while the store moves on, with iterators that are part used.
pub(super) struct Held {
    view: View,
    walks: Vec<Walk>,
}

pub(super) struct World<'a> {
    pub ground: &'a Ground,
    pub reach: &'a Reach,
    pub rng: Rng,
    pub io: Io,
    pub settings: Settings,
    pub path: PathBuf,
    pub store: Store,
    pub timeline: Timeline,
    /// The last time that a write named.
    pub hour: u32,
    /// The highest id that was ever committed.
    highest: Version,
    held: VecDeque<Held>,
    pub bulks: VecDeque<Pending>,
    /// A read-only handle, and the history that it last caught up with.
    pub follower: Option<(Store, Timeline)>,
    /// Closed stores that share files with others, and what each must still hold.
    pub retired: Vec<(PathBuf, Timeline)>,
}

/// Runs a history, and panics at the first answer that differs from the model's.
pub(super) fn run(case: &Case, io: Io, ground: &Ground, reach: &Reach) {
    let path = ground.new_path();
    let mut world = World {
        ground,
        reach,
        rng: Rng::with_seed(case.seed),
        io,
        settings: case.settings,
        store: options(ground, io, case.settings).open(&path).unwrap(),
        path,
        timeline: Timeline::new(),
        hour: 0,
        highest: 0,
        held: VecDeque::new(),
        bulks: VecDeque::new(),
        follower: None,
        retired: Vec::new(),
    };
    for op in &case.ops {
        world.apply(op);
    }
    world.finish();
}

fn options(ground: &Ground, io: Io, settings: Settings) -> Options {
    let retention = match settings.keep {
        Keep::All => Retention::All,
        Keep::Versions(count) => Retention::Versions(count),
        Keep::SinceHour(hour) => {
            let age = SystemTime::now().duration_since(data::hour(hour)).unwrap();
            Retention::Age(age - Duration::from_secs(1800))
        }
    };
    let io = if settings.other_io == (io == Io::Mmap) { Io::Pread } else { Io::Mmap };
    let options = ground.options().io(io).retention(retention);
    options.durability(settings.durability).compression(settings.compression)
}

impl World<'_> {
    pub fn options(&self) -> Options {
        options(self.ground, self.io, self.settings)
    }

    fn apply(&mut self, op: &Op) {
        match op {
            Op::Commit(write) => {
                let pending = self.prepare(write);
                self.commit(pending);
            }
            Op::StartBulk(write) => {
                let pending = self.prepare(&Write { bulk: true, ..write.clone() });
                self.bulks.push_back(pending);
            }
            Op::FinishBulk { commit } => {
                if let Some(pending) = self.bulks.pop_front().filter(|_| *commit) {
                    self.commit(pending);
                }
            }
            Op::Rollback(target) => self.rollback(*target),
            Op::Cleanup(target) => self.cleanup(*target),
            Op::Sync => self.store.sync().unwrap(),
            Op::Step(lane, pace) => _ = self.store.step(*lane, *pace).unwrap(),
            Op::DuringMerge(lane, pace, ops) => self.during_merge(*lane, *pace, ops),
            Op::Settle => self.store.settle().unwrap(),
            Op::Compact => self.store.compact().unwrap(),
            Op::Reopen { close, settings } => self.reopen(*close, *settings),
            Op::Hold(target) => {
                let version = self.timeline.resolve(*target);
                if let Some(view) = View::at(&self.store, &self.timeline, version) {
                    let listing = check::some_versions(&self.store, &self.timeline, &mut self.rng);
                    self.hold(view, vec![listing]);
                }
            }
            Op::Release => self.release(),
            Op::Follow { wait } => self.follow(*wait),
            Op::Unfollow => self.unfollow(),
            Op::Fork { at, write, switch } => self.fork(*at, write, *switch),
            Op::Backup => self.backup(),
            Op::Verify => self.verify(),
            Op::Repair { switch } => self.repair(*switch),
        }
        self.adopt_retention(matches!(op, Op::Settle | Op::Compact));
        self.reach.note_files(&self.store);
        check::probe(&self.store, &self.timeline, &mut self.rng);
        self.use_held();
        if let Some((follower, seen)) = self.follower.as_ref().filter(|_| self.rng.u8(..4) == 0) {
            check::probe(follower, seen, &mut self.rng);
        }
    }

    fn prepare(&mut self, write: &Write) -> Pending {
        let head = View::at_head(&self.store, &self.timeline);
        let basis = write.basis.and_then(|basis| match basis {
            Basis::Head => Some(&head),
            Basis::Held(n) => self.held.get(n).map(|held| &held.view),
        });
        Pending::new(&self.store, write, &mut self.hour, basis.map(|v| (&v.snapshot, v.state())))
    }

    fn commit(&mut self, pending: Pending) {
        let outcome = pending.commit(&self.store, &mut self.timeline);
        let (head, made) = (self.timeline.head(), outcome == Outcome::Made);
        self.reach.note("a conflict", outcome == Outcome::Conflict);
        self.reach.note("an id that is too low", outcome == Outcome::TooLow);
        self.reach.note("a genesis version", made && head.version == 0);
        self.reach
            .note("an id that is used again", made && (1..=self.highest).contains(&head.version));
        self.highest = self.highest.max(head.version);
    }

    fn rollback(&mut self, target: Target) {
        let version = self.timeline.resolve(target);
        let result = self.store.rollback(version);
        match self.timeline.up_to(version) {
            Some(kept) => {
                result.unwrap();
                self.timeline = kept;
            }
            None => assert_unknown(result, version, &self.timeline),
        }
    }

    fn cleanup(&mut self, target: Target) {
        let version = self.timeline.resolve(target);
        let result = self.store.cleanup(version);
        if version > self.timeline.head().version {
            return assert_unknown(result, version, &self.timeline);
        }
        result.unwrap();
        self.timeline.cleanup(version);
    }

    fn during_merge(&mut self, lane: Lane, pace: Pace, ops: &[Op]) {
        let stopped = Ground::during_step(&self.store.clone(), lane, pace, || {
            self.adopt_retention(false);
            let before = self.timeline.clone();
            // A lane does one piece of work at a time.
            for op in ops.iter().filter(|op| !matches!(op, Op::Step(other, _) if *other == lane)) {
                self.apply(op);
            }
            let (oldest, head) = (self.timeline.oldest().version, self.timeline.head().version);
            self.reach.note("a rollback during a merge", head < before.head().version);
            self.reach.note("a cleanup during a merge", oldest > before.oldest().version);
        });
        self.reach.note("a small merge that is overtaken", stopped && lane == Lane::Small);
        self.reach.note("a large merge that is overtaken", stopped && lane == Lane::Large);
    }

    fn reopen(&mut self, close: bool, settings: Settings) {
        self.bulks.clear();
        self.settings = settings;
        if close {
            self.store.close().unwrap();
        } else {
            // Something has to stand in while the last handle is dropped.
            self.store = self.options().read_only(true).open(&self.path).unwrap();
        }
        self.store = self.options().create(false).open(&self.path).unwrap();
    }

    /// Moves the model's oldest version as far as the retention rule has, if the rule allows that.
    fn adopt_retention(&mut self, in_full: bool) {
        let listed = self.timeline.listed();
        let first_kept = match self.settings.keep {
            Keep::All => None,
            Keep::Versions(count) => {
                let surplus = listed.len().saturating_sub(count.max(1) as usize);
                listed.get(surplus).filter(|_| surplus > 0)
            }
            Keep::SinceHour(hour) => listed.iter().rfind(|state| state.time <= data::hour(hour)),
        };
        let before = self.timeline.oldest().version;
        let limit = first_kept.map_or(before, |state| state.version);
        let (least, oldest) = (if in_full { limit } else { before }, self.store.oldest());
        let keep = self.settings.keep;
        assert!(
            (least..=limit).contains(&oldest),
            "{keep:?} kept from {oldest}, not {least}..={limit}"
        );
        self.timeline.cleanup(oldest);
        self.reach.note("retention by count", oldest > before && matches!(keep, Keep::Versions(_)));
        self.reach.note("retention by age", oldest > before && matches!(keep, Keep::SinceHour(_)));
    }

    /// Keeps a view, with `walks` and some of its own.
    pub fn hold(&mut self, view: View, mut walks: Vec<Walk>) {
        if self.held.len() == MOST_HELD {
            self.release();
        }
        walks.extend(view.walks(&mut self.rng));
        walks.push(view.diff(&View::any(&self.store, &self.timeline, &mut self.rng)));
        self.held.push_back(Held { view, walks });
    }

    /// Lets the oldest view go. Its iterators outlive it, since they borrow nothing.
    fn release(&mut self) {
        let Some(Held { view, walks }) = self.held.pop_front() else { return };
        view.scan(&mut self.rng);
        drop(view);
        for walk in walks {
            walks::finish(walk, &mut self.rng);
        }
    }

    fn use_held(&mut self) {
        if self.held.is_empty() || self.rng.bool() {
            return;
        }
        let (rng, at) = (&mut self.rng.fork(), self.rng.usize(..self.held.len()));
        let Held { view, walks } = &mut self.held[at];
        let at = rng.usize(..walks.len());
        walks[at](rng);
        view.probe(rng);

        let head = View::at_head(&self.store, &self.timeline);
        walks::finish(if rng.bool() { view.diff(&head) } else { head.diff(view) }, rng);
        let print = view.state().fingerprint;
        let changed = self.store.wait_for_change(&view.snapshot, Duration::ZERO).unwrap();
        let expected = Some(head.state().fingerprint).filter(|&now| now != print);
        assert_eq!(changed.map(|now| now.info().unwrap().fingerprint), expected);

        let cleaned_up = view.state().version < self.timeline.oldest().version;
        self.reach.note("a held snapshot that was cleaned up", cleaned_up);
        let rolled_back = self.timeline.has_rolled_back(view.state());
        self.reach.note("a held snapshot that was rolled back", rolled_back);
    }

    fn verify(&self) {
        let report = self.store.verify().unwrap();
        assert!(report.is_ok(), "{report:?}");
    }

    fn finish(mut self) {
        check::scan(&self.store, &self.timeline, 20, &mut self.rng);
        self.bulks.clear();
        self.unfollow();
        while !self.held.is_empty() {
            self.release();
        }
        self.apply(&Op::Settle);
        self.verify();
        self.ground.assert_no_dead_files(&self.path, &self.store);

        self.store.close().unwrap();
        self.retired.push((self.path.clone(), self.timeline.clone()));
        for (path, timeline) in &self.retired {
            let store = self.options().retention(Retention::All).create(false).open(path).unwrap();
            check::scan(&store, timeline, 2, &mut self.rng);
            store.close().unwrap();
            assert!(matches!(store.sync(), Err(Error::Closed)));
        }
    }
}
