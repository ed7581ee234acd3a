//! What to merge, from sizes alone.

use std::ops::Range;

use super::pace::Pace;
use super::ratio::Ratio;
use crate::catalog::{BaseFile, Shard};
use crate::tuning::Tuning;

/// The most runs in one merge.
const MAX_INPUTS: usize = 64;
/// Past this many runs, less even ones merge, and failing that the cheapest.
const MANY_RUNS: usize = 30;
/// The most files in one shard.
const MAX_STACK: usize = 4;
/// While busy, runs merge when the largest is at most this much more than an even share of them.
/// A row is then written again only once for each eightfold growth of the history.
const BUSY_EVENNESS: Ratio = Ratio(8, 7);
/// With many runs, the largest may be this share of the result.
const CROWDED_LARGEST: Ratio = Ratio(1, 3);
/// At rest it may be this share, so each run is at least four times the next and few are left.
const REST_LARGEST: Ratio = Ratio(4, 5);
/// A shard is written again when more than this share of it is dead: while busy, and at rest.
const BUSY_DEAD: Ratio = Ratio(1, 2);
pub(super) const REST_DEAD: Ratio = Ratio(1, 4);
/// Or when its upper files have grown to more than this share of its bottom one. While busy they
/// first outgrow it, so that a byte is written again less than once for each doubling of the shard.
const BUSY_UPPER: Ratio = Ratio(5, 4);
const REST_UPPER: Ratio = Ratio(1, 4);
/// The most shards that become one.
const MAX_JOINED: usize = 8;

/// What a plan needs to know of a run.
#[derive(Clone, Copy, Debug)]
pub(super) struct RunShape {
    pub rows: u64,
    /// It is being merged, or is damaged, so no merge may include it.
    pub is_barrier: bool,
    /// It is worth writing again by itself: an index of which no version sees a good share, a
    /// large memtable, or an update file with so many tombstones that scans need an index of it.
    pub is_due: bool,
}

/// The runs to merge into one index, whose rows together must be a number in `sizes`.
///
/// Runs merge when none of them is most of the result, so a row is rewritten a logarithmic number
/// of times, and a read visits a logarithmic number of runs.
pub(super) fn index_merge(
    runs: &[RunShape],
    sizes: Range<u64>,
    pace: Pace,
    tuning: &Tuning,
) -> Option<Range<usize>> {
    let (fan_in, is_crowded) = (tuning.merge_fan_in, runs.len() > MANY_RUNS);
    let mut widest: Option<Range<usize>> = None;
    let mut cheapest: Option<(u64, Range<usize>)> = None;
    for start in 0..runs.len() {
        let (mut total, mut largest) = (0, 0);
        for (index, run) in
            runs[start..].iter().take(MAX_INPUTS).take_while(|run| !run.is_barrier).enumerate()
        {
            (total, largest) = (total + run.rows, largest.max(run.rows));
            let count = index + 1;
            let pays = count == 1 && run.is_due
                || match pace {
                    Pace::Busy => {
                        let is_even = largest * fan_in as u64 <= BUSY_EVENNESS.of(total);
                        count >= fan_in
                            && (is_even || is_crowded && largest <= CROWDED_LARGEST.of(total))
                    }
                    Pace::Rest => count >= 2 && largest <= REST_LARGEST.of(total),
                    Pace::Full => count >= 2,
                };
            if !sizes.contains(&total) {
                continue;
            }
            if pays && widest.as_ref().is_none_or(|widest| count > widest.len()) {
                widest = Some(start..start + count);
            }
            if count == fan_in && cheapest.as_ref().is_none_or(|(least, _)| total < *least) {
                cheapest = Some((total, start..start + count));
            }
        }
    }
    widest.or(cheapest.filter(|_| is_crowded).map(|(_, range)| range))
}

/// Whether a shard should be written again whole, when about `incoming` new bytes join it: to
/// free dead bytes, or so that a read visits one file.
fn needs_full_merge(shard: &Shard, incoming: u64, pace: Pace) -> bool {
    let (dead, bottom) =
        (shard.bytes() - shard.live(), shard.files.first().map_or(0, |file| file.live()));
    let above = shard.live() - bottom + incoming;
    match pace {
        Pace::Busy => dead > BUSY_DEAD.of(shard.bytes()) || above > BUSY_UPPER.of(bottom),
        Pace::Rest => dead > REST_DEAD.of(shard.bytes()) || above > REST_UPPER.of(bottom),
        Pace::Full => dead > 0 || shard.files.len() > 1 || incoming > 0,
    }
}

