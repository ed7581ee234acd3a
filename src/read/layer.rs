//! A transaction's writes over its base, and point reads through a chain of those.

use std::hash::{BuildHasher, RandomState};
use std::sync::{Arc, Mutex, MutexGuard};

use super::point;
use super::stack::{Overlay, Stack};
use super::value::Value;
use super::view::View;
use crate::error::Result;
use crate::key::{MAX_KEY, with_stored};
use crate::overlay::{ReadLog, Writes};
use crate::slice::Slice;
use crate::sync::lock;
use crate::table::CommitMeta;
use crate::version::Version;

#[derive(Clone)]
pub(crate) struct Layer {
    pub writes: Writes,
    pub base: Underlay,
    /// Whether the writes stand for several versions.
    pub is_folded: bool,
}

#[derive(Clone)]
pub(crate) enum Underlay {
    Committed(View),
    /// With the id that its snapshot gave it.
    Pending(Arc<PendingState>, Version),
}

/// A transaction's state between two writes, which its clones and snapshots share.
///
/// Those begun on it read it through here. So once it is committed, its layer can be swapped for one
/// with the same rows that holds on to less, and an endless chain needs no endless memory.
pub(crate) struct PendingState {
    pub fingerprint: u128,
    /// `None` only while it is dropped.
    layer: Mutex<Option<Arc<Layer>>>,
    outcome: Mutex<Option<Outcome>>,
}

/// What a pending state became.
#[derive(Clone)]
pub(crate) struct Outcome {
    pub commit: CommitMeta,
    /// Whether it went on its own base, so that the two have the same rows.
    pub is_exact: bool,
    pub fold_budget: FoldBudget,
}

/// What a chain that has left the head's line may spend on catching up with it, in rows.
#[derive(Clone, Copy, Default)]
pub(crate) struct FoldBudget {
    /// What it has committed since it last caught up.
    pub earned: u64,
    /// What it must have earned before it tries again.
    pub needed: u64,
}

impl PendingState {
    pub fn new(layer: Layer) -> Self {
        // Each `RandomState` has new keys, and asks nothing of the operating system.
        let [high, low] = [RandomState::new(), RandomState::new()].map(|keys| keys.hash_one(()));
        let fingerprint = (u128::from(high) << 64 | u128::from(low)).max(1);
        Self { fingerprint, layer: Mutex::new(Some(Arc::new(layer))), outcome: Mutex::default() }
    }

    /// A commit of this state holds the lock throughout, so nobody who has seen its version misses it.
    pub fn outcome(&self) -> MutexGuard<'_, Option<Outcome>> {
        lock(&self.outcome)
    }

    /// The new layer must read as the old one does.
    pub fn replace_layer(&self, layer: Layer) {
        // Dropping it can take long, so readers do not wait for that.
        let old = lock(&self.layer).replace(Arc::new(layer));
        drop(old);
    }

    fn layer(&self) -> Arc<Layer> {
        lock(&self.layer).clone().expect("a state has its layer until it is dropped")
    }

    /// Takes out the state below, if nothing else holds that.
    fn unlink(&mut self) -> Option<Self> {
        let layer = lock(&self.layer).take()?;
        match Arc::into_inner(layer)?.base {
            Underlay::Pending(below, _) => Arc::into_inner(below),
            Underlay::Committed(_) => None,
        }
    }
}

/// A long chain would overflow the stack if each link dropped the next.
impl Drop for PendingState {
    fn drop(&mut self) {
        let mut next = self.unlink();
        while let Some(mut state) = next {
            next = state.unlink();
        }
    }
}

impl Layer {
    pub fn on(base: Underlay) -> Self {
        Self { writes: Writes::default(), base, is_folded: false }
    }

    /// This layer as the version `version`, with all that lies under it now.
    pub fn stack(&self, version: Version) -> Stack {
        self.base.stack_under(vec![self.overlay(version)])
    }

    /// Passes a key's value to `take`. Unless these writes answer, it is a read for `log`.
    #[inline]
    pub fn find<T>(
        &self,
        log: Option<&ReadLog>,
        prefix: &[u8],
        key: &[u8],
        take: impl FnOnce(Value) -> Result<T>,
    ) -> Result<Option<T>> {
        if key.len() > MAX_KEY {
            return Ok(None);
        }
        with_stored(prefix, key, |key| {
            if let Some(value) = self.writes.get(key) {
                return value.map(Value::pending).map(take).transpose();
            }
            log.inspect(|log| log.add_key(key));
            let (mut base, mut layer) = (&self.base, None);
            loop {
                match base {
                    Underlay::Committed(view) => {
                        let found = point::find_stored(&view.catalog, view.seq, key)?;
                        return found.map(|value| take(Value::stored(view, value))).transpose();
                    }
                    Underlay::Pending(state, _) => {
                        let next = state.layer();
                        let next: &Layer = layer.insert(next);
                        if let Some(value) = next.writes.get(key) {
                            return value.map(Value::pending).map(take).transpose();
                        }
                        base = &next.base;
                    }
                }
            }
        })
    }

    /// The values of several keys. Those that these writes do not answer are reads for `log`.
    pub fn get_many<K: AsRef<[u8]>>(
        &self,
        log: Option<&ReadLog>,
        prefix: &[u8],
        keys: &[K],
    ) -> Result<Vec<Option<Slice>>> {
        let base = self.base.stack();
        let (mut values, mut unanswered) = (vec![None; keys.len()], Vec::new());
        let keys = keys.iter().map(K::as_ref).enumerate();
        for (at, key) in keys.filter(|(_, key)| key.len() <= MAX_KEY) {
            with_stored(prefix, key, |stored| {
                let written = self.writes.get(stored).or_else(|| {
                    log.inspect(|log| log.add_key(stored));
                    base.written(0, stored)
                });
                match written {
                    Some(value) => values[at] = value.cloned(),
                    None => unanswered.push((at, key)),
                }
            });
        }
        let keys = unanswered.iter().map(|(_, key)| *key);
        let found = point::get_many(&base.root.catalog, base.root.seq, prefix, keys)?;
        unanswered.iter().zip(found).for_each(|((at, _), value)| values[*at] = value);
        Ok(values)
    }

    fn overlay(&self, version: Version) -> Overlay {
        Overlay { writes: self.writes.clone(), version, is_folded: self.is_folded }
    }
}

impl Underlay {
    pub fn version(&self) -> Version {
        match self {
            Self::Committed(view) => view.version,
            Self::Pending(_, version) => *version,
        }
    }

    /// All that it is made of now.
    pub fn stack(&self) -> Stack {
        self.stack_under(Vec::new())
    }

    fn stack_under(&self, mut overlays: Vec<Overlay>) -> Stack {
        let mut base = self.clone();
        loop {
            match base {
                Self::Committed(root) if overlays.is_empty() => return root.into(),
                Self::Committed(root) => return Stack { root, overlays: overlays.into() },
                Self::Pending(state, version) => {
                    let layer = state.layer();
                    overlays.push(layer.overlay(version));
                    base = layer.base.clone();
                }
            }
        }
    }
}
