//! Writes a table's sorted rows to a `Bulk`, or only those that differ from the store's.
//!
//! Reading the store costs more than merging the input, so the input is cut into stretches of
//! keys, and several threads each compare one with the same stretch of the store.

use std::ops::Bound;
use std::sync::mpsc::{self, Receiver};
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::thread;

use varvemap::{Bulk, Snapshot};

use super::piece::{Change, Piece};
use crate::outcome::{Failure, Result};
use crate::progress::Progress;

/// More than this would only wait for the one thread that merges the input.
const MAX_THREADS: usize = 4;

/// All rows of the input that lie in one range of one keyspace, in key order.
pub struct Stretch {
    pub keyspace: String,
    pub keys: (Bound<Vec<u8>>, Bound<Vec<u8>>),
    pub rows: Piece,
}

/// Writes each stretch, and returns how many keys that changes. With `replaced`, a stretch is the
/// whole new state of its range in that snapshot.
pub fn write(
    stretches: impl Iterator<Item = Result<Stretch>>,
    replaced: Option<&Snapshot>,
    bulk: &mut Bulk,
    progress: &Progress,
) -> Result<u64> {
    let (queue, waiting) = mpsc::sync_channel(0);
    let shared = Shared { waiting: Mutex::new(Some(waiting)), bulk: Mutex::new(bulk), replaced };
    let cores = thread::available_parallelism().map_or(1, usize::from);
    let threads = if replaced.is_some() { cores.min(MAX_THREADS) } else { 1 };
    thread::scope(|scope| {
        // Moved here, so that any return closes it and so ends the threads.
        let queue = queue;
        let start = |_| thread::Builder::new().spawn_scoped(scope, || shared.work(progress));
        let workers: Vec<_> = (0..threads)
            .map(start)
            .collect::<std::io::Result<_>>()
            .map_err(|error| Failure::new(format_args!("cannot start a thread: {error}")))?;
        for stretch in stretches {
            if queue.send(stretch?).is_err() {
                break;
            }
        }
        drop(queue);
        let changes = workers.into_iter().map(|worker| {
            Ok(worker.join().map_err(|_| Failure::new("a thread that compares rows failed"))??)
        });
        changes.sum()
    })
}

struct Shared<'a> {
    waiting: Mutex<Option<Receiver<Stretch>>>,
    bulk: Mutex<&'a mut Bulk>,
    replaced: Option<&'a Snapshot>,
}

impl Shared<'_> {
    fn work(&self, progress: &Progress) -> varvemap::Result<u64> {
        let _leaving = CloseOnDrop(&self.waiting);
        let mut changes = 0;
        loop {
            let next = lock(&self.waiting).as_ref().map(Receiver::recv);
            let Some(Ok(stretch)) = next else { return Ok(changes) };
            changes += match self.replaced {
                Some(snapshot) => self.write_differences(&stretch, snapshot)?,
                None => self.write_all(&stretch.keyspace, stretch.rows.changes())?,
            };
            progress.advance(stretch.rows.changes().len() as u64);
        }
    }

    fn write_differences(&self, stretch: &Stretch, snapshot: &Snapshot) -> varvemap::Result<u64> {
        let mut stored = snapshot.keyspace(&stretch.keyspace).range(stretch.keys.clone());
        let mut rows = stretch.rows.changes().peekable();
        // These are written together, so that their values lie in key order on the disk.
        let mut differing = Vec::new();
        // Any number of keys may be gone, so their deletes do not gather without a limit.
        let (mut gone, mut changes) = (Piece::default(), 0);
        while let Some((key, value)) = stored.next_ref().transpose()? {
            while let Some(new) = rows.next_if(|row| row.key < key) {
                differing.extend(new.value.is_some().then_some(new));
            }
            match rows.next_if(|row| row.key == key) {
                Some(row) => differing.extend((row.value != Some(value)).then_some(row)),
                None => gone.push_change(Change { line: 0, keyspace: "", key, value: None }),
            }
            if gone.is_full() {
                changes += self.write_all(&stretch.keyspace, gone.take().changes())?;
            }
        }
        differing.extend(rows.filter(|row| row.value.is_some()));
        changes += self.write_all(&stretch.keyspace, differing.into_iter())?;
        Ok(changes + self.write_all(&stretch.keyspace, gone.changes())?)
    }

    fn write_all<'c>(
        &self,
        keyspace: &str,
        mut changes: impl Iterator<Item = Change<'c>>,
    ) -> varvemap::Result<u64> {
        let mut bulk = lock(&self.bulk);
        bulk.set_keyspace(keyspace);
        changes.try_fold(0, |count, change| change.write_to(&mut bulk).map(|()| count + 1))
    }
}

/// Closes the queue when a thread leaves. If that is early, the work has failed, and all stop.
struct CloseOnDrop<'a>(&'a Mutex<Option<Receiver<Stretch>>>);

impl Drop for CloseOnDrop<'_> {
    fn drop(&mut self) {
        *lock(self.0) = None;
    }
}

/// A thread that panicked is reported when it is joined, and nothing is committed then.
fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
