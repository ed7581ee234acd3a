//! An allocator that counts. A benchmark that wants it declares it as its `#[global_allocator]`.

#![allow(unsafe_code, reason = "an allocator cannot be written without it")]

use std::alloc::{GlobalAlloc, Layout, System};
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use super::MIB;

pub struct Heap {
    used: AtomicUsize,
    peak: AtomicUsize,
}

impl Heap {
    pub const fn new() -> Self {
        Self { used: AtomicUsize::new(0), peak: AtomicUsize::new(0) }
    }

    /// The most MiB that the whole process has held since the last call.
    pub fn take_peak(&self) -> f64 {
        self.peak.swap(self.used.load(Relaxed), Relaxed) as f64 / MIB
    }

    fn resize(&self, block: *mut u8, old: usize, new: usize) -> *mut u8 {
        if !block.is_null() {
            let change = new.wrapping_sub(old);
            let used = self.used.fetch_add(change, Relaxed).wrapping_add(change);
            if used > self.peak.load(Relaxed) {
                self.peak.fetch_max(used, Relaxed);
            }
        }
        block
    }
}

// SAFETY: every call goes to `System` with its arguments unchanged, and its result comes back.
unsafe impl GlobalAlloc for Heap {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        // SAFETY: the caller keeps the same contract.
        self.resize(unsafe { System.alloc(layout) }, 0, layout.size())
    }

    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        // SAFETY: the caller keeps the same contract.
        self.resize(unsafe { System.alloc_zeroed(layout) }, 0, layout.size())
    }

    unsafe fn realloc(&self, block: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        // SAFETY: the caller keeps the same contract, and `block` came from `System`.
        self.resize(unsafe { System.realloc(block, layout, size) }, layout.size(), size)
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        self.used.fetch_sub(layout.size(), Relaxed);
        // SAFETY: the caller keeps the same contract, and `block` came from `System`.
        unsafe { System.dealloc(block, layout) }
    }
}
