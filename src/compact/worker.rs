//! The threads that run the lanes. An idle store wakes none of them.
//!
//! They keep the priority of the thread that opened the store. Commits wait for merges that fall
//! behind, and a thread that has lowered its priority may not raise it again.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::sync::{Arc, Condvar, Mutex};
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use super::compactor::{Compactor, Lane};
use super::pace::Pace;
use crate::error::{Error, Result};
use crate::options::Retention;
use crate::sync::{lock, wait_while};
use crate::table::SeqNo;

const FOREVER: Duration = Duration::from_secs(1 << 30);
const LONGEST_BACK_OFF: Duration = Duration::from_secs(30);
/// A step that failed is tried again after this many commits at the latest.
const COMMITS_TO_RETRY: u64 = 32;
/// A writer that never pauses, but writes little, gets a rest after this many rest periods.
const TRICKLE: u32 = 30;
/// This many small commits make about as much work as one that is a run by itself.
const SMALL_COMMITS_PER_RUN: u64 = 64;

/// One thread for each lane. Writes wake them, and they tell from the pauses when the store rests.
#[derive(Debug)]
pub(crate) struct Workers {
    shared: Arc<Shared>,
    threads: Mutex<Vec<JoinHandle<()>>>,
    /// The commits so far, counted in small ones.
    weight: AtomicU64,
}

#[derive(Debug)]
struct Shared {
    compactor: Arc<Compactor>,
    signals: Mutex<Signals>,
    changed: Condvar,
    /// Whether a thread sleeps with no thought of the next rest.
    asleep: AtomicBool,
}

#[derive(Clone, Copy, Debug)]
struct Signals {
    /// Counts the events that may have made work.
    events: u64,
    last_write: Instant,
    /// When the store was last at rest, and how many bytes have been committed since.
    last_rest: Instant,
    bytes: u64,
}

impl Workers {
    pub fn start(compactor: &Arc<Compactor>) -> Result<Self> {
        let now = Instant::now();
        let shared = Arc::new(Shared {
            compactor: Arc::clone(compactor),
            signals: Mutex::new(Signals { events: 0, last_write: now, last_rest: now, bytes: 0 }),
            changed: Condvar::new(),
            asleep: AtomicBool::new(false),
        });
        let workers = Self { shared, threads: Mutex::default(), weight: AtomicU64::new(0) };
        for lane in Lane::ALL.into_iter().filter(|_| compactor.catalog_writer().tuning().threads) {
            let shared = Arc::clone(&workers.shared);
            let name = format!("varvemap-{lane:?}").to_lowercase();
            match std::thread::Builder::new().name(name).spawn(move || shared.run(lane)) {
                Ok(thread) => lock(&workers.threads).push(thread),
                Err(error) => {
                    workers.stop();
                    return Err(Error::io(compactor.catalog_writer().dir().root(), error));
                }
            }
        }
        Ok(workers)
    }

    /// Notes a commit. Most wake nobody, since work is due only after several.
    pub fn committed(&self, bytes: u64, is_small: bool) {
        let tuning = self.shared.compactor.catalog_writer().tuning();
        let runs = tuning.merge_fan_in as u64;
        let weight = match is_small {
            true => 1,
            false if bytes > tuning.buffer_bytes as u64 => runs * SMALL_COMMITS_PER_RUN,
            false => SMALL_COMMITS_PER_RUN,
        };
        let before = self.weight.fetch_add(weight, Ordering::Relaxed);
        let period = runs * SMALL_COMMITS_PER_RUN;
        self.shared.written(bytes, (before + weight) / period > before / period);
    }

    /// Notes that a commit has become visible. Its sync may have taken longer than a rest.
    pub fn shown(&self) {
        self.shared.written(0, false);
    }

    /// Notes any other change.
    pub fn edited(&self) {
        self.shared.written(0, true);
    }

    /// Ends the threads. A merge that is under way is given up.
    pub fn stop(&self) {
        self.shared.compactor.stop();
        self.shared.wake();
        for thread in lock(&self.threads).drain(..) {
            // A panic in a step has been caught and reported.
            let _ = thread.join();
        }
    }
}

impl Shared {
    fn written(&self, bytes: u64, is_notable: bool) {
        let mut signals = lock(&self.signals);
        signals.last_write = Instant::now();
        signals.bytes = signals.bytes.saturating_add(bytes);
        drop(signals);
        if is_notable | self.asleep.swap(false, Ordering::SeqCst) {
            self.wake();
        }
    }

