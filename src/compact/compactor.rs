//! The steps of background work, in three lanes, so that none queues behind a longer one.

use std::ops::Range;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use super::claims::Claims;
use super::files::FileChores;
use super::job::MergeJob;
use super::pace::{self, Pace};
use super::plan;
use super::retention::TimeWarning;
use super::room::{ConfirmedRoom, Room};
use crate::error::{Error, Result};
use crate::options::Retention;
use crate::persist::CatalogWriter;
use crate::sync::{LockOrder, OrderedMutex, lock};
use crate::table::{CommitMeta, SeqNo};

/// Closing goes on with overdue work until that has written this many times what the handle did.
const DEBT_FACTOR: u64 = 16;

/// A kind of background work, with a thread of its own. Each lane does one step at a time.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Lane {
    /// The stock, retention, checkpoints, and deleting files.
    Files,
    /// Index merges that take a moment.
    Small,
    /// All other merges, and repacking.
    Large,
}

impl Lane {
    pub const ALL: [Self; 3] = [Self::Files, Self::Small, Self::Large];
}

/// Which index merge to look for.
struct IndexWork {
    /// How many rows it may have.
    sizes: Range<u64>,
    /// It takes no run with a later commit.
    upto: SeqNo,
    pace: Pace,
}

/// Chooses and does the background work, one step at a time. The threads are in `worker.rs`.
#[derive(Debug)]
pub(crate) struct Compactor {
    catalog_writer: Arc<CatalogWriter>,
    retention: Retention,
    stop: AtomicBool,
    /// Whether each lane's last step failed.
    failing: [AtomicBool; 3],
    lanes: [OrderedMutex<()>; 3],
    claims: Mutex<Claims>,
    confirmed_room: ConfirmedRoom,
    time_warning: TimeWarning,
    last_error: Mutex<Option<String>>,
    /// The oldest version and the head when the store was opened.
    inherited: [CommitMeta; 2],
}

impl Compactor {
    pub fn new(catalog_writer: Arc<CatalogWriter>, retention: Retention) -> Self {
        let catalog = catalog_writer.published().load();
        let lanes = [LockOrder::FilesLane, LockOrder::SmallLane, LockOrder::LargeLane];
        Self {
            catalog_writer,
            retention,
            stop: AtomicBool::new(false),
            failing: Default::default(),
            lanes: lanes.map(|order| OrderedMutex::new(order, ())),
            claims: Mutex::default(),
            confirmed_room: ConfirmedRoom::default(),
            time_warning: TimeWarning::default(),
            last_error: Mutex::default(),
            inherited: [catalog.oldest().clone(), catalog.head.clone()],
        }
    }

    /// Does one piece of a lane's work, and returns whether there was any.
    pub fn step(&self, lane: Lane, pace: Pace) -> Result<bool> {
        let _lane = self.lanes[lane as usize].lock();
        self.check_running()?;
        let small = self.catalog_writer.tuning().small_merge_rows;
        let stepped = match lane {
            Lane::Files => self.chores().step(pace),
            Lane::Small => self.index_step(
                (),
                lane,
                IndexWork { sizes: 0..small + 1, upto: SeqNo(u64::MAX), pace },
                &self.stop,
            ),
            Lane::Large => self.large_step(small + 1..u64::MAX, pace),
        };
        self.catalog_writer.halt_on_unknown_outcome(stepped).inspect_err(|error| self.report(error))
    }

    /// Does all that there is to do for the versions that are there now.
    pub fn compact(&self) -> Result<()> {
        let _lane = self.lanes[Lane::Large as usize].lock();
        self.check_running()?;
        lock(&self.claims).forget_damage();
        self.catalog_writer
            .halt_on_unknown_outcome(self.compact_locked())
            .inspect_err(|error| self.report(error))
    }

