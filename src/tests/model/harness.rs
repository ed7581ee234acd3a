//! A store, its model and all that reads from it, and the operations on one store.

use std::collections::VecDeque;
use std::path::PathBuf;
use std::time::{Duration, SystemTime};

use fastrand::Rng;

use super::check::{ModelSnapshot, assert_unknown};
use super::coverage::Coverage;
use super::data;
use super::disk::TestDisk;
use super::iterators::{self, IterCheck};
use super::open_transactions::OpenTransactions;
use super::ops::{BasedOn, Case, RetentionRule, Settings, Target, Write};
use super::write::{Outcome, PreparedWrite};
use crate::tests::reference::Timeline;
use crate::{Io, Options, Retention, Store, Version};

/// How many snapshots are held at most.
const MOST_HELD: usize = 4;

/// A snapshot that is kept while the store moves on, with iterators that are part used.
pub(super) struct HeldSnapshot {
    view: ModelSnapshot,
    iter_checks: Vec<IterCheck>,
}

pub(super) struct Harness<'a> {
    pub disk: &'a TestDisk,
    pub coverage: &'a Coverage,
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
    pub held: VecDeque<HeldSnapshot>,
    pub bulks: VecDeque<PreparedWrite>,
    pub transactions: OpenTransactions,
    /// A read-only handle, and the history that it last caught up with.
    pub follower: Option<(Store, Timeline)>,
    /// Closed stores that share files with others, and what each must still hold.
    pub retired: Vec<(PathBuf, Timeline)>,
}

fn options(disk: &TestDisk, io: Io, settings: Settings) -> Options {
    let retention = match settings.retention {
        RetentionRule::All => Retention::All,
        RetentionRule::Versions(count) => Retention::Versions(count),
        RetentionRule::SinceHour(hour) => {
            let age = SystemTime::now().duration_since(data::hour(hour)).unwrap();
            Retention::Age(age - Duration::from_secs(1800))
        }
    };
    let io = if settings.other_io == (io == Io::Mmap) { Io::Pread } else { Io::Mmap };
    let options = disk.options().io(io).retention(retention);
    options.durability(settings.durability).compression(settings.compression)
}

impl<'a> Harness<'a> {
    pub fn new(case: &Case, io: Io, disk: &'a TestDisk, coverage: &'a Coverage) -> Self {
        let path = disk.new_path();
        Self {
            disk,
            coverage,
            rng: Rng::with_seed(case.seed),
            io,
            settings: case.settings,
            store: options(disk, io, case.settings).open(&path).unwrap(),
            path,
            timeline: Timeline::default(),
            hour: 0,
            highest: 0,
            held: VecDeque::new(),
            bulks: VecDeque::new(),
            transactions: OpenTransactions::default(),
            follower: None,
            retired: Vec::new(),
        }
    }

    pub fn options(&self) -> Options {
        options(self.disk, self.io, self.settings)
    }

    pub fn prepare(&mut self, write: &Write) -> PreparedWrite {
        let head = ModelSnapshot::at_head(&self.store, &self.timeline);
        let based_on = write.based_on.and_then(|based_on| match based_on {
            BasedOn::Head => Some(&head),
            BasedOn::Held(n) => self.held.get(n).map(|held| &held.view),
        });
        PreparedWrite::new(
            &self.store,
            write,
            &mut self.hour,
            based_on.map(|v| (&v.snapshot, v.state())),
        )
    }

    pub fn commit(&mut self, prepared: PreparedWrite) -> Outcome {
        let outcome = prepared.commit(&self.store, &mut self.timeline);
        let (head, made) = (self.timeline.head(), outcome == Outcome::Made);
        self.coverage.note("a conflict", outcome == Outcome::Conflict);
        self.coverage.note("an id that is too low", outcome == Outcome::TooLow);
        self.coverage.note("a genesis version", made && head.version == 0);
        self.coverage
            .note("an id that is used again", made && (1..=self.highest).contains(&head.version));
        self.highest = self.highest.max(head.version);
        outcome
    }

    /// They would keep the handle open.
    pub fn drop_open_writes(&mut self) {
        self.bulks.clear();
        self.transactions.forget_handle();
    }

    pub fn rollback(&mut self, target: Target) {
        let version = target.in_timeline(&self.timeline);
        let result = self.store.rollback(version);
        match self.timeline.up_to(version) {
            Some(kept) => {
                result.unwrap();
                self.transactions.note_rollback(&self.timeline, &kept);
                self.timeline = kept;
            }
            None => assert_unknown(result, version, &self.timeline),
        }
    }

