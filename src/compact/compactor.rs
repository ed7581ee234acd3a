//! The steps of background work, in three lanes, so that none queues behind a longer one.

use std::collections::HashSet;
use std::ops::Range;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use super::index::IndexStorage;
use super::job::MergeJob;
use super::pace::{self, Pace};
use super::plan::{self, RunShape};
use super::retention;
use crate::catalog::{Catalog, CatalogWriter};
use crate::error::{Error, Result};
use crate::options::Retention;
use crate::sync::lock;
use crate::table::{FileRole, SeqRange};

/// One step deletes at most this many files.
const SWEEP_FILES: usize = 32;

/// Each lane does one step at a time.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Lane {
    /// The stock, retention, checkpoints and the sweep.
    Files,
    /// Index merges that take a moment.
    Small,
    /// All other merges.
    Large,
}

impl Lane {
    pub const ALL: [Self; 3] = [Self::Files, Self::Small, Self::Large];
}

#[derive(Debug)]
pub(crate) struct Compactor {
    catalog_writer: Arc<CatalogWriter>,
    retention: Retention,
    stop: AtomicBool,
    /// Whether each lane's last step failed.
    failing: [AtomicBool; 3],
    /// Taken from the last to the first.
    lanes: [Mutex<()>; 3],
    barriers: Mutex<Barriers>,
    last_error: Mutex<Option<String>>,
}

/// The runs that no new merge may include.
#[derive(Debug, Default)]
struct Barriers {
    /// What each lane is merging.
    claimed: [Option<SeqRange>; 3],
    damaged: HashSet<u128>,
}

impl Compactor {
    pub fn new(catalog_writer: Arc<CatalogWriter>, retention: Retention) -> Self {
        Self {
            catalog_writer,
            retention,
            stop: AtomicBool::new(false),
            failing: Default::default(),
            lanes: Default::default(),
            barriers: Mutex::default(),
            last_error: Mutex::default(),
        }
    }

    /// Does one piece of a lane's work, and returns whether there was any.
    pub fn step(&self, lane: Lane, pace: Pace) -> Result<bool> {
        let _lane = lock(&self.lanes[lane as usize]);
        self.check_running()?;
        let small = self.catalog_writer.tuning.small_merge_rows;
        let stepped = match lane {
            Lane::Files => self.files_step(pace),
            Lane::Small => self.index_step(lane, 0..small + 1, pace, &self.stop),
            Lane::Large => self.large_step(small + 1..u64::MAX, pace),
        };
        self.catalog_writer.halt_on_unknown_outcome(stepped).inspect_err(|error| self.report(error))
    }

    /// Does all that there is to do for the versions that are there now.
    pub fn compact(&self) -> Result<()> {
        let _lane = lock(&self.lanes[Lane::Large as usize]);
        self.check_running()?;
        lock(&self.barriers).damaged.clear();
        self.catalog_writer
            .halt_on_unknown_outcome(self.compact_locked())
            .inspect_err(|error| self.report(error))
    }

    /// The message of the last failure, or of the last damage that a merge met.
    pub fn last_error(&self) -> Option<String> {
        lock(&self.last_error).clone()
    }

    /// How long a commit of this size should wait.
    pub fn delay(&self, bytes: u64) -> Duration {
        if !self.catalog_writer.tuning.threads {
            return Duration::ZERO;
        }
        // Waiting cannot help a base that fails to grow, but runs cost memory and must stay few.
        let is_failing = self.failing[Lane::Large as usize].load(Ordering::Relaxed);
        let bytes = if is_failing { 0 } else { bytes };
        pace::delay(&self.catalog_writer.published.peek(), &self.catalog_writer.tuning, bytes)
    }

