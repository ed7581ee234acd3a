//! The differences between two states.

use std::fmt;
use std::iter::FusedIterator;
use std::sync::Arc;

use super::pairs::Pairs;
use super::stack::Stack;
use super::value::Value;
use crate::error::Result;
use crate::key::{keyspace_name, prefix_of};
use crate::slice::Slice;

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
    sides: [Stack; 2],
    /// `None` before the first change is asked for, and at the end.
    pairs: Option<Box<Pairs>>,
    done: bool,
    keyspace: LastKeyspace,
}

/// The last change's keyspace, whose name the next change can most often share.
#[derive(Default)]
struct LastKeyspace {
    prefix: Vec<u8>,
    name: Arc<str>,
}

impl Diff {
    pub(super) fn new(sides: [Stack; 2]) -> Self {
        Self { sides, pairs: None, done: false, keyspace: LastKeyspace::default() }
    }

    fn step(&mut self) -> Result<Option<Change>> {
        let pairs = match &mut self.pairs {
            Some(pairs) => pairs,
            none => none.insert(Box::new(Pairs::all_that_can_differ(&self.sides)?)),
        };
        loop {
            match pairs.next(|key, values| self.keyspace.change(key, values))? {
                Some(None) => {}
                change => return Ok(change.flatten()),
            }
        }
    }
}

impl LastKeyspace {
    /// The change of a stored key, unless its two values are equal.
    fn change(&mut self, key: &[u8], values: [Option<Value>; 2]) -> Result<Option<Change>> {
        // Equal values are never returned, so large ones need not fit in memory.
        if values.iter().flatten().any(Value::is_large) && Value::are_equal(&values)? {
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
        if self.done {
            return None;
        }
        let step = self.step().transpose();
        if !matches!(step, Some(Ok(_))) {
            (self.pairs, self.done) = (None, true);
        }
        step
    }
}

impl FusedIterator for Diff {}

impl fmt::Debug for Diff {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let [from, to] = self.sides.each_ref().map(|side| &side.root);
        f.debug_struct("Diff").field("from", from).field("to", to).finish()
    }
}
