//! Takes a store and its model through a history, one operation at a time.

use super::check::{self, ModelSnapshot};
use super::coverage::Coverage;
use super::disk::TestDisk;
use super::harness::Harness;
use super::open_transactions::OpenTransactions;
use super::ops::{Case, Op, Write};
use crate::compact::{Lane, Pace};
use crate::{Error, Io, Retention};

/// Runs a history, and panics at the first answer that differs from the model's.
pub(super) fn run_case(case: &Case, io: Io, disk: &TestDisk, coverage: &Coverage) {
    let mut harness = Harness::new(case, io, disk, coverage);
    for op in &case.ops {
        harness.apply(op);
    }
    harness.finish();
}

impl Harness<'_> {
    fn apply(&mut self, op: &Op) {
        match op {
            Op::Commit(write) => {
                let prepared = self.prepare(write);
                self.commit(prepared);
            }
            Op::StartBulk(write) => {
                let prepared = self.prepare(&Write { bulk: true, ..write.clone() });
                self.bulks.push_back(prepared);
            }
            Op::FinishBulk { commit } => {
                if let Some(prepared) = self.bulks.pop_front().filter(|_| *commit) {
                    self.commit(prepared);
                }
            }
            Op::Transact(which, op) => self.transact(*which, op),
            Op::Rollback(target) => self.rollback(*target),
            Op::Reorganize(target, writes) => self.reorganize(*target, writes),
            Op::Cleanup(target) => self.cleanup(*target),
            Op::Sync => self.store.sync().unwrap(),
            Op::Step(lane, pace) => _ = self.store.step(*lane, *pace).unwrap(),
            Op::DuringMerge(lane, pace, ops) => self.during_merge(*lane, *pace, ops),
            Op::Settle => self.store.settle().unwrap(),
            Op::Compact => self.store.compact().unwrap(),
            Op::Reopen { close, settings } => self.reopen(*close, *settings),
            Op::Hold(target) => {
                let version = target.in_timeline(&self.timeline);
                if let Some(view) = ModelSnapshot::at(&self.store, &self.timeline, version) {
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
        self.coverage.note_files(&self.store);
        self.store.check_invariants();
        check::probe(&self.store, &self.timeline, &mut self.rng);
        self.use_held();
        if let Some((follower, seen)) = self.follower.as_ref().filter(|_| self.rng.u8(..4) == 0) {
            check::probe(follower, seen, &mut self.rng);
        }
    }

    fn during_merge(&mut self, lane: Lane, pace: Pace, ops: &[Op]) {
        let stopped = TestDisk::during_step(&self.store.clone(), lane, pace, || {
            self.adopt_retention(false);
            let before = self.timeline.clone();
            // A lane does one piece of work at a time.
            for op in ops.iter().filter(|op| !matches!(op, Op::Step(other, _) if *other == lane)) {
                self.apply(op);
            }
            let (oldest, head) = (self.timeline.oldest().version, self.timeline.head().version);
            self.coverage.note("a rollback during a merge", head < before.head().version);
            self.coverage.note("a cleanup during a merge", oldest > before.oldest().version);
        });
        self.coverage.note("a small merge that is overtaken", stopped && lane == Lane::Small);
        self.coverage.note("a large merge that is overtaken", stopped && lane == Lane::Large);
    }

    fn verify(&self) {
        let report = self.store.verify().unwrap();
        assert!(report.is_ok(), "{report:?}");
    }

    fn finish(mut self) {
        check::scan(&self.store, &self.timeline, 20, &mut self.rng);
        self.drop_open_writes();
        self.transactions = OpenTransactions::default();
        self.unfollow();
        while !self.held.is_empty() {
            self.release();
        }
        self.apply(&Op::Settle);
        self.verify();
        self.disk.assert_no_dead_files(&self.path, &self.store);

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