    /// Before a handle that has written is closed: applies retention, and does the work that was
    /// already due when it was opened. So programs that never live long enough for a merge still
    /// get theirs done, and no other close waits for one.
    pub fn pay_debts(&self) {
        if let Err(error) = self
            .check_running()
            .and_then(|()| self.catalog_writer.halt_on_unknown_outcome(self.try_pay_debts()))
        {
            log::warn!("some work is left to the next writer: {error}");
        }
    }

    /// The message of the last failure, or of the last damage that a merge met.
    pub fn last_error(&self) -> Option<String> {
        lock(&self.last_error).clone()
    }

    /// How long a commit of this size should wait.
    pub fn delay(&self, bytes: u64) -> Duration {
        if !self.catalog_writer.tuning().threads {
            return Duration::ZERO;
        }
        // Waiting cannot help a base that fails to grow, but runs cost memory and must stay few.
        let is_failing = self.failing[Lane::Large as usize].load(Ordering::Relaxed);
        let bytes = if is_failing { 0 } else { bytes };
        pace::delay(&self.catalog_writer.published().peek(), self.catalog_writer.tuning(), bytes)
    }

    /// Ends all steps, and closes the store.
    pub fn close(&self) -> Result<()> {
        self.stop.store(true, Ordering::Relaxed);
        let _lanes =
            [Lane::Large, Lane::Small, Lane::Files].map(|lane| self.lanes[lane as usize].lock());
        if let Err(error) = self
            .catalog_writer
            .check_running()
            .and_then(|()| self.catalog_writer.halt_on_unknown_outcome(self.save_indexes()))
        {
            log::warn!("closing without an index of the newest versions: {error}");
        }
        self.catalog_writer.close()
    }

    pub(super) fn catalog_writer(&self) -> &CatalogWriter {
        &self.catalog_writer
    }

    pub(super) fn retention(&self) -> Retention {
        self.retention
    }

    /// Has the merges under way give up, and no other start.
    pub(super) fn stop(&self) {
        self.stop.store(true, Ordering::Relaxed);
    }

    pub(super) fn is_stopped(&self) -> bool {
        self.stop.load(Ordering::Relaxed)
    }

    /// Notes whether a lane's last step failed.
    pub(super) fn set_failing(&self, lane: Lane, is_failing: bool) {
        self.failing[lane as usize].store(is_failing, Ordering::Relaxed);
    }

    pub(super) fn report(&self, error: &Error) {
        if !matches!(error, Error::Closed) {
            self.report_text(error.to_string());
        }
    }

    pub(super) fn report_text(&self, text: String) {
        log::error!("background work in {}: {text}", self.catalog_writer.dir().root().display());
        *lock(&self.last_error) = Some(text);
    }

    fn check_running(&self) -> Result<()> {
        if self.stop.load(Ordering::Relaxed) {
            Err(Error::Closed)
        } else {
            self.catalog_writer.check_running()
        }
    }

    fn job<'a>(&'a self, stop: &'a AtomicBool) -> MergeJob<'a> {
        MergeJob {
            catalog_writer: &self.catalog_writer,
            catalog: self.catalog_writer.published().load(),
            stop,
            room: Room::new(&self.catalog_writer, &self.confirmed_room),
        }
    }

