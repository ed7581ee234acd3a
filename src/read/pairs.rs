//! The values of the same keys in two states, side by side.

use std::iter::Peekable;
use std::vec::IntoIter;

use super::changed_keys::ChangedKeys;
use super::stack::Stack;
use super::stack_scan::StackScan;
use super::value::Value;
use crate::error::Result;
use crate::overlay::KeySet;
use crate::slice::Slice;
use crate::span::KeySpan;
use crate::table::Direction;

/// Visits a set of keys in order, each once. Single keys are looked up, and spans are scanned.
pub(crate) struct Pairs {
    sides: [Stack; 2],
    /// More single keys, with the next of them, until they end.
    changed: Option<(ChangedKeys, Vec<u8>)>,
    keys: Peekable<IntoIter<Slice>>,
    spans: Peekable<IntoIter<KeySpan>>,
    /// Both sides of the span that is under way, each on its next row.
    scans: Option<Box<[StackScan; 2]>>,
}

impl Pairs {
    /// Visits these keys, which must be normalized.
    pub fn of(sides: [Stack; 2], set: KeySet) -> Self {
        let (keys, spans) = (set.keys.into_iter().peekable(), set.spans.into_iter().peekable());
        Self { sides, changed: None, keys, spans, scans: None }
    }

    /// Visits the keys that either side has written since their last common version, if they have one.
    pub fn written(sides: &[Stack; 2]) -> Result<Option<Self>> {
        let roots = sides.each_ref().map(|side| side.root.clone());
        roots.iter().try_for_each(|root| root.catalog.check_open())?;
        let Some(changed) = ChangedKeys::between(&roots)? else { return Ok(None) };
        // The same writes over both roots make no difference of their own.
        let [a, b] = sides.each_ref().map(|side| side.overlays.iter().rev());
        let shared = a.zip(b).take_while(|(a, b)| a.writes.is_same(&b.writes)).count();
        let mut set = KeySet::default();
        for overlay in sides.iter().flat_map(|side| side.overlays.iter().rev().skip(shared)) {
            overlay.writes.for_each_point(|key, _| set.keys.push(key.clone()));
            set.spans.extend(overlay.writes.ranges());
        }
        set.normalize();
        let mut pairs =
            Self { changed: Some((changed, Vec::new())), ..Self::of(sides.clone(), set) };
        pairs.step_changed()?;
        Ok(Some(pairs))
    }

    /// Visits every key whose values can differ.
    pub fn all_that_can_differ(sides: &[Stack; 2]) -> Result<Self> {
        Ok(Self::written(sides)?.unwrap_or_else(|| {
            let mut everything = KeySet::default();
            everything.spans.push(KeySpan::users());
            Self::of(sides.clone(), everything)
        }))
    }

    /// Passes the next key and its two values to `visit`, unless no key is left.
    pub fn next<T>(
        &mut self,
        visit: impl FnOnce(&[u8], [Option<Value>; 2]) -> Result<T>,
    ) -> Result<Option<T>> {
        loop {
            if let Some(scans) = &mut self.scans
                && let Some(key) = scans.iter().filter_map(StackScan::key).min()
            {
                let has_key = scans.each_ref().map(|scan| scan.key() == Some(key));
                let [a, b] = [0, 1].map(|at| has_key[at].then(|| scans[at].value()).transpose());
                let visited = visit(key, [a?, b?])?;
                for (scan, _) in scans.iter_mut().zip(has_key).filter(|(_, has_key)| *has_key) {
                    scan.advance()?;
                }
                return Ok(Some(visited));
            }
            self.scans = None;
            let changed = self.changed.as_ref().map(|(_, key)| &key[..]);
            let listed = self.keys.peek().map(|key| &key[..]);
            let single = changed.into_iter().chain(listed).min();
            let comes_first = |span: &KeySpan| single.is_none_or(|key| &span.start[..] <= key);
            if let Some(span) = self.spans.next_if(comes_first) {
                self.start_span(&span)?;
                continue;
            }
            let Some(key) = single else { return Ok(None) };
            let [a, b] = self.sides.each_ref().map(|side| side.find(0, key));
            let visited = visit(key, [a?, b?])?;
            let (was_changed, was_listed) = (changed == single, listed == single);
            self.keys.next_if(|_| was_listed);
            if was_changed {
                self.step_changed()?;
            }
            return Ok(Some(visited));
        }
    }

    fn start_span(&mut self, span: &KeySpan) -> Result<()> {
        while self.keys.next_if(|key| span.contains(key)).is_some() {}
        while self.changed.as_ref().is_some_and(|(_, key)| span.contains(key)) {
            self.step_changed()?;
        }
        let scan = |side| StackScan::new(side, span.clone(), Direction::Forward, true);
        let scans = self.scans.insert(Box::new(self.sides.clone().map(scan)));
        Ok(scans.iter_mut().try_for_each(|scan| scan.advance().map(drop))?)
    }

    fn step_changed(&mut self) -> Result<()> {
        if let Some((changed, key)) = &mut self.changed {
            match changed.next()? {
                Some(next) => next.clone_into(key),
                None => self.changed = None,
            }
        }
        Ok(())
    }
}
