//! A committed version with the writes of transactions over it, fixed for the length of one read.

use std::sync::Arc;

use super::point::find_stored;
use super::value::Value;
use super::view::View;
use crate::error::Result;
use crate::overlay::Writes;
use crate::slice::Slice;
use crate::table::SeqNo;
use crate::version::Version;

#[derive(Clone)]
pub(crate) struct Stack {
    pub root: View,
    /// Newest first. A committed snapshot has none.
    pub overlays: Arc<[Overlay]>,
}

/// The writes that make one pending version.
pub(crate) struct Overlay {
    pub writes: Writes,
    pub version: Version,
    /// Whether it stands for several versions, so that no history is known below it.
    pub is_folded: bool,
}

impl From<View> for Stack {
    fn from(root: View) -> Self {
        Self { root, overlays: Arc::default() }
    }
}

impl Stack {
    /// The value of a stored key, leaving out the newest `depth` overlays.
    #[inline]
    pub(super) fn find(&self, depth: usize, key: &[u8]) -> Result<Option<Value<'_>>> {
        if let Some(value) = self.written(depth, key) {
            return Ok(value.map(Value::pending));
        }
        let found = find_stored(&self.root.catalog, self.root.seq, key)?;
        Ok(found.map(|value| Value::stored(&self.root, value)))
    }

    /// What the overlays from `depth` on leave at a key, or `None` if they do not touch it.
    #[inline]
    pub(super) fn written(&self, depth: usize, key: &[u8]) -> Option<Option<&Slice>> {
        self.overlays[depth..].iter().find_map(|overlay| overlay.writes.get(key))
    }

    /// How many operations went into the overlays.
    pub fn operations(&self) -> u64 {
        self.overlays.iter().map(|overlay| overlay.writes.operations()).sum()
    }
}

/// The part of a key's history that lies in the overlays.
pub(super) struct OverlayHistory {
    stack: Stack,
    /// The next overlay to look at.
    depth: usize,
}

impl OverlayHistory {
    pub fn new(stack: Stack) -> Self {
        Self { stack, depth: 0 }
    }

    /// The next put or delete of `key`, newest first.
    pub fn next(&mut self, key: &[u8]) -> Result<Option<(Version, Option<Slice>)>> {
        while let Some(overlay) = self.stack.overlays.get(self.depth) {
            self.depth += 1;
            let is_first =
                self.depth == self.stack.overlays.len() && self.stack.root.seq == SeqNo::EMPTY;
            // As for the oldest kept version, which a first version with the id 0 becomes.
            if overlay.is_folded || is_first && overlay.version == 0 {
                let value = self.stack.find(self.depth - 1, key)?.map(|value| value.read());
                return Ok(value.transpose()?.map(|value| (overlay.version, Some(value))));
            }
            if let Some(value) = overlay.writes.point(key) {
                return Ok(Some((overlay.version, value.cloned())));
            }
            // A range delete writes a tombstone only for the keys that it finds.
            if overlay.writes.range_over(key).is_some()
                && self.stack.find(self.depth, key)?.is_some()
            {
                return Ok(Some((overlay.version, None)));
            }
        }
        Ok(None)
    }

    /// Whether the history goes on in the committed version.
    pub fn reaches_root(&self) -> bool {
        self.stack.overlays.last().is_none_or(|overlay| !overlay.is_folded)
    }
}
