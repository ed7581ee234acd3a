//! Locking that outlives a panic in another thread, and the order of the locks.
//!
//! Shared state is replaced whole or not at all, so a poisoned lock still guards a valid value.

use std::cell::Cell;
use std::ops::{Deref, DerefMut};
use std::sync::{Condvar, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

pub(crate) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Waits while `waiting` holds, for at most `timeout`.
pub(crate) fn wait_while<'a, T>(
    condvar: &Condvar,
    guard: MutexGuard<'a, T>,
    timeout: Duration,
    waiting: impl FnMut(&mut T) -> bool,
) -> MutexGuard<'a, T> {
    condvar.wait_timeout_while(guard, timeout, waiting).unwrap_or_else(PoisonError::into_inner).0
}

/// The writer's locks, in the order in which a thread may take them.
#[derive(Clone, Copy, Debug)]
pub(crate) enum LockOrder {
    Commit,
    LargeLane,
    SmallLane,
    FilesLane,
    Collector,
    Stock,
    Edit,
    Append,
}

thread_local! {
    /// One bit for each [`LockOrder`] that this thread holds, in debug builds.
    static HELD: Cell<u8> = const { Cell::new(0) };
}

/// A mutex that has a place in the [`LockOrder`].
#[derive(Debug)]
pub(crate) struct OrderedMutex<T> {
    order: LockOrder,
    mutex: Mutex<T>,
}

impl<T> OrderedMutex<T> {
    pub fn new(order: LockOrder, value: T) -> Self {
        Self { order, mutex: Mutex::new(value) }
    }

    pub fn lock(&self) -> OrderedGuard<'_, T> {
        let bit = 1 << self.order as u8;
        if cfg!(debug_assertions) {
            assert!(
                HELD.get() < bit,
                "broken invariant: locks are taken in order ({:?})",
                self.order
            );
            HELD.set(HELD.get() | bit);
        }
        OrderedGuard { guard: lock(&self.mutex), bit }
    }
}

#[derive(Debug)]
pub(crate) struct OrderedGuard<'a, T> {
    guard: MutexGuard<'a, T>,
    bit: u8,
}

impl<T> Deref for OrderedGuard<'_, T> {
    type Target = T;

    fn deref(&self) -> &T {
        &self.guard
    }
}

impl<T> DerefMut for OrderedGuard<'_, T> {
    fn deref_mut(&mut self) -> &mut T {
        &mut self.guard
    }
}

impl<T> Drop for OrderedGuard<'_, T> {
    fn drop(&mut self) {
        if cfg!(debug_assertions) {
            HELD.set(HELD.get() & !self.bit);
        }
    }
}