    /// Ends all steps, and closes the store.
    pub fn close(&self) -> Result<()> {
        self.stop.store(true, Ordering::Relaxed);
        let _lanes =
            [Lane::Large, Lane::Small, Lane::Files].map(|lane| lock(&self.lanes[lane as usize]));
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
            catalog: self.catalog_writer.published.load(),
            stop,
        }
    }

    /// Each part is tried, since on a full disk the later ones make room for the earlier.
    fn files_step(&self, pace: Pace) -> Result<bool> {
        let parts = [
            self.catalog_writer.restock(),
            self.retain(pace),
            self.checkpoint(pace),
            self.catalog_writer.sweep(SWEEP_FILES),
        ];
        let swept = matches!(parts[3], Ok(true));
        match parts.into_iter().try_fold(false, |any, part| part.map(|did| any || did)) {
            Err(error) if swept && error.is_full_disk() => Ok(true),
            stepped => stepped,
        }
    }

    fn retain(&self, pace: Pace) -> Result<bool> {
        let due = |catalog: &Catalog| {
            retention::due(catalog, self.retention, pace, &self.catalog_writer.tuning)
        };
        Ok(due(&self.catalog_writer.published.load())?.is_some()
            && self.catalog_writer.cleanup(due)?)
    }

    fn checkpoint(&self, pace: Pace) -> Result<bool> {
        let (unrecorded, head) = {
            let catalog = self.catalog_writer.published.peek();
            (catalog.unrecorded(), catalog.head.seq())
        };
        let step = self.catalog_writer.tuning.number_step;
        if unrecorded >= if pace == Pace::Busy { step / 2 } else { 1 } {
            return self.catalog_writer.checkpoint();
        }
        let is_due = head.0.saturating_sub(self.catalog_writer.durable().0) >= step / 8;
        if is_due { self.catalog_writer.sync().map(|()| true) } else { Ok(false) }
    }

    fn large_step(&self, sizes: Range<u64>, pace: Pace) -> Result<bool> {
        let base_step = || self.job(&self.stop).base_step(pace, &|error| self.report(&error));
        // At rest the base goes first, since it takes rows that an index merge would only copy.
        // Neither waits for the other to succeed.
        let index_step = || self.index_step(Lane::Large, sizes.clone(), pace, &self.stop);
        let [first, second]: [&dyn Fn() -> Result<bool>; 2] =
            if pace == Pace::Busy { [&index_step, &base_step] } else { [&base_step, &index_step] };
        match self.catalog_writer.halt_on_unknown_outcome(first()) {
            Ok(true) => Ok(true),
            Ok(false) => second(),
            Err(error) => {
                self.report(&error);
                if self.catalog_writer.check_running().is_ok() && second()? {
                    Ok(true)
                } else {
                    Err(error)
                }
            }
        }
    }

    fn index_step(
        &self,
        lane: Lane,
        sizes: Range<u64>,
        pace: Pace,
        stop: &AtomicBool,
    ) -> Result<bool> {
        self.index_step_holding((), lane, sizes, pace, stop)
    }

    /// Lets go of `guard` once the runs to merge are claimed.
    fn index_step_holding(
        &self,
        guard: impl Sized,
        lane: Lane,
        sizes: Range<u64>,
        pace: Pace,
        stop: &AtomicBool,
    ) -> Result<bool> {
        let mut barriers = lock(&self.barriers);
        let job = self.job(stop);
        barriers.claimed[lane as usize] = None;
        let Some(range) = plan::index_merge(
            &barriers.shapes(&job.catalog),
            sizes,
            pace,
            &self.catalog_writer.tuning,
        ) else {
            return Ok(false);
        };
        let runs = &job.catalog.runs[range.clone()];
        barriers.claimed[lane as usize] =
            Some(SeqRange { first: runs[0].first(), last: runs[runs.len() - 1].last().seq });
        drop((barriers, guard));

        let merged = job.merge_runs(range, IndexStorage::MemoryIfSmall);
        let mut barriers = lock(&self.barriers);
        barriers.claimed[lane as usize] = None;
        if let Err(Error::Corrupt { path, .. }) = &merged {
            let damaged = runs.iter().filter(|run| run.file.source.path() == *path);
            barriers.damaged.extend(damaged.map(|run| run.record.id));
        }
        merged.map(|()| true)
    }

    fn compact_locked(&self) -> Result<()> {
        // Only the last sweep has to succeed. Those before it make room.
        let sweep = || {
            self.catalog_writer
                .sweep(usize::MAX)
                .map(drop)
                .or_else(|_| self.catalog_writer.check_running())
        };
        sweep()?;
        self.retain(Pace::Full)?;
        // A writer can always make more work, so the end is fixed now.
        let (oldest, head) = {
            let catalog = self.catalog_writer.published.peek();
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
            sweep()?;
        }
        // Each merge waits for the small one under way, and holds up no later one.
        let small = || lock(&self.lanes[Lane::Small as usize]);
        while self.index_step_holding(small(), Lane::Large, 0..u64::MAX, Pace::Full, &self.stop)?
            && self.catalog_writer.published.peek().runs_upto(head).len() > 1
        {}
        self.checkpoint(Pace::Full)?;
        // A small merge under way holds files. A sweep reports a failure once it has no other work.
        let _small = small();
        sweep().and_then(|()| self.catalog_writer.sweep(usize::MAX)).map(drop)
    }

    /// Leaves few files for the next open to read, also when each program commits only once.
    fn save_indexes(&self) -> Result<()> {
        let (tuning, go_on) = (&self.catalog_writer.tuning, AtomicBool::new(false));
        let job = self.job(&go_on);
        let runs = &job.catalog.runs;
        let unsaved = runs.iter().rposition(|run| run.is_saved_index()).map_or(0, |last| last + 1)
            ..runs.len();
        let totals = job.catalog.totals(unsaved.clone());
        if totals.versions >= tuning.tail_files as u64 && totals.rows() <= tuning.small_merge_rows {
            job.merge_runs(unsaved, IndexStorage::Disk)?;
            drop(job);
            while self.index_step(
                Lane::Small,
                0..tuning.small_merge_rows + 1,
                Pace::Busy,
                &go_on,
            )? {}
        }
        Ok(())
    }
}

impl Barriers {
    fn shapes(&self, catalog: &Catalog) -> Vec<RunShape> {
        let shapes = catalog.runs.iter().enumerate().map(|(index, run)| {
            let rows = catalog.totals(index..index + 1).rows();
            let is_wasteful = match run.file.role {
                FileRole::Index { files: [first, last], .. } => {
                    last > run.last().seq
                        || first < run.first() && 4 * rows <= 3 * run.file.entries()
                }
                _ => false,
            };
            let is_claimed = self.claimed.iter().flatten().any(|claim| claim.contains(run.first()));
            let is_barrier = is_claimed || self.damaged.contains(&run.record.id);
            RunShape { rows, is_barrier, is_wasteful }
        });
        shapes.collect()
    }
}
