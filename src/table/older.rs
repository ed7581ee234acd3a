//! The keys that are alive beneath a file, which decide whether its tombstones cover them all.

use std::fmt;

use super::cursor::Direction;
use super::key_table::KeyTable;
use super::lifespan::BLOCK_ROWS;
use super::live::{LiveMerge, Visited};
use super::seq::SeqRange;
use crate::error::BoxedResult;
use crate::span::KeySpan;

/// A question about one block is given up after this many keys, so that a merge's cost follows
/// its own rows.
const MOST_STEPS: usize = 16 * BLOCK_ROWS;

/// The older tables for the keys from some key up to `end`, newest first.
pub(crate) struct OlderTables {
    pub tables: Vec<KeyTable>,
    pub seq_ranges: Vec<SeqRange>,
    pub end: Vec<u8>,
}

type TablesAt = dyn Fn(&[u8]) -> BoxedResult<OlderTables> + Send + Sync;

/// It opens nothing until it is asked, which only a block of tombstones does.
pub(crate) struct OlderKeys {
    tables_at: Box<TablesAt>,
    /// A walk, and the end of the keys that its tables can hold.
    walk: Option<(LiveMerge, Vec<u8>)>,
}

impl OlderKeys {
    pub fn new(
        tables_at: impl Fn(&[u8]) -> BoxedResult<OlderTables> + Send + Sync + 'static,
    ) -> Self {
        Self { tables_at: Box::new(tables_at), walk: None }
    }

    /// Whether a block's `keys` are the only ones alive from its last key back to `previous`, the
    /// key before it in its file. There is no answer if that takes long, or a file is damaged.
    /// Blocks must be asked about in ascending order.
    pub(super) fn are_among(&mut self, previous: Option<&[u8]>, keys: &[&[u8]]) -> Option<bool> {
        let above = |key: &[u8]| [key, &[0]].concat();
        let start = previous.map_or(keys.first()?.to_vec(), above);
        let answer = self.search(KeySpan { start, end: above(keys.last()?) }, keys);
        answer.inspect_err(|_| self.walk = None).ok()?
    }

    fn search(&mut self, mut rest: KeySpan, mut keys: &[&[u8]]) -> BoxedResult<Option<bool>> {
        let mut steps = 0;
        while !rest.is_empty() {
            let (walk, end) = match &mut self.walk {
                Some(walk) if rest.start < walk.1 => walk,
                other => {
                    let OlderTables { tables, seq_ranges, end } = (self.tables_at)(&rest.start)?;
                    let walk = LiveMerge::new(tables, seq_ranges, &rest, Direction::Forward)?;
                    other.insert((walk, end))
                }
            };
            let span = KeySpan { start: rest.start, end: (&*end).min(&rest.end).clone() };
            walk.enter(&span)?;
            loop {
                steps += 1;
                match walk.step()? {
                    _ if steps > MOST_STEPS => return Ok(None),
                    Visited::End => break,
                    Visited::Dead => {}
                    Visited::Live(..) => match keys.iter().position(|key| *key == walk.key()) {
                        Some(found) => keys = &keys[found + 1..],
                        None => return Ok(Some(false)),
                    },
                }
            }
            rest.start = span.end;
        }
        Ok(Some(true))
    }
}

impl fmt::Debug for OlderKeys {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("OlderKeys").finish_non_exhaustive()
    }
}
