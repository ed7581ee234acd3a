//! One string of bytes in terms of another: steps that each add new bytes, then copy old ones.

use std::collections::HashMap;

use crate::table::wire::{Decoder, Encode};

/// The shortest copy that is sure to be found is twice this long.
const ANCHOR: usize = 16;

pub(super) fn encode(old: &[u8], new: &[u8]) -> Vec<u8> {
    let mut anchors: HashMap<&[u8], usize> = HashMap::with_capacity(old.len() / ANCHOR);
    for (index, anchor) in old.chunks_exact(ANCHOR).enumerate() {
        anchors.entry(anchor).or_insert(index * ANCHOR);
    }
    let (mut out, mut done, mut at) = (Vec::new(), 0, 0);
    while let Some(anchor) = new.get(at..at + ANCHOR).filter(|_| !anchors.is_empty()) {
        let Some(&from) = anchors.get(anchor) else {
            at += 1;
            continue;
        };
        let before = common_len(old[..from].iter().rev(), new[done..at].iter().rev());
        let after = common_len(old[from..].iter(), new[at..].iter());
        out.blob(&new[done..at - before]);
        out.number((from - before) as u64).number((before + after) as u64);
        at += after;
        done = at;
    }
    if done < new.len() {
        out.blob(&new[done..]).number(0).number(0);
    }
    out
}

/// `None` if the delta is not valid, or makes more than `limit` bytes.
pub(super) fn apply(old: &[u8], delta: &[u8], limit: usize) -> Option<Vec<u8>> {
    let (mut input, mut new) = (Decoder(delta), Vec::new());
    while !input.0.is_empty() {
        let added = input.blob()?;
        let from = usize::try_from(input.number()?).ok()?;
        let copied = old.get(from..)?.get(..usize::try_from(input.number()?).ok()?)?;
        if new.len() + added.len() + copied.len() > limit {
            return None;
        }
        new.raw(added).raw(copied);
    }
    Some(new)
}

fn common_len<'a>(a: impl Iterator<Item = &'a u8>, b: impl Iterator<Item = &'a u8>) -> usize {
    a.zip(b).take_while(|(a, b)| a == b).count()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_delta_gives_the_new_bytes_and_its_size_follows_the_edits() {
        let mut random = fastrand::Rng::with_seed(1);
        for _ in 0..300 {
            let old: Vec<u8> = (0..random.usize(..20_000)).map(|_| random.u8(..)).collect();
            let (mut new, edits) = (old.clone(), random.usize(..6));
            for _ in 0..edits {
                let start = random.usize(..=new.len());
                let end = new.len().min(start + random.usize(..500));
                new.splice(start..end, vec![7; random.usize(..10)]);
            }
            let delta = encode(&old, &new);
            assert!(delta.len() <= 50 * (edits + 1), "{} bytes for {edits} edits", delta.len());
            assert_eq!(apply(&old, &delta, new.len()).as_ref(), Some(&new));
            assert!(new.is_empty() || apply(&old, &delta, new.len() - 1).is_none());
        }
    }
}
