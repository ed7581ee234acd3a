//! The rows of a range in a pending state, from either end, and the record that they were read.

use std::fmt;
use std::sync::Weak;

use super::source::PendingView;
use super::stack::Stack;
use super::stack_scan::StackScan;
use crate::error::{BoxedResult, Error, Result};
use crate::overlay::{ReadLog, Stretch};
use crate::span::KeySpan;
use crate::table::Direction;

/// A scan from each end of a span, which stop where they meet.
pub(super) struct PendingRows {
    stack: Stack,
    span: KeySpan,
    /// The length of the keyspace's prefix.
    prefix_len: usize,
    pub reads_values: bool,
    log: Weak<ReadLog>,
    ends: [Option<End>; 2],
    done: bool,
}

struct End {
    scan: StackScan,
    stretch: Option<Stretch>,
}

impl PendingRows {
    pub fn new(view: &PendingView, span: KeySpan, prefix_len: usize) -> Self {
        let (stack, log) = (view.stack(), Weak::clone(&view.log));
        Self { stack, span, prefix_len, reads_values: true, log, ends: [None, None], done: false }
    }

    /// Moves one end on, and has `read` take what it needs from the key and the scan.
    #[inline(never)]
    pub fn next<'a, T>(
        &'a mut self,
        direction: Direction,
        read: impl FnOnce(&'a [u8], &'a StackScan) -> BoxedResult<T>,
    ) -> Option<Result<T>> {
        if self.done {
            return None;
        }
        let [front, back] = &mut self.ends;
        let (end, other) =
            if direction == Direction::Forward { (front, back) } else { (back, front) };
        let End { scan, stretch } = end.get_or_insert_with(|| End {
            scan: StackScan::new(
                self.stack.clone(),
                self.span.clone(),
                direction,
                self.reads_values,
            ),
            stretch: self.log.upgrade().map(|log| log.add_stretch(&self.span, direction)),
        });
        let advanced = scan.advance();
        let is_new = |key: &&[u8]| other.as_ref().is_none_or(|other| other.scan.key() != Some(key));
        let row = match advanced.map(|_| scan.key().filter(is_new)) {
            Ok(Some(key)) => {
                stretch.iter().for_each(|stretch| stretch.pass(key));
                Some(read(key.get(self.prefix_len..)?, scan))
            }
            ended => ended.err().map(Err),
        };
        // After an error the caller meets `None` too, and may take that for the end of the range.
        if !matches!(row, Some(Ok(_))) {
            self.done = true;
            stretch.iter().for_each(|stretch| stretch.pass_all(&self.span));
        }
        row.map(|row| row.map_err(Error::from))
    }
}

impl fmt::Debug for PendingRows {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "pending writes over {:?}", self.stack.root)
    }
}
