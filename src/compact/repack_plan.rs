//! Which packs to copy into one, from their records alone.

use std::ops::Range;

use super::pace::Pace;
use super::plan::REST_DEAD;
use super::ratio::Ratio;
use crate::pack::PackRecord;
use crate::tuning::Tuning;

/// While busy, a pack is copied when more than this share of it is dead.
const BUSY_DEAD: Ratio = Ratio(1, 2);
/// Small packs merge when none is more than this share of the result, so that a byte is copied a
/// few times at most before its pack is small no more.
const LARGEST: Ratio = Ratio(1, 2);
/// The most packs that become one.
const MAX_INPUTS: usize = 1024;

/// What a plan needs to know of a pack.
#[derive(Clone, Copy, Debug)]
pub(super) struct PackShape {
    pub record: PackRecord,
    /// A manifest lists it as closed.
    pub is_finished: bool,
    /// It is open or damaged, or all of it is about to move into the base.
    pub is_barrier: bool,
}

/// Whether a pack has enough dead bytes to be worth copying the rest.
pub(super) fn is_wasteful(record: &PackRecord, pace: Pace) -> bool {
    let dead = record.all_bytes - record.live_bytes;
    match pace {
        Pace::Busy => dead > BUSY_DEAD.of(record.all_bytes),
        Pace::Rest => dead > REST_DEAD.of(record.all_bytes),
        Pace::Full => dead > 0,
    }
}

/// The neighbours to repack: one that is wasteful or lacks its member table, or several small ones.
pub(super) fn repack(packs: &[PackShape], pace: Pace, tuning: &Tuning) -> Option<Range<usize>> {
    let (fewest, mut history, mut start) =
        (if pace == Pace::Full { 2 } else { tuning.repack_files }, 0, 0);
    // The live bytes of the small packs from `start` on: in all, and in the largest.
    let (mut total, mut largest, mut best) = (0, 0, None);
    for (index, PackShape { record, is_finished, is_barrier }) in packs.iter().enumerate() {
        let lacks_table =
            *is_finished && !record.has_table && record.members > tuning.untabled_members;
        // Small by the measure of its own time, so that no pack becomes so as the history grows.
        let is_small = record.live_len() < tuning.own_pack_len(history / 2) && !is_barrier;
        let fits = index - start < MAX_INPUTS
            && total < tuning.full_pack_len(history).max(tuning.pack_bytes)
            && record.last.0 - packs[start].record.first.0 <= u32::MAX.into();
        if best.is_some() && !(is_small && fits) {
            return best;
        }
        if !is_barrier && (lacks_table || is_wasteful(record, pace)) {
            return best.or(Some(index..index + 1));
        }
        history += record.live_bytes;
        if !is_small || !fits {
            (start, total, largest) = (index + usize::from(!is_small), 0, 0);
        }
        if is_small {
            (total, largest) = (total + record.live_len(), largest.max(record.live_len()));
            if index + 1 - start >= fewest && (pace == Pace::Full || largest <= LARGEST.of(total)) {
                best = Some(start..index + 1);
            } else if best.is_none() && index + 1 - start > fewest {
                // An earlier repack's result stays as it is, and the packs after it merge by themselves.
                let rest = packs[start + 1..=index].iter().map(|pack| pack.record.live_len());
                (start, total, largest) = (start + 1, rest.clone().sum(), rest.max().unwrap_or(0));
                best = (largest <= LARGEST.of(total)).then_some(start..index + 1);
            }
        }
    }
    best
}
