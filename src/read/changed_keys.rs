//! The keys that two states have written since their last common version.

use super::view::View;
use crate::error::Result;
use crate::span::KeySpan;
use crate::table::{CommitMeta, Direction, KeyTable, Merge, SeqRange};

/// An index is walked, rather than its update files, if this share of it is wanted.
const INDEX_SHARE: u64 = 8;
/// No more rows than this are put into memtables in the place of one index, and no more update
/// files that are not small are opened.
const MAX_ROWS: u64 = 1 << 19;
const MAX_UPDATES: u64 = 4096;

#[derive(Debug)]
pub(super) struct ChangedKeys {
    merge: Merge,
    seq_ranges: Vec<SeqRange>,
}

impl ChangedKeys {
    /// `None` if the two have no common version from which both still have every change.
    pub fn between(views: &[View; 2]) -> Result<Option<Self>> {
        let ends = [views[0].meta()?, views[1].meta()?];
        let Some(common) = common_ordinal(views, ends[0].ordinal().min(ends[1].ordinal()))? else {
            return Ok(None);
        };
        let mut inputs = Vec::new();
        for (view, end) in views.iter().zip(&ends) {
            add_inputs(view, &view.catalog.commit_with_ordinal(common)?, end, &mut inputs)?;
        }
        let (files, seq_ranges) = inputs.into_iter().unzip();
        Ok(Some(Self {
            merge: Merge::new(files, &KeySpan::users(), Direction::Forward)?,
            seq_ranges,
        }))
    }

    /// The next stored key.
    pub fn next(&mut self) -> Result<Option<&[u8]>> {
        let mut touched = false;
        while !touched {
            let more = self.merge.next(|input, cursor| {
                touched = touched || cursor.visible(self.seq_ranges[input])?.is_some();
                Ok(())
            })?;
            if !more {
                return Ok(None);
            }
        }
        Ok(Some(self.merge.key()))
    }
}

/// The last place up to `high` at which both histories have the same version.
fn common_ordinal([a, b]: &[View; 2], mut high: u64) -> Result<Option<u64>> {
    let agree = |ordinal| -> Result<bool> {
        Ok(a.catalog.commit_with_ordinal(ordinal)?.id == b.catalog.commit_with_ordinal(ordinal)?.id)
    };
    let mut low = a.catalog.base_upto().ordinal().max(b.catalog.base_upto().ordinal());
    if low > high || !agree(low)? {
        return Ok(None);
    }
    // Most often one of the two is an ancestor of the other.
    let mut middle = high;
    while low < high {
        if agree(middle)? {
            low = middle;
        } else {
            high = middle - 1;
        }
        middle = low + (high - low).div_ceil(2);
    }
    // All stores share the empty version, but their states can be far smaller than their histories.
    Ok((low > 0 || a.catalog.manifest.identity.seed == b.catalog.manifest.identity.seed)
        .then_some(low))
}

/// Adds the files that hold the keys of the versions after `common`, up to `end`.
fn add_inputs(
    view: &View,
    common: &CommitMeta,
    end: &CommitMeta,
    inputs: &mut Vec<(KeyTable, SeqRange)>,
) -> Result<()> {
    let catalog = &view.catalog;
    let mut before = common.position;
    for run in catalog.runs_upto(end.seq()).iter().filter(|run| run.last().seq > common.seq()) {
        let last = if run.last().seq < end.seq() { run.last() } else { end.position };
        let wanted = last.totals - before.totals;
        let seq_range = SeqRange { first: before.seq.next(), last: last.seq };
        let is_few = wanted.rows() < run.table().entries() / INDEX_SHARE
            && (wanted.versions <= MAX_UPDATES || wanted.rows() <= MAX_ROWS);
        if run.is_index() && is_few {
            inputs.extend(
                catalog.read_runs(seq_range)?.iter().map(|run| (run.table().clone(), seq_range)),
            );
        } else if wanted.versions > 0 {
            inputs.push((run.table().clone(), seq_range));
        }
        before = last;
    }
    Ok(())
}
