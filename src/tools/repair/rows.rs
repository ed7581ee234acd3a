//! The rows that one file had: from the file itself, from an index, or as the hashes that are left.

use super::damaged::DamagedStore;
use crate::error::Result;
use crate::span::KeySpan;
use crate::table::{DataFile, Entry, PageBuffer, Salvaged, SeqNo, SeqRange};

/// What a walk over a file's rows met.
#[derive(Debug, Default)]
pub(super) struct Walk {
    /// How many rows were visited.
    pub rows: u64,
    /// Where the others lie.
    pub gaps: Vec<KeySpan>,
}

/// Visits the rows within `keys` that can be read.
pub(super) fn own(
    file: &DataFile,
    keys: &KeySpan,
    mut visit: impl FnMut(&[u8], Entry) -> Result<()>,
) -> Result<Walk> {
    let (mut walk, mut in_gap) = (Walk::default(), false);
    file.salvage_rows(|step| match step {
        Salvaged::Lost { after, .. } => {
            in_gap = true;
            walk.gaps.push(KeySpan { start: after.to_vec(), end: keys.end.clone() });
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
    damaged: &DamagedStore,
    number: SeqNo,
    changes: u64,
    mut visit: impl FnMut(&[u8], Entry) -> Result<()>,
) -> Result<bool> {
    let (users, seq_range) = (KeySpan::users(), SeqRange { first: number, last: number });
    for index in damaged.indexes_of(number) {
        let (mut rows, mut page_buffer) = (0, PageBuffer::default());
        index.salvage_rows(|step| {
            if let Salvaged::Row { key, row, partition } = step
                && holds(&users, key)
                && let Ok(Some(entry)) = partition.visible(&row, seq_range, &mut page_buffer)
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
pub(super) fn had_lost_row(file: &DataFile, gaps: &[KeySpan], key: &[u8]) -> Option<bool> {
    let Some(partition) =
        file.partition_for(key).filter(|_| gaps.iter().any(|gap| holds(gap, key)))
    else {
        return Some(false);
    };
    // A small update file has no hash index.
    if !partition.is_hashed() {
        return None;
    }
    let (hash, page_buffer) = (file.identity.hash(key), &mut PageBuffer::default());
    partition.probe(hash, page_buffer, |_, _| Ok(None::<()>)).ok()?;
    Some(partition.find(key, hash, page_buffer).is_err())
}

fn holds(keys: &KeySpan, key: &[u8]) -> bool {
    &keys.start[..] <= key && key < &keys.end[..]
}
