//! Where the members of a pack without a member table start.

use std::sync::OnceLock;
use std::sync::atomic::{AtomicBool, AtomicU32, Ordering};

use super::frame::ALIGNMENT;

/// The first segment has this many slots, and each later one as many as all before it and this.
const FIRST_SEGMENT: u64 = 8;
const SEGMENTS: usize = 28;

/// Offsets by a member's index. They are filled in while readers look, and never change.
#[derive(Debug, Default)]
pub(super) struct MemberOffsets {
    /// In units of [`ALIGNMENT`]. Zero is not yet known.
    segments: [OnceLock<Box<[AtomicU32]>>; SEGMENTS],
    is_walked: AtomicBool,
}

impl MemberOffsets {
    #[inline]
    pub fn get(&self, index: u64) -> Option<u64> {
        let (segment, slot) = split(index);
        let units = self.segments.get(segment)?.get()?[slot].load(Ordering::Relaxed);
        (units != 0).then_some(u64::from(units) * ALIGNMENT)
    }

    pub fn set(&self, index: u64, offset: u64) {
        let (segment, slot) = split(index);
        if let (Some(slots), Ok(units)) =
            (self.segments.get(segment), u32::try_from(offset / ALIGNMENT))
        {
            let zeros = || (0..FIRST_SEGMENT << segment).map(|_| AtomicU32::new(0)).collect();
            slots.get_or_init(zeros)[slot].store(units, Ordering::Relaxed);
        }
    }

    /// Whether a walk of the pack has set all that can be found.
    pub fn is_walked(&self) -> bool {
        self.is_walked.load(Ordering::Acquire)
    }

    pub fn set_walked(&self) {
        self.is_walked.store(true, Ordering::Release);
    }
}

#[inline]
fn split(index: u64) -> (usize, usize) {
    let segment = (index / FIRST_SEGMENT + 1).ilog2();
    (segment as usize, (index + FIRST_SEGMENT - (FIRST_SEGMENT << segment)) as usize)
}
