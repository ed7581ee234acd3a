//! Stored keys: a keyspace's prefix followed by the user's key.
//!
//! The prefix is the keyspace's name with one added to each byte, then a zero. UTF-8 has no byte
//! above 0xF4, so stored keys sort by (keyspace, key), no prefix starts another, and the first
//! bytes 0xFE and 0xFF are free for the store's own rows.

use crate::error::{Error, Result};

/// The longest key or tag.
pub(crate) const MAX_KEY: usize = 65_535;
/// The longest keyspace name.
pub(crate) const MAX_KEYSPACE: usize = 255;
/// No stored key is longer: this leaves room for any prefix, and for a version row around its tag.
pub(crate) const MAX_STORED_KEY: usize = MAX_KEY + MAX_KEYSPACE + 1;
/// The prefix of the default keyspace.
pub(crate) const DEFAULT_PREFIX: &[u8] = &[0];
/// The keyspace that holds each typed table's record, under the table's name.
pub(crate) const RECORDS_KEYSPACE: &str = ".tables";
/// The first byte of a tag row. All users' keys sort below it.
pub(crate) const TAG_ROW: u8 = 0xFE;
/// The first byte of a version row.
pub(crate) const VERSION_ROW: u8 = 0xFF;

/// The prefix of the keyspace `name`.
pub(crate) fn keyspace_prefix(name: &str) -> Vec<u8> {
    name.bytes().map(|byte| byte + 1).chain([0]).collect()
}

/// Whether this is the prefix of [`RECORDS_KEYSPACE`].
#[inline]
pub(crate) fn is_records_prefix(prefix: &[u8]) -> bool {
    prefix.len() == RECORDS_KEYSPACE.len() + 1
        && RECORDS_KEYSPACE.bytes().zip(prefix).all(|(byte, stored)| byte + 1 == *stored)
}

/// The part of a stored key that names its keyspace or its kind of row.
pub(crate) fn prefix_of(stored: &[u8]) -> &[u8] {
    match stored.first() {
        Some(&first) if first >= TAG_ROW => &stored[..1],
        _ => stored.iter().position(|&byte| byte == 0).map_or(stored, |end| &stored[..=end]),
    }
}

/// The keyspace name that `prefix` stands for.
pub(crate) fn keyspace_name(prefix: &[u8]) -> String {
    let name: Vec<u8> = prefix.iter().filter_map(|byte| byte.checked_sub(1)).collect();
    String::from_utf8_lossy(&name).into_owned()
}

/// A stored key as it appears in messages.
pub(crate) fn describe(stored: &[u8]) -> String {
    let prefix = prefix_of(stored);
    let key = stored[prefix.len()..].escape_ascii();
    match prefix {
        [] | [0] => format!("key \"{key}\""),
        [TAG_ROW] => format!("tag \"{key}\""),
        [VERSION_ROW] => "a version row".to_owned(),
        _ => format!("key \"{key}\" in keyspace {:?}", keyspace_name(prefix)),
    }
}

/// An input that is longer than its limit.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Oversized {
    what: &'static str,
    size: usize,
    limit: usize,
}

#[inline]
pub(crate) fn check_size(what: &'static str, size: usize, limit: usize) -> Result<(), Oversized> {
    if size > limit { Err(Oversized { what, size, limit }) } else { Ok(()) }
}

impl Oversized {
    pub fn error(self) -> Error {
        Error::TooLarge { what: self.what, size: self.size as u64, limit: self.limit as u64 }
    }
}

/// The first eight bytes as a number that sorts as they do, padded with zeros.
#[inline]
pub(crate) fn abbreviate(bytes: &[u8]) -> u64 {
    match bytes.first_chunk() {
        Some(word) => u64::from_be_bytes(*word),
        None => bytes.iter().zip((0..8).rev()).map(|(&b, at)| u64::from(b) << (8 * at)).sum(),
    }
}

/// How many leading bytes the two share.
pub(crate) fn shared_len(a: &[u8], b: &[u8]) -> usize {
    a.iter().zip(b).take_while(|(a, b)| a == b).count()
}

/// What follows `prefix` in `key`, if it starts so. For short keys this beats a call to `memcmp`.
#[inline(always)]
pub(crate) fn after<'a>(prefix: &[u8], key: &'a [u8]) -> Option<&'a [u8]> {
    let (start, rest) = key.split_at_checked(prefix.len())?;
    let equal = match (prefix.last_chunk::<8>(), start.last_chunk::<8>()) {
        (Some(a), Some(b)) => {
            a == b
                && prefix
                    .as_chunks::<8>()
                    .0
                    .iter()
                    .zip(start.as_chunks::<8>().0)
                    .all(|(a, b)| a == b)
        }
        _ => prefix.iter().zip(start).all(|(a, b)| a == b),
    };
    equal.then_some(rest)
}

/// Calls `f` with the stored form of `key`, which for short keys needs no allocation.
#[inline]
pub(crate) fn with_stored<T>(prefix: &[u8], key: &[u8], f: impl FnOnce(&[u8]) -> T) -> T {
    let mut stack = [0; 128];
    let heap: Vec<u8>;
    let stored = if let Some(stored) = stack.get_mut(..prefix.len() + key.len()) {
        stored[..prefix.len()].copy_from_slice(prefix);
        stored[prefix.len()..].copy_from_slice(key);
        &*stored
    } else {
        heap = [prefix, key].concat();
        &heap
    };
    f(stored)
}
