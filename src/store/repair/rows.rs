//! The rows that one file had: from the file itself, from an index, or as the hashes that are left.

use super::remains::Remains;
use crate::error::Result;
use crate::span::Span;
use crate::table::{DataFile, Entry, FileNo, Salvaged, Scratch, Window};

/// What a walk over a file's rows met.
#[derive(Debug, Default)]
pub(super) struct Walk {
    /// How many rows were visited.
    pub rows: u64,
    /// Where the others lie.
    pub gaps: Vec<Span>,
}

/// Visits the rows within `keys` that can be read.
pub(super) fn own(
    file: &DataFile,
    keys: &Span,
    mut visit: impl FnMut(&[u8], Entry) -> Result<()>,
) -> Result<Walk> {
    let (mut walk, mut in_gap) = (Walk::default(), false);
    file.salvage_rows(|step| match step {
        Salvaged::Lost { after, .. } => {
            in_gap = true;
            walk.gaps.push(Span { start: after.to_vec(), end: keys.end.clone() });
            Ok(())
        }
        Salvaged::Row { key, row, .. } => {
            if let Some(gap) = walk.gaps.last_mut().filter(|_| std::mem::take(&mut in_gap)) {
                gap.end = key.to_vec();
            }
            if !holds(keys, key) {
                return Ok(());
            }
            walk.rows += 1;
            visit(key, row.newest)
        }
    })?;
    walk.gaps =
        walk.gaps.iter().map(|gap| gap.intersection(keys)).filter(|gap| !gap.is_empty()).collect();
    Ok(walk)
}

/// Visits the rows of an update file as indexes have them, until one index has given all
/// `changes`. Returns whether one did. Each try reads a whole index.
pub(super) fn indexed(
    remains: &Remains,
    number: FileNo,
    changes: u64,
    mut visit: impl FnMut(&[u8], Entry) -> Result<()>,
) -> Result<bool> {
    let (users, window) = (Span::users(), Window { first: number, last: number });
    for index in remains.indexes_of(number) {
        let (mut rows, mut scratch) = (0, Scratch::default());
        index.salvage_rows(|step| {
            if let Salvaged::Row { key, row, table } = step
                && holds(&users, key)
                && let Ok(Some(entry)) = table.visible(&row, window, &mut scratch)
            {
                rows += 1;
                visit(key, entry)?;
            }
            Ok(())
        })?;
        if rows == changes {
            return Ok(true);
        }
    }
    Ok(false)
}

/// Whether the hash index of `file` leads from `key` to a row that cannot be read, or `None` if
/// that part of the hash index is lost too. About one other key in 6,000 gets a false yes.
pub(super) fn had_lost_row(file: &DataFile, gaps: &[Span], key: &[u8]) -> Option<bool> {
    let Some(table) = file.table_for(key).filter(|_| gaps.iter().any(|gap| holds(gap, key))) else {
        return Some(false);
    };
    let (hash, scratch) = (file.lineage.hash(key), &mut Scratch::default());
    table.probe(hash, scratch, |_, _| Ok(None::<()>)).ok()?;
    Some(table.find(key, hash, scratch).is_err())
}

fn holds(keys: &Span, key: &[u8]) -> bool {
    &keys.start[..] <= key && key < &keys.end[..]
}
