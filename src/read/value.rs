//! A value that has been found, in a file or among a transaction's writes.

use super::reader::ValueReader;
use super::view::{ValueRef, View};
use crate::error::Result;
use crate::slice::Slice;
use crate::table::CHUNK;

pub(crate) struct Value<'a>(Place<'a>);

enum Place<'a> {
    Stored(&'a View, ValueRef<'a>),
    Pending(&'a Slice),
}

impl<'a> Value<'a> {
    #[inline]
    pub(super) fn stored(view: &'a View, value: ValueRef<'a>) -> Self {
        Self(Place::Stored(view, value))
    }

    #[inline]
    pub(super) fn pending(value: &'a Slice) -> Self {
        Self(Place::Pending(value))
    }

    #[inline]
    pub fn read(&self) -> Result<Slice> {
        match &self.0 {
            Place::Stored(_, value) => value.read(),
            Place::Pending(value) => Ok(Slice::clone(value)),
        }
    }

    pub(super) fn reader(&self) -> Result<ValueReader> {
        match &self.0 {
            Place::Stored(view, value) => ValueReader::new(view, value),
            Place::Pending(value) => Ok(ValueReader::in_memory(Slice::clone(value))),
        }
    }

    /// The bytes that it takes where it lies, perhaps compressed.
    pub fn stored_len(&self) -> u64 {
        match &self.0 {
            Place::Stored(_, value) => value.entry.stored_len(),
            Place::Pending(value) => value.len() as u64,
        }
    }

    /// Whether it should be read in pieces.
    pub(super) fn is_large(&self) -> bool {
        self.stored_len() > CHUNK as u64
    }

    /// Whether both are absent, or have the same bytes. Large values need not fit in memory, and one
    /// that both share is not read.
    pub fn are_equal(values: &[Option<Self>; 2]) -> Result<bool> {
        let [Some(a), Some(b)] = values else { return Ok(values.iter().all(Option::is_none)) };
        if let (Place::Stored(_, a), Place::Stored(_, b)) = (&a.0, &b.0)
            && a.source.starts_with_same_byte(&b.source)
            && (a.entry.offset, a.entry.size) == (b.entry.offset, b.entry.size)
        {
            return Ok(true);
        }
        if a.is_large() || b.is_large() {
            return a.reader()?.equals(b.reader()?);
        }
        Ok(a.read()? == b.read()?)
    }
}
