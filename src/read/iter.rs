//! Iterators over the rows and the keys of a range.

use std::borrow::Cow;
use std::fmt;
use std::iter::FusedIterator;

use super::pending_rows::PendingRows;
use super::scan::Scan;
use super::source::Source;
use super::view::{ValueRef, View};
use crate::error::{BoxedResult, Error, Result};
use crate::fs::FileReader;
use crate::slice::Slice;
use crate::span::KeySpan;
use crate::table::{Direction, value};

/// A scan from each end of a span, which stop where they meet.
struct DoubleEndedScan {
    view: View,
    span: KeySpan,
    /// The length of the keyspace's prefix.
    prefix_len: usize,
    reads_values: bool,
    scans: [Option<Scan>; 2],
    done: bool,
}

impl DoubleEndedScan {
    /// Moves one end on, unless no row is left.
    #[inline]
    fn advance(&mut self, direction: Direction) -> Option<BoxedResult<()>> {
        if self.done {
            return None;
        }
        let [front, back] = &mut self.scans;
        let (scan, other) =
            if direction == Direction::Forward { (front, back) } else { (back, front) };
        let scan = scan.get_or_insert_with(|| {
            Scan::new(self.view.clone(), self.span.clone(), direction, self.reads_values)
        });
        match scan.advance() {
            Ok(true) if other.as_ref().is_none_or(|other| other.key() != scan.key()) => {
                Some(Ok(()))
            }
            ended => {
                self.done = true;
                ended.err().map(Err)
            }
        }
    }

    /// Moves one end on, and has `read` take what it needs from the key and the scan.
    #[inline]
    fn next<'a, T>(
        &'a mut self,
        direction: Direction,
        read: impl FnOnce(&'a [u8], &'a Scan) -> BoxedResult<T>,
    ) -> Option<Result<T>> {
        if let Err(error) = self.advance(direction)? {
            return Some(Err(error.into()));
        }
        let scan = self.scans[usize::from(direction == Direction::Backward)].as_ref()?;
        let row = read(scan.key()?.get(self.prefix_len..)?, scan);
        self.done = row.is_err();
        Some(row.map_err(Error::from))
    }
}

#[expect(clippy::large_enum_variant, reason = "a committed scan must not pay for an allocation")]
enum Rows {
    Committed(DoubleEndedScan),
    Pending(Box<PendingRows>),
}

impl Rows {
    #[inline]
    fn next_key<T>(
        &mut self,
        direction: Direction,
        take: impl FnOnce(&[u8]) -> T,
    ) -> Option<Result<T>> {
        match self {
            Self::Committed(ends) => ends.next(direction, |key, _| Ok(take(key))),
            Self::Pending(rows) => rows.next(direction, |key, _| Ok(take(key))),
        }
    }
}

impl fmt::Debug for Rows {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Committed(ends) => ends.view.fmt(f),
            Self::Pending(rows) => rows.fmt(f),
        }
    }
}

/// Holds the last row's value if it had to be copied, or its file if that had to be opened.
#[derive(Default)]
struct Lender {
    buf: Vec<u8>,
    source: Option<FileReader>,
}

impl Lender {
    #[inline(always)]
    fn lend<'a>(&'a mut self, stored: ValueRef<'a>) -> BoxedResult<&'a [u8]> {
        let source = match stored.source {
            Cow::Borrowed(source) => source,
            Cow::Owned(source) => self.source.insert(source),
        };
        value::lend(source, &stored.entry, &mut self.buf)
    }
}

/// The rows of a range, in key order, from either end. It ends after an error.
pub struct Iter {
    rows: Rows,
    lender: Lender,
}

impl Iter {
    pub(super) fn new(source: &Source, span: KeySpan, prefix_len: usize) -> Self {
        let rows = match source {
            Source::Committed(view) => Rows::Committed(DoubleEndedScan {
                view: view.clone(),
                span,
                prefix_len,
                reads_values: true,
                scans: [None, None],
                done: false,
            }),
            Source::Pending(view) => {
                Rows::Pending(Box::new(PendingRows::new(view, span, prefix_len)))
            }
        };
        Self { rows, lender: Lender::default() }
    }

    /// The keys of the remaining rows. No value is read.
    pub fn keys(mut self) -> Keys {
        match &mut self.rows {
            Rows::Committed(ends) => ends.reads_values = false,
            Rows::Pending(rows) => rows.reads_values = false,
        }
        Keys(self.rows)
    }

    /// Lends the next row, which is the fastest way to scan.
    ///
    /// ```
    /// # let dir = tempfile::tempdir()?;
    /// # let store = varvemap::Store::open(&dir)?;
    /// store.commit(varvemap::Batch::new().put("a", "xx").put("b", "yyy"))?;
    /// let (mut rows, mut bytes) = (store.snapshot().iter(), 0);
    /// while let Some(row) = rows.next_ref() {
    ///     let (_key, value) = row?;
    ///     bytes += value.len();
    /// }
    /// assert_eq!(bytes, 5);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    #[inline]
    pub fn next_ref(&mut self) -> Option<Result<(&[u8], &[u8])>> {
        let lender = &mut self.lender;
        match &mut self.rows {
            Rows::Committed(ends) => {
                ends.next(Direction::Forward, |key, scan| Ok((key, lender.lend(scan.value()?)?)))
            }
            Rows::Pending(rows) => {
                rows.next(Direction::Forward, |key, scan| match scan.pending_value() {
                    Some(value) => Ok((key, &value[..])),
                    None => Ok((key, lender.lend(scan.stored_value()?)?)),
                })
            }
        }
    }

    fn next_owned(&mut self, direction: Direction) -> Option<Result<(Slice, Slice)>> {
        match &mut self.rows {
            Rows::Committed(ends) => {
                ends.next(direction, |key, scan| Ok((key.into(), scan.value()?.read()?)))
            }
            Rows::Pending(rows) => {
                rows.next(direction, |key, scan| Ok((key.into(), scan.value()?.read()?)))
            }
        }
    }
}

impl Iterator for Iter {
    type Item = Result<(Slice, Slice)>;

    fn next(&mut self) -> Option<Self::Item> {
        self.next_owned(Direction::Forward)
    }

    fn last(mut self) -> Option<Self::Item> {
        self.next_back()
    }
}

impl DoubleEndedIterator for Iter {
    fn next_back(&mut self) -> Option<Self::Item> {
        self.next_owned(Direction::Backward)
    }
}

impl FusedIterator for Iter {}

impl fmt::Debug for Iter {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Iter").field(&self.rows).finish()
    }
}

/// The keys of a range, in order, from either end. It ends after an error.
pub struct Keys(Rows);

impl Keys {
    /// Counts the remaining keys, and copies none.
    pub(super) fn count_rest(mut self) -> Result<u64> {
        let mut count = 0;
        while self.0.next_key(Direction::Forward, |_| ()).transpose()?.is_some() {
            count += 1;
        }
        Ok(count)
    }
}

impl Iterator for Keys {
    type Item = Result<Slice>;

    fn next(&mut self) -> Option<Self::Item> {
        self.0.next_key(Direction::Forward, |key| key.into())
    }

    fn last(mut self) -> Option<Self::Item> {
        self.next_back()
    }
}

impl DoubleEndedIterator for Keys {
    fn next_back(&mut self) -> Option<Self::Item> {
        self.0.next_key(Direction::Backward, |key| key.into())
    }
}

impl FusedIterator for Keys {}

impl fmt::Debug for Keys {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Keys").field(&self.0).finish()
    }
}