    fn wake(&self) {
        lock(&self.signals).events += 1;
        self.changed.notify_all();
    }

    fn run(&self, lane: Lane) {
        let compactor = &self.compactor;
        let first_back_off = compactor.catalog_writer().tuning().rest / 3;
        let mut back_off = first_back_off;
        while !compactor.is_stopped() && compactor.catalog_writer().check_running().is_ok() {
            let seen = *lock(&self.signals);
            let until_rest = self.until_rest(lane);
            let pace = if until_rest.is_zero() { Pace::Rest } else { Pace::Busy };
            let stepped = catch_unwind(AssertUnwindSafe(|| compactor.step(lane, pace).ok()));
            let stepped = stepped.unwrap_or_else(|panic| {
                let text = panic
                    .downcast_ref::<String>()
                    .map(String::as_str)
                    .or(panic.downcast_ref().copied());
                compactor.report_text(format!("a step panicked: {}", text.unwrap_or("no message")));
                None
            });
            compactor.set_failing(lane, stepped.is_none());
            match stepped {
                Some(true) => {
                    back_off = first_back_off;
                    self.wake();
                }
                Some(false) if pace == Pace::Busy => {
                    self.sleep(until_rest, |now| now.events == seen.events)
                }
                Some(false) => {
                    self.asleep.store(true, Ordering::SeqCst);
                    let is_unchanged = |now: &Signals| {
                        (now.events, now.last_write) == (seen.events, seen.last_write)
                    };
                    self.sleep(self.idle_time(lane), is_unchanged);
                }
                None => {
                    self.back_off(back_off, first_back_off);
                    back_off = (2 * back_off).min(LONGEST_BACK_OFF);
                }
            }
        }
    }

    /// Waits after a failure. A cleanup, a rollback or a stream of commits suggests that there is
    /// room again, so it ends a long wait.
    fn back_off(&self, time: Duration, at_least: Duration) {
        let ends = || {
            let catalog = self.compactor.catalog_writer().published().peek();
            (catalog.oldest().seq(), catalog.head.seq())
        };
        let before = ends();
        self.sleep(at_least, |_| true);
        let near = before.1..SeqNo(before.1.0 + COMMITS_TO_RETRY);
        self.sleep(time - at_least, |_| ends().0 == before.0 && near.contains(&ends().1));
    }

    /// How long it is until the store counts as at rest.
    fn until_rest(&self, lane: Lane) -> Duration {
        let catalog_writer = self.compactor.catalog_writer();
        // A pass at rest writes to every shard, so a large base waits for a longer pause.
        let shards = catalog_writer.published().peek().base().shards().len() as u32;
        let rest = catalog_writer.tuning().rest + catalog_writer.tuning().rest * shards / 16;
        let mut signals = lock(&self.signals);
        let (until_pause, since_rest) =
            (rest.saturating_sub(signals.last_write.elapsed()), signals.last_rest.elapsed());
        let is_trickle =
            since_rest > TRICKLE * rest && signals.bytes < catalog_writer.tuning().absorb_bytes / 2;
        if until_pause.is_zero() || since_rest > (TRICKLE + 1) * rest {
            (signals.last_rest, signals.bytes) = (Instant::now(), 0);
        }
        match lane {
            _ if is_trickle => Duration::ZERO,
            // A checkpoint costs the same however large the base is.
            Lane::Files => {
                catalog_writer.tuning().rest.saturating_sub(signals.last_write.elapsed())
            }
            _ => until_pause,
        }
    }

    /// How long a lane with nothing to do may sleep if nothing is written.
    fn idle_time(&self, lane: Lane) -> Duration {
        let (compactor, rest) = (&self.compactor, self.compactor.catalog_writer().tuning().rest);
        match compactor.retention() {
            _ if lane != Lane::Files => FOREVER,
            _ if compactor.catalog_writer().awaits_readers() => rest,
            Retention::Age(age) => (age / 8).clamp(rest, Duration::from_secs(60)),
            _ => FOREVER,
        }
    }

    fn sleep(&self, time: Duration, mut goes_on: impl FnMut(&Signals) -> bool) {
        let waiting = |signals: &mut Signals| goes_on(signals) && !self.compactor.is_stopped();
        drop(wait_while(&self.changed, lock(&self.signals), time, waiting));
    }
}
