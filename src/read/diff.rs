//! The differences between two states.

use std::fmt;
use std::iter::FusedIterator;
use std::sync::Arc;

use super::changed_keys::ChangedKeys;
use super::point::find_stored;
use super::reader::ValueReader;
use super::scan::Scan;
use super::view::{ValueRef, View};
use crate::error::Result;
use crate::key::{keyspace_name, prefix_of};
use crate::slice::Slice;
use crate::span::KeySpan;
use crate::table::{CHUNK, Direction};

/// A key whose value differs between two states.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Change {
    /// The key's keyspace, which is `""` for the default one.
    pub keyspace: Arc<str>,
    /// The key.
    pub key: Slice,
    /// Its value in the first state.
    pub old: Option<Slice>,
    /// Its value in the second state.
    pub new: Option<Slice>,
}

/// The changes between two snapshots, by keyspace and key. It ends after an error.
pub struct Diff {
    views: [View; 2],
    walk: Walk,
    keyspace: LastKeyspace,
}

enum Walk {
    NotStarted,
    ChangedKeys(ChangedKeys),
    /// Both states whole, each standing on its next row.
    Whole(Box<[Scan; 2]>),
    Done,
}

/// The last change's keyspace, whose name the next change can most often share.
#[derive(Default)]
struct LastKeyspace {
    prefix: Vec<u8>,
    name: Arc<str>,
}

impl Diff {
    pub(super) fn new(views: [View; 2]) -> Self {
        Self { views, walk: Walk::NotStarted, keyspace: LastKeyspace::default() }
    }

    fn start(&self) -> Result<Walk> {
        self.views.iter().try_for_each(|view| view.catalog.check_open())?;
        if let Some(touched) = ChangedKeys::between(&self.views)? {
            return Ok(Walk::ChangedKeys(touched));
        }
        let mut scans = self
            .views
            .clone()
            .map(|view| Scan::new(view, KeySpan::users(), Direction::Forward, true));
        scans.iter_mut().try_for_each(|scan| scan.advance().map(drop))?;
        Ok(Walk::Whole(Box::new(scans)))
    }

    fn step(&mut self) -> Result<Option<Change>> {
        loop {
            let change = match &mut self.walk {
                Walk::NotStarted => {
                    self.walk = self.start()?;
                    continue;
                }
                Walk::ChangedKeys(touched) => {
                    let Some(key) = touched.next()? else { return Ok(None) };
                    let [old, new] =
                        self.views.each_ref().map(|view| find_stored(&view.catalog, view.seq, key));
                    self.keyspace.change(&self.views, key, [old?, new?])?
                }
                Walk::Whole(scans) => {
                    let Some(key) = scans.iter().filter_map(Scan::key).min() else {
                        return Ok(None);
                    };
                    let has_key = scans.each_ref().map(|scan| scan.key() == Some(key));
                    let [old, new] =
                        [0, 1].map(|side| has_key[side].then(|| scans[side].value()).transpose());
                    let change = self.keyspace.change(&self.views, key, [old?, new?])?;
                    for (scan, _) in scans.iter_mut().zip(has_key).filter(|(_, has_key)| *has_key) {
                        scan.advance()?;
                    }
                    change
                }
                Walk::Done => return Ok(None),
            };
            if change.is_some() {
                return Ok(change);
            }
        }
    }
}

impl LastKeyspace {
    /// The change of a stored key, unless its two values are equal.
    fn change(
        &mut self,
        views: &[View; 2],
        key: &[u8],
        values: [Option<ValueRef>; 2],
    ) -> Result<Option<Change>> {
        // Equal values are never returned, so large ones need not fit in memory.
        if let [Some(old), Some(new)] = &values
            && old.entry.stored_len().max(new.entry.stored_len()) > CHUNK as u64
            && ValueReader::new(&views[0], old)?.equals(ValueReader::new(&views[1], new)?)?
        {
            return Ok(None);
        }
        let [old, new] = values.map(|value| value.map(|stored| stored.read()).transpose());
        let (old, new, prefix) = (old?, new?, prefix_of(key));
        if old == new {
            return Ok(None);
        }
        if prefix != self.prefix {
            *self = Self { prefix: prefix.to_vec(), name: keyspace_name(prefix).into() };
        }
        Ok(Some(Change {
            keyspace: Arc::clone(&self.name),
            key: key[prefix.len()..].into(),
            old,
            new,
        }))
    }
}

impl Iterator for Diff {
    type Item = Result<Change>;

    fn next(&mut self) -> Option<Self::Item> {
        let step = self.step().transpose();
        if !matches!(step, Some(Ok(_))) {
            self.walk = Walk::Done;
        }
        step
    }
}

impl FusedIterator for Diff {}

impl fmt::Debug for Diff {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Diff").field("from", &self.views[0]).field("to", &self.views[1]).finish()
    }
}
