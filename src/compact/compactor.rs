//! The steps of background work, in three lanes, so that none queues behind a longer one.

use std::collections::HashSet;
use std::ops::Range;
use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use super::index::Home;
use super::job::Job;
use super::pace::{self, Pace};
use super::plan::{self, RunShape};
use super::retention;
use crate::catalog::{Catalog, Keeper};
use crate::error::{Error, Result};
use crate::options::Retention;
use crate::sync::lock;
use crate::table::{Role, Window};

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
    pub keeper: Keeper,
    pub(super) retention: Retention,
    pub(super) stop: AtomicBool,
    /// Whether each lane's last step failed.
    pub(super) failing: [AtomicBool; 3],
    /// Taken from the last to the first.
    lanes: [Mutex<()>; 3],
    barriers: Mutex<Barriers>,
    last_error: Mutex<Option<String>>,
}

/// The runs that no new merge may include.
#[derive(Debug, Default)]
struct Barriers {
    /// What each lane is merging.
    claimed: [Option<Window>; 3],
    damaged: HashSet<u128>,
}

impl Compactor {
    pub fn new(keeper: Keeper, retention: Retention) -> Self {
        Self {
            keeper,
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
        let small = self.keeper.tuning.small_merge_rows;
        let stepped = match lane {
            Lane::Files => self.files_step(pace),
            Lane::Small => self.index_step(lane, 0..small + 1, pace, &self.stop),
            Lane::Large => self.large_step(small + 1..u64::MAX, pace),
        };
        self.keeper.heed(stepped).inspect_err(|error| self.report(error))
    }

    /// Does all that there is to do for the versions that are there now.
    pub fn compact(&self) -> Result<()> {
        let _lane = lock(&self.lanes[Lane::Large as usize]);
        self.check_running()?;
        lock(&self.barriers).damaged.clear();
        self.keeper.heed(self.compact_locked()).inspect_err(|error| self.report(error))
    }

    /// The message of the last failure, or of the last damage that a merge met.
    pub fn last_error(&self) -> Option<String> {
        lock(&self.last_error).clone()
    }

    /// How long a commit of this size should wait.
    pub fn delay(&self, bytes: u64) -> Duration {
        if !self.keeper.tuning.threads {
            return Duration::ZERO;
        }
        // Waiting cannot help a base that fails to grow, but runs cost memory and must stay few.
        let is_failing = self.failing[Lane::Large as usize].load(Ordering::Relaxed);
        let bytes = if is_failing { 0 } else { bytes };
        pace::delay(&self.keeper.current.peek(), &self.keeper.tuning, bytes)
    }

    /// Ends all steps, and closes the store.
    pub fn close(&self) -> Result<()> {
        self.stop.store(true, Ordering::Relaxed);
        let _lanes =
            [Lane::Large, Lane::Small, Lane::Files].map(|lane| lock(&self.lanes[lane as usize]));
        if let Err(error) =
            self.keeper.check_running().and_then(|()| self.keeper.heed(self.save_indexes()))
        {
            log::warn!("closing without an index of the newest versions: {error}");
        }
        self.keeper.close()
    }

    pub(super) fn report(&self, error: &Error) {
        if !matches!(error, Error::Closed) {
            self.report_text(error.to_string());
        }
    }

    pub(super) fn report_text(&self, text: String) {
        log::error!("background work in {}: {text}", self.keeper.dir().root().display());
        *lock(&self.last_error) = Some(text);
    }

    fn check_running(&self) -> Result<()> {
        if self.stop.load(Ordering::Relaxed) {
            Err(Error::Closed)
        } else {
            self.keeper.check_running()
        }
    }

    fn job<'a>(&'a self, stop: &'a AtomicBool) -> Job<'a> {
        Job { keeper: &self.keeper, catalog: self.keeper.current.load(), stop }
    }

    /// Each part is tried, since on a full disk the later ones make room for the earlier.
    fn files_step(&self, pace: Pace) -> Result<bool> {
        let parts = [
            self.keeper.restock(),
            self.retain(pace),
            self.checkpoint(pace),
            self.keeper.sweep(SWEEP_FILES),
        ];
        let swept = matches!(parts[3], Ok(true));
        match parts.into_iter().try_fold(false, |any, part| part.map(|did| any || did)) {
            Err(error) if swept && error.is_full_disk() => Ok(true),
            stepped => stepped,
        }
    }

    fn retain(&self, pace: Pace) -> Result<bool> {
        let due =
            |catalog: &Catalog| retention::due(catalog, self.retention, pace, &self.keeper.tuning);
        Ok(due(&self.keeper.current.load())?.is_some() && self.keeper.cleanup(due)?)
    }

    fn checkpoint(&self, pace: Pace) -> Result<bool> {
        let (unrecorded, head) = {
            let catalog = self.keeper.current.peek();
            (catalog.unrecorded(), catalog.head.file())
        };
        let step = self.keeper.tuning.number_step;
        if unrecorded >= if pace == Pace::Busy { step / 2 } else { 1 } {
            return self.keeper.checkpoint();
        }
        let is_due = head.0.saturating_sub(self.keeper.durable().0) >= step / 8;
        if is_due { self.keeper.sync().map(|()| true) } else { Ok(false) }
    }

    fn large_step(&self, sizes: Range<u64>, pace: Pace) -> Result<bool> {
        let base_step = || self.job(&self.stop).base_step(pace, &|error| self.report(&error));
        // At rest the base goes first, since it takes rows that an index merge would only copy.
        // Neither waits for the other to succeed.
        let index_step = || self.index_step(Lane::Large, sizes.clone(), pace, &self.stop);
        let [first, second]: [&dyn Fn() -> Result<bool>; 2] =
            if pace == Pace::Busy { [&index_step, &base_step] } else { [&base_step, &index_step] };
        match self.keeper.heed(first()) {
            Ok(true) => Ok(true),
            Ok(false) => second(),
            Err(error) => {
                self.report(&error);
                if self.keeper.check_running().is_ok() && second()? { Ok(true) } else { Err(error) }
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
        let Some(range) =
            plan::index_merge(&barriers.shapes(&job.catalog), sizes, pace, &self.keeper.tuning)
        else {
            return Ok(false);
        };
        let runs = &job.catalog.runs[range.clone()];
        barriers.claimed[lane as usize] =
            Some(Window { first: runs[0].first(), last: runs[runs.len() - 1].last().file });
        drop((barriers, guard));

        let merged = job.merge_runs(range, Home::MemoryIfSmall);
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
        let sweep =
            || self.keeper.sweep(usize::MAX).map(drop).or_else(|_| self.keeper.check_running());
        sweep()?;
        self.retain(Pace::Full)?;
        // A writer can always make more work, so the end is fixed now.
        let (oldest, head) = {
            let catalog = self.keeper.current.peek();
            (catalog.oldest().file(), catalog.head.file())
        };
        loop {
            let job = self.job(&self.stop);
            job.proceed()?;
            let is_outrun =
                job.catalog.base_upto().file() >= oldest && job.catalog.oldest().file() > oldest;
            if is_outrun || !job.base_step(Pace::Full, &|error| self.report(&error))? {
                break;
            }
            drop(job);
            sweep()?;
        }
        // Each merge waits for the small one under way, and holds up no later one.
        let small = || lock(&self.lanes[Lane::Small as usize]);
        while self.index_step_holding(small(), Lane::Large, 0..u64::MAX, Pace::Full, &self.stop)?
            && self.keeper.current.peek().runs_upto(head).len() > 1
        {}
        self.checkpoint(Pace::Full)?;
        // A small merge under way holds files. A sweep reports a failure once it has no other work.
        let _small = small();
        sweep().and_then(|()| self.keeper.sweep(usize::MAX)).map(drop)
    }

    /// Leaves few files for the next open to read, also when each program commits only once.
    fn save_indexes(&self) -> Result<()> {
        let (tuning, go_on) = (&self.keeper.tuning, AtomicBool::new(false));
        let job = self.job(&go_on);
        let runs = &job.catalog.runs;
        let unsaved = runs.iter().rposition(|run| run.is_saved_index()).map_or(0, |last| last + 1)
            ..runs.len();
        let totals = job.catalog.totals(unsaved.clone());
        if totals.versions >= tuning.tail_files as u64 && totals.rows() <= tuning.small_merge_rows {
            job.merge_runs(unsaved, Home::Disk)?;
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
                Role::Index { files: [first, last], .. } => {
                    last > run.last().file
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
