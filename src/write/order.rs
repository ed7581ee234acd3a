//! Putting a write's operations in key order.

use crate::key::{abbreviate, shared_len};

/// Groups up to this size are sorted by comparing whole keys.
const SMALL_GROUP: usize = 12;
/// Keys that still tie after this many rounds are, too.
const MAX_ROUNDS: u32 = 16;

/// The indexes of `count` keys in the order of the keys. Of equal keys, only the last is kept.
///
/// Each index shares a word with the first bytes in which its key can differ from the others, so
/// that nearly all the work is a sort of plain numbers.
pub(super) fn last_of_each<'a>(
    count: usize,
    key: impl Fn(usize) -> &'a [u8],
) -> impl Iterator<Item = usize> {
    let mask = (count as u64).next_power_of_two() * 2 - 1;
    let mut words: Vec<u64> = (0..count as u64).collect();
    sort(&mut words, mask, 0, 0, &key);
    words.into_iter().filter(|word| *word != u64::MAX).map(move |word| (word & mask) as usize)
}

/// Sorts words whose keys share their first `known` bytes. A word that lost becomes `u64::MAX`,
/// which no other is, as no index fills its mask.
fn sort<'a>(
    words: &mut [u64],
    mask: u64,
    known: usize,
    round: u32,
    key: &impl Fn(usize) -> &'a [u8],
) {
    let rest = |word: u64| &key((word & mask) as usize)[known..];
    if words.len() <= SMALL_GROUP || round == MAX_ROUNDS {
        words.sort_unstable_by_key(|word| (rest(*word), word & mask));
        for at in 1..words.len() {
            if rest(words[at - 1]) == rest(words[at]) {
                words[at - 1] = u64::MAX;
            }
        }
        return;
    }
    let mut shared = rest(words[0]);
    for word in words.iter() {
        shared = &shared[..shared_len(shared, rest(*word))];
    }
    for word in words.iter_mut() {
        *word = abbreviate(&rest(*word)[shared.len()..]) & !mask | *word & mask;
    }
    words.sort_unstable();
    let all = words.len();
    for group in words.chunk_by_mut(|a, b| (a ^ b) & !mask == 0).filter(|group| group.len() > 1) {
        let round = if group.len() == all { MAX_ROUNDS } else { round + 1 };
        sort(group, mask, known + shared.len(), round, key);
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    #[test]
    fn keys_come_in_order_and_the_last_of_equal_ones_wins() {
        let mut random = fastrand::Rng::with_seed(1);
        for count in [0, 1, 2, 13, 64, 1000, 4096] {
            for longest in [1, 3, 40] {
                let mut key = || -> Vec<u8> {
                    let len = random.usize(..=longest);
                    (0..len).map(|_| [0, 0, 0, 0, 0, 1, 255][random.usize(..7)]).collect()
                };
                let keys: Vec<Vec<u8>> = (0..count).map(|_| key()).collect();
                let expected: BTreeMap<_, _> = keys.iter().zip(0..).collect();
                let order: Vec<usize> = super::last_of_each(count, |index| &keys[index]).collect();
                assert_eq!(order, expected.into_values().collect::<Vec<_>>());
            }
        }
    }
}