    pub fn cleanup(&mut self, target: Target) {
        let version = target.in_timeline(&self.timeline);
        let result = self.store.cleanup(version);
        if version > self.timeline.head().version {
            return assert_unknown(result, version, &self.timeline);
        }
        result.unwrap();
        self.timeline = self.timeline.cleaned_up(version);
    }

    pub fn reopen(&mut self, close: bool, settings: Settings) {
        self.drop_open_writes();
        if close {
            self.store.close().unwrap();
        }
        // Something has to stand in while the last handle is dropped.
        self.store = self.options().read_only(true).open(&self.path).unwrap();
        // A store that closes applies its rule of retention once more.
        self.store.refresh().unwrap();
        self.adopt_retention(false);
        self.settings = settings;
        self.store = self.options().create(false).open(&self.path).unwrap();
    }

    /// Moves the model's oldest version as far as the retention rule has, if the rule allows that.
    pub fn adopt_retention(&mut self, in_full: bool) {
        let listed = self.timeline.listed();
        let first_kept = match self.settings.retention {
            RetentionRule::All => None,
            RetentionRule::Versions(count) => {
                let surplus = listed.len().saturating_sub(count.max(1) as usize);
                listed.get(surplus).filter(|_| surplus > 0)
            }
            RetentionRule::SinceHour(hour) => {
                listed.iter().rfind(|state| state.time <= data::hour(hour))
            }
        };
        let before = self.timeline.oldest().version;
        let limit = first_kept.map_or(before, |state| state.version);
        let (least, oldest) = (if in_full { limit } else { before }, self.store.oldest());
        let keep = self.settings.retention;
        assert!(
            (least..=limit).contains(&oldest),
            "{keep:?} kept from {oldest}, not {least}..={limit}"
        );
        self.timeline = self.timeline.cleaned_up(oldest);
        self.coverage.note(
            "retention by count",
            oldest > before && matches!(keep, RetentionRule::Versions(_)),
        );
        self.coverage.note(
            "retention by age",
            oldest > before && matches!(keep, RetentionRule::SinceHour(_)),
        );
    }

    /// Keeps a view, with `iter_checks` and some of its own.
    pub fn hold(&mut self, view: ModelSnapshot, mut iter_checks: Vec<IterCheck>) {
        if self.held.len() == MOST_HELD {
            self.release();
        }
        iter_checks.extend(view.iter_checks(&mut self.rng));
        iter_checks.push(view.diff(&ModelSnapshot::any(
            &self.store,
            &self.timeline,
            &mut self.rng,
        )));
        self.held.push_back(HeldSnapshot { view, iter_checks });
    }

    /// Lets the oldest view go. Its iterators outlive it, since they borrow nothing.
    pub fn release(&mut self) {
        let Some(HeldSnapshot { view, iter_checks }) = self.held.pop_front() else { return };
        view.scan(&mut self.rng);
        drop(view);
        for iter_check in iter_checks {
            iterators::finish(iter_check, &mut self.rng);
        }
    }

    pub fn use_held(&mut self) {
        if self.held.is_empty() || self.rng.bool() {
            return;
        }
        let (rng, at) = (&mut self.rng.fork(), self.rng.usize(..self.held.len()));
        let HeldSnapshot { view, iter_checks } = &mut self.held[at];
        let at = rng.usize(..iter_checks.len());
        iter_checks[at](rng);
        view.probe(rng);

        let head = ModelSnapshot::at_head(&self.store, &self.timeline);
        iterators::finish(if rng.bool() { view.diff(&head) } else { head.diff(view) }, rng);
        let print = view.state().fingerprint();
        let changed = self.store.wait_for_change(&view.snapshot, Duration::ZERO).unwrap();
        let expected = Some(head.state().fingerprint()).filter(|&now| now != print);
        assert_eq!(changed.map(|now| now.info().unwrap().fingerprint), expected);

        let cleaned_up = view.state().version < self.timeline.oldest().version;
        self.coverage.note("a held snapshot that was cleaned up", cleaned_up);
        let rolled_back = self.timeline.has_rolled_back(view.state());
        self.coverage.note("a held snapshot that was rolled back", rolled_back);
    }
}