    fn chores(&self) -> FileChores<'_> {
        FileChores {
            catalog_writer: &self.catalog_writer,
            retention: self.retention,
            time_warning: &self.time_warning,
        }
    }

    fn large_step(&self, sizes: Range<u64>, pace: Pace) -> Result<bool> {
        let upto = SeqNo(u64::MAX);
        let base_step = || self.job(&self.stop).base_step(pace, &|error| self.report(&error));
        let index_step = || {
            self.index_step(
                (),
                Lane::Large,
                IndexWork { sizes: sizes.clone(), upto, pace },
                &self.stop,
            )
        };
        let repack_step = || self.repack_step(upto, pace);
        // At rest the base goes first, since it takes rows that the others would only copy.
        let steps: [&dyn Fn() -> Result<bool>; 3] = if pace == Pace::Busy {
            [&index_step, &base_step, &repack_step]
        } else {
            [&base_step, &index_step, &repack_step]
        };
        // None waits for another to succeed.
        let mut first_error = None;
        for step in steps {
            match self.catalog_writer.halt_on_unknown_outcome(step()) {
                Ok(true) => return Ok(true),
                Ok(false) => {}
                Err(error) if self.check_running().is_err() => return Err(error),
                Err(error) => {
                    self.report(&error);
                    first_error.get_or_insert(error);
                }
            }
        }
        first_error.map_or(Ok(false), Err)
    }

    /// Lets go of `guard` once the runs to merge are claimed.
    fn index_step(
        &self,
        guard: impl Sized,
        lane: Lane,
        work: IndexWork,
        stop: &AtomicBool,
    ) -> Result<bool> {
        let (mut claims, tuning) = (lock(&self.claims), self.catalog_writer.tuning());
        let job = self.job(stop);
        claims.claim(lane as usize, &[]);
        let mut shapes = claims.shapes(&job.catalog, work.pace, tuning);
        shapes.truncate(job.catalog.runs.partition_point(|run| run.last().seq <= work.upto));
        let Some(range) = plan::index_merge(&shapes, work.sizes, work.pace, tuning) else {
            return Ok(false);
        };
        claims.claim(lane as usize, &job.catalog.runs[range.clone()]);
        let memory = claims.memory_left(tuning);
        drop((claims, guard));

        let merged = job.merge_runs(range, memory);
        let mut claims = lock(&self.claims);
        claims.claim(lane as usize, &[]);
        match &merged {
            Ok(Some(index)) => claims.note_in_memory(index),
            Err(Error::Corrupt { path, .. }) => claims.note_damage(&job.catalog, path),
            _ => {}
        }
        merged.map(|_| true)
    }

    /// Repacks some packs of commits up to `upto`.
    fn repack_step(&self, upto: SeqNo, pace: Pace) -> Result<bool> {
        let (job, damaged) = (self.job(&self.stop), lock(&self.claims).damaged_packs().clone());
        let repacked = match job.due_repack(upto, pace, &damaged)? {
            Some(inputs) => job.repack(&inputs),
            None if job.has_format1_files(pace) => job.repack_format1(),
            None => return Ok(false),
        };
        if let Err(Error::Corrupt { path, .. }) = &repacked {
            lock(&self.claims).note_damage(&job.catalog, path);
        }
        repacked.map(|()| true)
    }

    fn compact_locked(&self) -> Result<()> {
        let catalog_writer = &self.catalog_writer;
        // Only the last deletion has to succeed. Those before it make room.
        let collect = || {
            catalog_writer.collect(usize::MAX).map(drop).or_else(|_| catalog_writer.check_running())
        };
        collect()?;
        self.chores().retain(Pace::Full)?;
        // A writer can always make more work, so the end is fixed now.
        let (oldest, head) = {
            let catalog = catalog_writer.published().peek();
            (catalog.oldest().seq(), catalog.head.seq())
        };
        loop {
            let job = self.job(&self.stop);
            job.proceed()?;
            let is_outrun =
                job.catalog.base_upto().seq() >= oldest && job.catalog.oldest().seq() > oldest;
            if is_outrun || !job.base_step(Pace::Full, &|error| self.report(&error))? {
                break;
            }
            drop(job);
            collect()?;
        }
        // Each merge waits for the small one under way, and holds up no later one.
        let small = || self.lanes[Lane::Small as usize].lock();
        let all = || IndexWork { sizes: 0..u64::MAX, upto: SeqNo(u64::MAX), pace: Pace::Full };
        while self.index_step(small(), Lane::Large, all(), &self.stop)?
            && catalog_writer.published().peek().runs_upto(head).len() > 1
        {}
        self.chores().checkpoint(Pace::Full)?;
        let upto = catalog_writer.published().peek().next_seq();
        while self.repack_step(upto, Pace::Full)? {
            collect()?;
        }
        // A small merge under way holds files. The collector reports a failure once it has no other work.
        let _small = small();
        collect().and_then(|()| catalog_writer.collect(usize::MAX)).map(drop)
    }

    fn try_pay_debts(&self) -> Result<()> {
        self.chores().retain(Pace::Rest)?;
        let ([oldest, head], tuning) = (&self.inherited, self.catalog_writer.tuning());
        let has_base_work = |job: &MergeJob| -> Result<bool> {
            let counted = job.catalog.manifest.superseded.upto.max(job.catalog.base_upto().seq());
            Ok(counted < oldest.seq() || job.due_pass(oldest, Pace::Rest)?.is_some())
        };
        let has_index_work = |job: &MergeJob| {
            let mut shapes = Claims::default().shapes(&job.catalog, Pace::Busy, tuning);
            shapes.truncate(job.catalog.runs.partition_point(|run| run.last().seq <= head.seq()));
            plan::index_merge(&shapes, tuning.small_merge_rows + 1..u64::MAX, Pace::Busy, tuning)
                .is_some()
        };
        let job = self.job(&self.stop);
        // The lane's lock would wait for a merge under way, which is only right if that may be a debt.
        if !(has_base_work(&job)?
            || has_index_work(&job)
            || job.due_repack(head.seq(), Pace::Rest, &Default::default())?.is_some())
        {
            return Ok(());
        }
        let written = (job.catalog.head.position.totals - head.position.totals).bytes;
        drop(job);
        let _lane = self.lanes[Lane::Large as usize].lock();
        // A step of the base or a repack writes about a shard.
        let steps = 1 + DEBT_FACTOR * written / tuning.shard_bytes;
        while self.inherits_uncounted() && self.job(&self.stop).count_superseded()? {}
        for _ in 0..steps {
            let job = self.job(&self.stop);
            if !(has_base_work(&job)? && job.base_step(Pace::Rest, &|error| self.report(&error))?) {
                break;
            }
        }
        let work = IndexWork {
            sizes: tuning.small_merge_rows + 1..u64::MAX,
            upto: head.seq(),
            pace: Pace::Busy,
        };
        self.index_step((), Lane::Large, work, &self.stop)?;
        (0..steps)
            .try_fold(true, |more, _| Ok(more && self.repack_step(head.seq(), Pace::Rest)?))
            .map(drop)
    }

    /// Whether versions that were cleaned up before the store was opened have yet to be looked at,
    /// to tell whether a pass is due.
    fn inherits_uncounted(&self) -> bool {
        let job = self.job(&self.stop);
        let counted = job.catalog.manifest.superseded.upto.max(job.catalog.base_upto().seq());
        counted < self.inherited[0].seq()
            && matches!(job.due_pass(&self.inherited[0], Pace::Rest), Ok(None))
    }

    /// Leaves few update files for the next open to read, also when each program commits only once.
    fn save_indexes(&self) -> Result<()> {
        let (tuning, go_on) = (self.catalog_writer.tuning(), AtomicBool::new(false));
        let job = self.job(&go_on);
        let runs = &job.catalog.runs;
        let unsaved = runs.iter().rposition(|run| run.is_saved_index()).map_or(0, |last| last + 1)
            ..runs.len();
        let totals = job.catalog.totals(unsaved.clone());
        if totals.versions >= tuning.merge_fan_in as u64 && totals.rows() <= tuning.small_merge_rows
        {
            job.merge_runs(unsaved, 0)?;
            drop(job);
            let small = || IndexWork {
                sizes: 0..tuning.small_merge_rows + 1,
                upto: SeqNo(u64::MAX),
                pace: Pace::Rest,
            };
            while self.index_step((), Lane::Small, small(), &go_on)? {}
        }
        self.catalog_writer.resize_reserve();
        Ok(())
    }
}
