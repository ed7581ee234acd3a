//! The live keys of a span in one direction, in a version with overlays.

use std::cmp::Ordering;

use super::scan::Scan;
use super::stack::Stack;
use super::value::Value;
use super::view::ValueRef;
use crate::error::BoxedResult;
use crate::overlay::PointCursor;
use crate::slice::Slice;
use crate::span::KeySpan;
use crate::table::Direction;

/// Merges one source for each overlay, by its depth, with the scan of the root as the deepest.
pub(super) struct StackScan {
    stack: Stack,
    span: KeySpan,
    direction: Direction,
    prefetches: bool,
    cursors: Vec<PointCursor>,
    root: Scan,
    is_started: bool,
    /// The sources that stand on the current key, newest first.
    current: Vec<usize>,
}

impl StackScan {
    /// A scan before its first row. `prefetches` says whether the values will be read.
    pub fn new(stack: Stack, span: KeySpan, direction: Direction, prefetches: bool) -> Self {
        let from = if direction == Direction::Forward { &span.start } else { &span.end };
        let cursors = stack.overlays.iter().map(|overlay| overlay.writes.seek(from, direction));
        Self {
            cursors: cursors.collect(),
            root: Scan::new(stack.root.clone(), span.clone(), direction, prefetches),
            stack,
            span,
            direction,
            prefetches,
            is_started: false,
            current: Vec::new(),
        }
    }

    /// Moves to the next row, and returns whether there is one.
    #[inline]
    pub fn advance(&mut self) -> BoxedResult<bool> {
        if !std::mem::replace(&mut self.is_started, true) {
            self.start_root(&self.span.clone())?;
        } else if self.cursors.is_empty() {
            self.root.advance()?;
        }
        if self.cursors.is_empty() { Ok(self.root.key().is_some()) } else { self.merge() }
    }

    /// The stored key of the row that the scan stands on.
    #[inline]
    pub fn key(&self) -> Option<&[u8]> {
        if self.cursors.is_empty() { self.root.key() } else { self.key_of(*self.current.first()?) }
    }

    /// The value of that row, which must exist.
    #[inline]
    pub fn value(&self) -> BoxedResult<Value<'_>> {
        Ok(match self.pending_value() {
            Some(value) => Value::pending(value),
            None => Value::stored(&self.stack.root, self.stored_value()?),
        })
    }

    /// That value, if it lies in an overlay.
    #[inline]
    pub fn pending_value(&self) -> Option<&Slice> {
        self.cursors.get(*self.current.first()?)?.entry()?.1.as_ref()
    }

    /// That value, which must lie in a file.
    #[inline]
    pub fn stored_value(&self) -> BoxedResult<ValueRef<'_>> {
        self.root.value()
    }

    fn merge(&mut self) -> BoxedResult<bool> {
        loop {
            while let Some(source) = self.current.pop() {
                match self.cursors.get_mut(source) {
                    Some(cursor) => cursor.step(),
                    None => _ = self.root.advance()?,
                }
            }
            self.find_nearest();
            let Some((&newest, key)) = self.current.first().zip(self.key()) else {
                return Ok(false);
            };
            let mut newer = self.stack.overlays[..newest].iter().enumerate();
            let hidden = newer.find_map(|(depth, overlay)| {
                overlay.writes.range_over(key).map(|(start, end)| (depth, start, end))
            });
            if let Some((depth, start, end)) = hidden {
                let edge = if self.direction == Direction::Forward { end } else { start };
                self.skip_below(depth, &edge.clone())?;
            } else if newest == self.cursors.len() || self.pending_value().is_some() {
                return Ok(true);
            }
        }
    }

    /// Makes `current` the sources with the nearest key, unless that lies past the span.
    fn find_nearest(&mut self) {
        let forward = self.direction == Direction::Forward;
        let (mut current, mut nearest) = (std::mem::take(&mut self.current), None::<&[u8]>);
        for source in 0..=self.cursors.len() {
            let Some(key) = self.key_of(source) else { continue };
            let order = nearest.map(|other| if forward { key.cmp(other) } else { other.cmp(key) });
            if order.is_none_or(Ordering::is_lt) {
                nearest = Some(key);
                current.clear();
            }
            if order.is_none_or(Ordering::is_le) {
                current.push(source);
            }
        }
        // The root's scan ends with the span by itself.
        if current.last() != Some(&self.cursors.len())
            && nearest.is_some_and(|key| !self.span.contains(key))
        {
            current.clear();
        }
        self.current = current;
    }

    #[inline]
    fn key_of(&self, source: usize) -> Option<&[u8]> {
        match self.cursors.get(source) {
            Some(cursor) => cursor.entry().map(|(key, _)| &key[..]),
            None => self.root.key(),
        }
    }

    /// Moves the sources under the overlay at `depth` to the far edge of a range that it deletes.
    fn skip_below(&mut self, depth: usize, edge: &[u8]) -> BoxedResult<()> {
        self.current.clear();
        let forward = self.direction == Direction::Forward;
        // One that is past the edge may have skipped a newer range, and must not come back.
        let is_short = |key: &[u8]| (key < edge) == forward;
        for cursor in &mut self.cursors[depth + 1..] {
            if cursor.entry().is_some_and(|(key, _)| is_short(key)) {
                cursor.seek(edge);
            }
        }
        if self.root.key().is_some_and(is_short) {
            let mut rest = self.span.clone();
            *(if forward { &mut rest.start } else { &mut rest.end }) = edge.to_vec();
            self.root =
                Scan::new(self.stack.root.clone(), rest.clone(), self.direction, self.prefetches);
            self.start_root(&rest)?;
        }
        Ok(())
    }

    fn start_root(&mut self, span: &KeySpan) -> BoxedResult<()> {
        self.root.advance()?;
        // A seek that lands too early would have those who seek past keys start over for ever.
        match self.root.key() {
            Some(key) if !span.contains(key) => Err(self.root.out_of_order()),
            _ => Ok(()),
        }
    }
}
