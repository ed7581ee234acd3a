//! Ranges of typed keys.

use std::ops::{
    Bound, Range, RangeBounds, RangeFrom, RangeFull, RangeInclusive, RangeTo, RangeToInclusive,
};

use super::lookup::{AsKey, key_bytes};

/// A range of keys of type `K`: `..`, any `std` range, or a pair of [`Bound`]s.
///
/// Its ends can be in any form that [`AsKey`] allows, as in `1..5`, `"a"..="c"` or `&from..&to`. An
/// inverted range is empty. This trait is sealed.
pub trait TableRange<K>: Sealed<K> {}

pub trait Sealed<K> {
    /// The same range over encoded keys. Not part of the API.
    #[doc(hidden)]
    fn encode_bounds(&self) -> (Bound<Vec<u8>>, Bound<Vec<u8>>);
}

impl<K> TableRange<K> for RangeFull {}

impl<K> Sealed<K> for RangeFull {
    fn encode_bounds(&self) -> (Bound<Vec<u8>>, Bound<Vec<u8>>) {
        (Bound::Unbounded, Bound::Unbounded)
    }
}

macro_rules! ranges {
    ($($range:ty),*) => {$(
        impl<K, Q: AsKey<K>> TableRange<K> for $range {}

        impl<K, Q: AsKey<K>> Sealed<K> for $range {
            fn encode_bounds(&self) -> (Bound<Vec<u8>>, Bound<Vec<u8>>) {
                let encode = |bound: Bound<&Q>| bound.map(key_bytes);
                (encode(self.start_bound()), encode(self.end_bound()))
            }
        }
    )*};
}
ranges!(
    Range<Q>,
    RangeInclusive<Q>,
    RangeFrom<Q>,
    RangeTo<Q>,
    RangeToInclusive<Q>,
    (Bound<Q>, Bound<Q>)
);
