//! Iterators over the rows and the keys of a range.

use std::borrow::Cow;
use std::fmt;
use std::iter::FusedIterator;
use std::sync::Arc;

use super::scan::Scan;
use super::view::View;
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

/// The rows of a range, in key order, from either end. It ends after an error.
pub struct Iter {
    ends: DoubleEndedScan,
    /// The last row's value if it had to be copied, or its file if that had to be opened.
    buf: Vec<u8>,
    source: Option<Arc<FileReader>>,
}

impl Iter {
    pub(super) fn new(view: View, span: KeySpan, prefix_len: usize) -> Self {
        let ends = DoubleEndedScan {
            view,
            span,
            prefix_len,
            reads_values: true,
            scans: [None, None],
            done: false,
        };
        Self { ends, buf: Vec::new(), source: None }
    }

    /// The keys of the remaining rows. No value is read.
    pub fn keys(self) -> Keys {
        Keys(DoubleEndedScan { reads_values: false, ..self.ends })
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
        self.ends.next(Direction::Forward, |key, scan| {
            let stored = scan.value()?;
            let source = match stored.source {
                Cow::Borrowed(source) => source,
                Cow::Owned(source) => self.source.insert(source),
            };
            Ok((key, value::lend(source, &stored.entry, &mut self.buf)?))
        })
    }

    fn next_owned(&mut self, direction: Direction) -> Option<Result<(Slice, Slice)>> {
        self.ends.next(direction, |key, scan| Ok((key.into(), scan.value()?.read()?)))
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
        f.debug_tuple("Iter").field(&self.ends.view).finish()
    }
}

/// The keys of a range, in order, from either end. It ends after an error.
pub struct Keys(DoubleEndedScan);

impl Keys {
    /// Counts the remaining keys, and copies none.
    pub(super) fn count_rest(mut self) -> Result<u64> {
        let mut count = 0;
        while self.0.next(Direction::Forward, |_, _| Ok(())).transpose()?.is_some() {
            count += 1;
        }
        Ok(count)
    }
}

impl Iterator for Keys {
    type Item = Result<Slice>;

    fn next(&mut self) -> Option<Self::Item> {
        self.0.next(Direction::Forward, |key, _| Ok(key.into()))
    }

    fn last(mut self) -> Option<Self::Item> {
        self.next_back()
    }
}

impl DoubleEndedIterator for Keys {
    fn next_back(&mut self) -> Option<Self::Item> {
        self.0.next(Direction::Backward, |key, _| Ok(key.into()))
    }
}

impl FusedIterator for Keys {}

impl fmt::Debug for Keys {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Keys").field(&self.0.view).finish()
    }
}
