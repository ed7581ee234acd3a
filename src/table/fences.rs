//! Searching a table's fences: the first bytes of the key of every sixteenth row.
//!
//! Most keys are hashes or counters, whose place follows from their value. So a search looks first
//! where evenly spread keys would lie, which takes one cache miss where halving takes five.

use std::ops::Range;

/// Among 60,000 random keys, a guess is off by more fences than this once in a hundred times.
const MARGIN: usize = 20;

#[derive(Clone, Copy)]
pub(super) struct Fences<'a>(pub &'a [[u8; 8]]);

impl Fences<'_> {
    #[inline]
    fn at(self, index: usize) -> Option<u64> {
        self.0.get(index).map(|fence| u64::from_be_bytes(*fence))
    }

    /// The fences among which `wanted` most likely belongs.
    #[inline]
    pub fn near(self, wanted: u64) -> Range<usize> {
        let last = self.0.len().saturating_sub(1);
        let guess = self.guess(0..last, wanted, last);
        guess.saturating_sub(MARGIN)..self.0.len().min(guess + MARGIN)
    }

    /// Where `wanted` lies between two fences, from 0 to `scale`.
    #[inline]
    pub fn guess(self, between: Range<usize>, wanted: u64, scale: usize) -> usize {
        let (Some(low), Some(high)) = (self.at(between.start), self.at(between.end)) else {
            return 0;
        };
        let share = wanted.saturating_sub(low) as f32 / high.saturating_sub(low).max(1) as f32;
        (share.min(1.0) * scale as f32) as usize
    }

    /// How many are below `wanted`.
    #[inline]
    pub fn below(self, wanted: u64) -> usize {
        let Range { mut start, mut end } = self.near(wanted);
        if start > 0 && self.at(start) >= Some(wanted) {
            (start, end) = (0, start);
        } else if end > 0 && self.at(end - 1) < Some(wanted) {
            (start, end) = (end, self.0.len());
        }
        start + self.0[start..end].partition_point(|fence| u64::from_be_bytes(*fence) < wanted)
    }

    /// How many from `first` on are equal to `wanted`.
    #[inline]
    pub fn equal(self, first: usize, wanted: u64) -> usize {
        if self.at(first) != Some(wanted) {
            return 0;
        }
        self.0[first..].partition_point(|fence| u64::from_be_bytes(*fence) == wanted)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_search_is_right_however_the_keys_are_spread() {
        let mut rng = fastrand::Rng::with_seed(1);
        for (len, most_shift) in [(0, 1), (1, 1), (30, 64), (3000, 1), (3000, 64)] {
            let mut draw = || rng.u64(..) >> rng.u32(..most_shift);
            let mut numbers = Vec::from_iter((0..len).map(|_| draw()));
            numbers.sort_unstable();
            let bytes = Vec::from_iter(numbers.iter().map(|number| number.to_be_bytes()));
            for wanted in (0..500).map(|_| draw()).chain(numbers.clone()).chain([0, u64::MAX]) {
                let below = numbers.partition_point(|number| *number < wanted);
                assert_eq!(Fences(&bytes).below(wanted), below);
            }
        }
    }
}
