//! The operations that give a second view of the data: followers, forks, backups and repairs.

use std::mem;
use std::path::PathBuf;
use std::time::Duration;

use super::check::{self, ModelSnapshot, assert_unknown};
use super::harness::Harness;
use super::iterators;
use super::ops::{RetentionRule, Target, Write};
use super::write::PreparedWrite;
use crate::tests::reference::Timeline;
use crate::{Retention, Store};

impl Harness<'_> {
    pub fn follow(&mut self, wait: bool) {
        let follower = match self.follower.take() {
            None => self.options().read_only(true).open(&self.path).unwrap(),
            Some((follower, seen)) => {
                let (before, head) =
                    (ModelSnapshot::at_head(&follower, &seen), self.timeline.head());
                if wait {
                    let now = follower.wait_for_change(&before.snapshot, Duration::ZERO).unwrap();
                    let moved = head.fingerprint() != seen.head().fingerprint();
                    let now = now.map(|now| now.info().unwrap().fingerprint);
                    assert_eq!(now, moved.then_some(head.fingerprint()));
                } else {
                    assert_eq!(follower.refresh().unwrap(), head.version);
                }
                let rolled_back = self.timeline.has_rolled_back(seen.head());
                self.coverage.note("a follower that sees a rollback", rolled_back);
                let after = ModelSnapshot::at_head(&follower, &self.timeline);
                iterators::finish(before.diff(&after), &mut self.rng);
                follower
            }
        };
        check::probe(&follower, &self.timeline, &mut self.rng);
        if self.rng.u8(..4) == 0 {
            let view = ModelSnapshot::any(&follower, &self.timeline, &mut self.rng);
            self.hold(view, Vec::new());
        }
        self.follower = Some((follower, self.timeline.clone()));
    }

    pub fn unfollow(&mut self) {
        if let Some((follower, seen)) = self.follower.take() {
            check::scan(&follower, &seen, 2, &mut self.rng);
            let report = follower.verify().unwrap();
            assert!(report.is_ok(), "{report:?}");
        }
    }

    pub fn fork(&mut self, at: Target, write: &Write, switch: bool) {
        let (version, path) = (at.in_timeline(&self.timeline), self.disk.new_path());
        let (source, seen) = self.source();
        let result = source.fork(version, &path);
        let Some(mut timeline) = seen.up_to(version) else {
            return assert_unknown(result, version, &seen);
        };
        let fork = result.unwrap();
        check::scan(&fork, &timeline, 2, &mut self.rng);
        PreparedWrite::new(&fork, write, &mut self.hour, None).commit(&fork, &mut timeline);
        self.coverage.note("a fork below the head", version < seen.head().version);
        drop(source);
        self.take_in(path, fork, timeline, switch);
    }

    pub fn backup(&mut self) {
        let path = self.path.with_extension("backup");
        let (source, seen) = self.source();
        assert_eq!(source.backup(&path).unwrap(), seen.head().version);
        let copy = self.options().read_only(true).open(&path).unwrap();
        check::scan(&copy, &seen, 2, &mut self.rng);
        let report = copy.verify().unwrap();
        assert!(report.is_ok(), "{report:?}");
        // A reader of the copy has to outlast the next backup too.
        let view = ModelSnapshot::any(&copy, &seen, &mut self.rng);
        self.hold(view, Vec::new());

        let earlier = self.retired.iter().position(|(other, _)| *other == path);
        let earlier = earlier.map(|at| self.retired.remove(at).1);
        let undone = earlier.is_some_and(|earlier| seen.has_rolled_back(earlier.head()));
        self.coverage.note("a backup over one whose head was rolled back", undone);
        self.retired.push((path, seen));
    }

    pub fn repair(&mut self, switch: bool) {
        self.drop_open_writes();
        self.store.close().unwrap();
        let path = self.disk.new_path();
        let report = self.disk.repair(&self.path, &path).unwrap();
        assert!(report.is_ok(), "{report:?}");
        self.store = self.options().open(&self.path).unwrap();
        self.adopt_retention(false);
        let repaired = self.options().retention(Retention::All).create(false).open(&path).unwrap();
        let mut timeline = self.timeline.clone();
        let oldest = repaired.snapshot_at(timeline.oldest().version).unwrap();
        timeline.recount_oldest(oldest.info().unwrap().changes);
        check::scan(&repaired, &timeline, 4, &mut self.rng);
        self.take_in(path, repaired, timeline, switch);
    }

    /// The writer, or now and then the follower, with the history that it sees.
    fn source(&mut self) -> (Store, Timeline) {
        let follower = self.follower.clone().filter(|_| self.rng.u8(..3) == 0);
        follower.unwrap_or_else(|| (self.store.clone(), self.timeline.clone()))
    }

    /// Keeps a snapshot of a new store, then goes on with one of the two and closes the other.
    fn take_in(
        &mut self,
        mut path: PathBuf,
        mut store: Store,
        mut timeline: Timeline,
        switch: bool,
    ) {
        let view = ModelSnapshot::any(&store, &timeline, &mut self.rng);
        self.hold(view, Vec::new());
        if switch {
            self.drop_open_writes();
            self.unfollow();
            // Closing may apply the retention rule.
            self.store.close().unwrap();
            self.adopt_retention(false);
            self.settings.retention = RetentionRule::All;
            mem::swap(&mut self.path, &mut path);
            mem::swap(&mut self.store, &mut store);
            mem::swap(&mut self.timeline, &mut timeline);
        }
        store.close().unwrap();
        self.retired.push((path, timeline));
    }
}
