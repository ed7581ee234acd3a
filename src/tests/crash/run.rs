//! Plays operations on a store and on the model, and keeps track of what has been promised.

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::Arc;

use fastrand::Rng;

use super::check::recognize;
use super::history::{History, Op, Settings};
use super::promise::Promise;
use super::writes::Writes;
use super::{Checked, ensure};
use crate::fs::sim::{Crash, Image, SimDisk};
use crate::tests::reference::Timeline;
use crate::tuning::Tuning;
use crate::{Batch, Durability, Error, Options, Retention, Snapshot, Store, Version};

/// The folders of a run, and what a crash may leave in each.
#[derive(Clone)]
pub(super) struct Folders {
    pub settings: Settings,
    /// The folder of the store that takes the operations.
    pub home: Arc<str>,
    pub promises: BTreeMap<Arc<str>, Promise>,
    /// The newest fork that was finished.
    fork: Option<Arc<str>>,
}

impl Folders {
    fn promise(&mut self, path: &Arc<str>) -> &mut Promise {
        self.promises.entry(Arc::clone(path)).or_insert(Promise::durable(None))
    }
}

/// How an operation went.
pub(super) struct OpResult {
    /// What a crash in the middle of it may leave.
    pub during: Folders,
    /// The folder that it wrote to.
    pub target: Arc<str>,
    pub error: Option<Error>,
}

pub(super) struct Run {
    pub folders: Folders,
    pub disk: SimDisk,
    pub store: Option<Store>,
    /// What the open store shows.
    timeline: Timeline,
    held: Option<Snapshot>,
    closed_with_oldest: Version,
    /// Draws the commits. It stands still after a failed one, so that a retry has the same batch.
    rng: Rng,
}

impl Run {
    pub fn new(history: &History) -> Self {
        let disk = SimDisk::new(history.seed);
        disk.set_links_fail(history.settings.links_fail);
        // The store makes the parent folders too.
        let home: Arc<str> = "/data/stores/ledger".into();
        let disk =
            if history.starts_late { use_up_numbers(&disk, &home, history.seed) } else { disk };
        if history.has_folders {
            for folder in ["/copies/1", "/copies/2", &format!("/backups{home}")] {
                disk.create_durable_folders(folder);
            }
        }
        let promises = [(Arc::clone(&home), Promise::durable(Some(Timeline::default())))].into();
        Self::on(
            Folders { settings: history.settings, home, promises, fork: None },
            disk,
            history.seed,
        )
    }

    /// The next process, after a crash.
    pub fn after(folders: &Folders, image: &Image, crash: Crash, seed: u64) -> Self {
        let mut folders = folders.clone();
        folders.promises.values_mut().for_each(|promise| *promise = promise.after(crash));
        Self::on(folders, image.after(crash, seed), seed)
    }

    fn on(folders: Folders, disk: SimDisk, seed: u64) -> Self {
        let rng = Rng::with_seed(seed).fork();
        Self {
            folders,
            disk,
            store: None,
            timeline: Timeline::default(),
            held: None,
            closed_with_oldest: 0,
            rng,
        }
    }

    /// Plays an operation that has no reason to fail.
    pub fn succeed(&mut self, op: Op) -> Checked<OpResult> {
        let played = self.play(op)?;
        match played.error {
            Some(error) => Err(error.into()),
            None => Ok(played),
        }
    }

    /// Plays an operation, and heals the disk after it.
    pub fn play(&mut self, op: Op) -> Checked<OpResult> {
        let target = match op {
            Op::Fork(_) | Op::Repair => format!("/copies/{}", self.folders.promises.len()).into(),
            Op::Backup => format!("/backups{}", self.folders.home).into(),
            _ => Arc::clone(&self.folders.home),
        };
        let next = self.result_of(op);
        let mut during = self.folders.clone();
        if let Some(next) = &next {
            during.promise(&target).allow(next.clone());
        }
        let result = self.execute(op, &target, next.as_ref().unwrap_or(&self.timeline.clone()));
        self.disk.heal();
        let error = match result {
            Ok(()) => None,
            Err(failure) => Some(*failure.downcast::<Error>()?),
        };
        match (&error, op) {
            (None, _) => self.keep(op, &target, next)?,
            (Some(Error::Halted { .. }), _)
            | (Some(_), Op::Fork(_) | Op::Backup | Op::Repair | Op::Close) => {
                self.folders = during.clone();
            }
            (Some(_), Op::Step(..) | Op::Settle | Op::Compact) => self.keep(op, &target, next)?,
            (Some(_), _) => {}
        }
        match (&self.store, op) {
            (Some(store), Op::Step(..) | Op::Settle | Op::Compact) => store.check_invariants(),
            // Only those steps write index and base files.
            (Some(store), _) => store.published().peek().check_invariants(),
            (None, _) => {}
        }
        Ok(OpResult { during, target, error })
    }

    /// Makes the next commit differ from one that has failed.
    pub fn give_up(&mut self) {
        self.rng.u64(..);
    }

    fn writes(&self, op: Op) -> Writes {
        let most_edits = match op {
            Op::Tiny => 2,
            Op::Commit => 6,
            _ => 40,
        };
        Writes::draw(self.rng.clone().u64(..), most_edits, &self.timeline)
    }

    /// The batches of a reorganisation, and the history that it leaves.
    fn branch(&self, dropped: usize, added: usize) -> (Vec<Batch>, Timeline) {
        let (mut rng, mut timeline) = (self.rng.clone(), self.timeline.without_newest(dropped));
        let batches = (0..added).map(|_| {
            let writes = Writes::draw(rng.u64(..) ^ 1, [2, 6, 40][rng.usize(..3)], &timeline);
            timeline = writes.applied_to(&timeline);
            writes.batch()
        });
        (batches.collect(), timeline)
    }