/// How many of a shard's files stay as they are when about `incoming` new bytes join it.
///
/// While busy, new bytes go into a file of their own as long as the stack has room. The top files
/// then merge for as long as the next one is no larger than all above it.
pub(super) fn files_to_keep(shard: &Shard, incoming: u64, pace: Pace) -> usize {
    if needs_full_merge(shard, incoming, pace) {
        return 0;
    }
    let (mut keep, mut merged) = (shard.files.len(), incoming);
    let is_full = keep >= MAX_STACK;
    let joins = |file: &BaseFile, above: u64| match pace {
        Pace::Busy => is_full && file.live() < above,
        _ => above > REST_UPPER.of(file.live()),
    };
    while incoming > 0 && keep > 0 && (keep >= MAX_STACK || joins(&shard.files[keep - 1], merged)) {
        keep -= 1;
        merged += shard.files[keep].live();
    }
    keep
}

/// Shards that should be written again with no new rows: a wasteful one, or small neighbours.
pub(super) fn shard_merge(shards: &[Shard], pace: Pace, tuning: &Tuning) -> Option<Range<usize>> {
    (0..shards.len()).find_map(|start| {
        let mut total = 0;
        let fit = shards[start..].iter().take(MAX_JOINED).take_while(|shard| {
            total += shard.live();
            total < tuning.shard_bytes / 2 && shard.upto == shards[start].upto
        });
        let count = if pace == Pace::Busy { 1 } else { fit.count().max(1) };
        (count > 1 || needs_full_merge(&shards[start], 0, pace)).then_some(start..start + count)
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn update(rows: u64) -> RunShape {
        RunShape { rows, is_barrier: false, is_due: false }
    }

    /// The most runs at any time, and how often each row was written again on average.
    fn simulate(commits: impl Iterator<Item = u64>, pace: Pace) -> (usize, u64) {
        let (mut runs, mut most, mut rows, mut written) = (Vec::new(), 0, 0, 0);
        for size in commits {
            runs.push(update(size));
            rows += size;
            while let Some(range) = index_merge(&runs, 0..u64::MAX, pace, &Tuning::default()) {
                let rows = runs[range.clone()].iter().map(|run| run.rows).sum();
                written += rows;
                runs.splice(range, [update(rows)]);
            }
            most = most.max(runs.len());
        }
        (most, written / rows)
    }

    #[test]
    fn runs_and_rewrites_stay_logarithmic_whatever_the_commit_sizes() {
        let sizes: [fn(u64) -> u64; 5] = [
            |n| 1 << (n.wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 60),
            |_| 100,
            |n| 1 + n % 2 * 10_000,
            |n| 1 << (20 - n % 20),
            |n| 1 << n.trailing_zeros(),
        ];
        for size in sizes {
            for (pace, most_rewrites) in [(Pace::Busy, 12), (Pace::Rest, 24)] {
                let (runs, rewrites) = simulate((1..20_000).map(size), pace);
                assert!(
                    runs <= MANY_RUNS && rewrites <= most_rewrites,
                    "{pace:?}: {runs}, {rewrites}"
                );
            }
        }
    }

    #[test]
    fn no_merge_crosses_a_barrier() {
        let mut runs = vec![update(1); 20];
        runs[5].is_barrier = true;
        assert_eq!(index_merge(&runs, 0..u64::MAX, Pace::Full, &Tuning::default()), Some(6..20));
    }

    #[test]
    fn a_stack_stays_short_and_its_rewrites_bounded() {
        let mut shard = Shard {
            files: vec![BaseFile::new(0, Default::default(), 8000, 0)],
            ..Shard::default()
        };
        let mut written = 0;
        for _ in 0..100 {
            let keep = files_to_keep(&shard, 100, Pace::Busy);
            let len = 100 + shard.files.drain(keep..).map(|file| file.len).sum::<u64>();
            shard.files.push(BaseFile::new(0, Default::default(), len, 0));
            written += len;
            assert!(shard.files.len() <= MAX_STACK);
        }
        assert!(written <= 8 * 100 * 100, "{written}");
    }
}
