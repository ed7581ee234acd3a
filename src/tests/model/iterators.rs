//! Iterators and readers beside what they must yield. Each can be left half used and resumed.

use std::collections::VecDeque;
use std::fmt::Debug;
use std::io::{Read, Seek, SeekFrom};

use fastrand::Rng;

use crate::tests::reference::{Bytes, FullKey, State};
use crate::{Diff, History, Iter, Result, ValueReader, Version, VersionInfo, Versions};

/// Checks one more item, and returns whether there was one.
pub(super) type IterCheck = Box<dyn FnMut(&mut Rng) -> bool>;

pub(super) fn finish(mut iter_check: IterCheck, rng: &mut Rng) {
    while iter_check(rng) {}
    assert!(!iter_check(rng), "an iterator that has ended goes on");
}

/// Bytes that compare in full and print short.
#[derive(Clone, PartialEq)]
pub(super) struct Brief(pub Bytes);

impl Debug for Brief {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let (len, shown) = (self.0.len(), &self.0[..self.0.len().min(48)]);
        write!(f, "\"{}\" ({len} bytes)", shown.escape_ascii())
    }
}

pub(super) fn brief(bytes: impl AsRef<[u8]>) -> Brief {
    Brief(bytes.as_ref().into())
}

/// What is compared of a version.
pub(super) fn comparable(info: VersionInfo) -> impl PartialEq + Debug {
    (info.version, info.fingerprint, info.tag.map(brief), info.time, info.changes)
}

/// Takes items from the front, the back or both, as `rng` decides for the whole walk.
fn from_both_ends<T: PartialEq + Debug + 'static>(
    what: String,
    mut expected: VecDeque<T>,
    rng: &mut Rng,
    mut next: impl FnMut(bool, &mut Rng) -> Option<Result<T>> + 'static,
) -> IterCheck {
    let back_in_four = [0, 0, 1, 2, 4][rng.usize(..5)];
    Box::new(move |rng| {
        let back = rng.u8(..4) < back_in_four;
        let want = if back { expected.pop_back() } else { expected.pop_front() };
        let got = next(back, rng).transpose().unwrap_or_else(|error| panic!("{what}: {error}"));
        assert_eq!(got, want, "{what}, from the back: {back}");
        want.is_some()
    })
}

fn from_the_front<T: PartialEq + Debug + 'static>(
    what: String,
    expected: Vec<T>,
    mut actual: impl Iterator<Item = Result<T>> + 'static,
) -> IterCheck {
    let mut expected = expected.into_iter();
    Box::new(move |_| {
        let got = actual.next().transpose().unwrap_or_else(|error| panic!("{what}: {error}"));
        assert_eq!(got, expected.next(), "{what}");
        got.is_some()
    })
}

/// Walks by `next`, `next_ref` and `next_back`, or through `keys`.
pub(super) fn rows<'a>(
    what: String,
    mut iter: Iter,
    expected: impl Iterator<Item = (&'a Bytes, &'a Bytes)>,
    rng: &mut Rng,
) -> IterCheck {
    let expected = expected.map(|(key, value)| (Brief(key.clone()), Brief(value.clone())));
    if rng.u8(..4) == 0 {
        let mut keys = iter.keys();
        return from_both_ends(what, expected.map(|row| row.0).collect(), rng, move |back, _| {
            Some(if back { keys.next_back() } else { keys.next() }?.map(brief))
        });
    }
    from_both_ends(what, expected.collect(), rng, move |back, rng| {
        if !back && rng.bool() {
            return Some(iter.next_ref()?.map(|(key, value)| (brief(key), brief(value))));
        }
        let row = if back { iter.next_back() } else { iter.next() }?;
        Some(row.map(|(key, value)| (brief(key), brief(value))))
    })
}

pub(super) fn versions<'a>(
    what: String,
    mut iter: Versions,
    expected: impl Iterator<Item = &'a State>,
    rng: &mut Rng,
) -> IterCheck {
    let expected = expected.map(|state| comparable(state.info())).collect();
    from_both_ends(what, expected, rng, move |back, _| {
        Some(if back { iter.next_back() } else { iter.next() }?.map(comparable))
    })
}

pub(super) fn history(
    what: String,
    actual: History,
    expected: Vec<(Version, Option<Bytes>)>,
) -> IterCheck {
    let expected = expected.into_iter().map(|(version, value)| (version, value.map(Brief)));
    let actual = actual.map(|item| item.map(|(version, value)| (version, value.map(brief))));
    from_the_front(what, expected.collect(), actual)
}

pub(super) fn diff(actual: Diff, from: &State, to: &State) -> IterCheck {
    let expected = |((space, key), old, new): (FullKey, Option<Bytes>, Option<Bytes>)| {
        (space.to_string(), Brief(key), old.map(Brief), new.map(Brief))
    };
    let actual = actual.map(|change| {
        change.map(|c| (c.keyspace.to_string(), brief(c.key), c.old.map(brief), c.new.map(brief)))
    });
    let what = format!("the diff from {} to {}", from.version, to.version);
    from_the_front(what, from.diff(to).into_iter().map(expected).collect(), actual)
}

/// Seeks and reads a few times, and then reads the whole value.
pub(super) fn value(what: String, mut reader: ValueReader, expected: Bytes) -> IterCheck {
    let len = expected.len();
    assert_eq!(reader.len(), len as u64, "{what}");
    let mut seeks = (0..4).rev();
    Box::new(move |rng| {
        let Some(left) = seeks.next() else { return false };
        let (at, want) =
            if left == 0 { (0, len + 1) } else { (rng.usize(..len + 3), rng.usize(..=len)) };
        let to = match rng.u8(..3) {
            0 => SeekFrom::Start(at as u64),
            1 => SeekFrom::End(at as i64 - len as i64),
            _ => SeekFrom::Current(at as i64 - reader.stream_position().unwrap() as i64),
        };
        assert_eq!(reader.seek(to).unwrap(), at as u64, "{what}: {to:?}");
        let mut got = Vec::new();
        reader.by_ref().take(want as u64).read_to_end(&mut got).unwrap();
        assert_eq!(
            brief(got),
            brief(&expected[at.min(len)..(at + want).min(len)]),
            "{what} at {at}"
        );
        true
    })
}