    /// The state that an operation puts in its folder, if it changes that.
    fn result_of(&self, op: Op) -> Option<Timeline> {
        match op {
            Op::Reorganize(dropped, added) => Some(self.branch(dropped, added).1),
            Op::Commit | Op::Tiny | Op::Bulk => Some(self.writes(op).applied_to(&self.timeline)),
            Op::Rollback(count) | Op::Fork(count) => Some(self.timeline.without_newest(count)),
            Op::Cleanup(count) => Some(self.timeline.only_newest(count)),
            Op::Backup => Some(self.timeline.clone()),
            Op::Repair => self.folders.promises[&self.folders.home].outcomes()[0].clone(),
            Op::Step(..) | Op::Settle | Op::Compact | Op::Close => {
                self.folders.settings.retain.map(|count| self.timeline.retained(count))
            }
            _ => None,
        }
    }

    fn execute(&mut self, op: Op, target: &str, next: &Timeline) -> Checked {
        let store = || self.store.as_ref().expect("the store is open");
        let head = next.head().version;
        match op {
            Op::Open => self.store = Some(self.folders.settings.options(&self.disk).open(target)?),
            Op::Close => {
                let store = self.store.take().expect("the store is open");
                let closed = store.close();
                self.closed_with_oldest = store.oldest();
                closed?;
            }
            Op::Crash(crash) => {
                *self = Self::after(&self.folders, &self.disk.image(), crash, self.rng.u64(..));
            }
            Op::Reorganize(dropped, added) => {
                let ancestor = self.timeline.without_newest(dropped).head().version;
                ensure!(
                    store().reorganize(ancestor, &self.branch(dropped, added).0)? == head,
                    "gives a wrong id"
                );
            }
            Op::Commit | Op::Tiny => {
                ensure!(store().commit(&self.writes(op).batch())? == head, "gives a wrong id");
            }
            Op::Bulk => {
                ensure!(self.writes(op).bulk(store())?.commit()? == head, "gives a wrong id");
            }
            Op::DropBulk => drop(self.writes(op).bulk(store())?),
            Op::Rollback(_) => store().rollback(head)?,
            Op::Cleanup(_) => store().cleanup(next.oldest().version)?,
            Op::Sync => store().sync()?,
            Op::Step(lane, pace) => drop(store().step(lane, pace)?),
            Op::Settle => store().settle()?,
            Op::Compact => store().compact()?,
            Op::Read => {
                self.timeline = recognize(store(), self.folders.promises[target].outcomes())?;
            }
            Op::Hold => self.held = self.held.is_none().then(|| store().snapshot()),
            Op::Fork(_) => drop(store().fork(head, target)?),
            Op::MoveToFork => self.folders.home = self.folders.fork.take().unwrap_or(target.into()),
            Op::Backup => ensure!(store().backup(target)? == head, "gives a wrong id"),
            Op::Repair => {
                let options = self.folders.settings.options(&self.disk).retention(Retention::All);
                let report = options.repair(Path::new(&*self.folders.home), Path::new(target))?;
                ensure!(report.is_ok(), "reports {:?}", report.problems);
            }
        }
        Ok(())
    }

    /// Notes what an operation has promised by returning.
    fn keep(&mut self, op: Op, target: &Arc<str>, next: Option<Timeline>) -> Checked {
        let next = next.unwrap_or_else(|| self.timeline.clone());
        let deferred = self.folders.settings.durability == Durability::Deferred;
        if matches!(op, Op::Commit | Op::Tiny | Op::Bulk | Op::Reorganize(..)) {
            self.give_up();
        }
        let promise = self.folders.promise(target);
        match op {
            Op::Open => {
                self.timeline = recognize(self.store.as_ref().unwrap(), promise.outcomes())?;
                *promise = Promise::durable(Some(self.timeline.clone()));
            }
            Op::Commit | Op::Tiny | Op::Bulk if deferred => {
                promise.advance(next.clone());
                self.timeline = next;
            }
            // Retention may wait. Once it acts, it is a cleanup.
            Op::Close if self.closed_with_oldest == self.timeline.oldest().version => {
                *promise = Promise::durable(Some(self.timeline.clone()));
            }
            Op::Step(..) | Op::Settle | Op::Compact
                if self.store.as_ref().unwrap().oldest() == self.timeline.oldest().version => {}
            Op::Fork(_) | Op::Backup | Op::Repair => {
                *promise = Promise::durable(Some(next));
                if matches!(op, Op::Fork(_)) {
                    self.folders.fork = Some(Arc::clone(target));
                }
            }
            Op::Crash(_) | Op::DropBulk | Op::Read | Op::Hold | Op::MoveToFork => {}
            _ => {
                *promise = Promise::durable(Some(next.clone()));
                self.timeline = next;
            }
        }
        Ok(())
    }
}

/// Makes an empty store whose next pack number is just below 1000. Recovery skips all the numbers
/// that were open, so that takes only one commit.
fn use_up_numbers(disk: &SimDisk, home: &str, seed: u64) -> SimDisk {
    let tuning = Tuning { pack_step: 995 + seed % 3, ..Tuning::tiny() };
    let store = Options::new().on(disk.shared(), tuning).open(home).unwrap();
    store.commit(&Batch::new()).and_then(|_| store.rollback(0)).unwrap();
    let disk = disk.after(Crash::Kill, !seed);
    Options::new().on(disk.shared(), Tuning::tiny()).open(home).unwrap().close().unwrap();
    disk
}
