//! Whether a head still has what a transaction relied on.

use std::sync::Arc;

use crate::catalog::Catalog;
use crate::error::{Error, Result};
use crate::overlay::KeySet;
use crate::read::{Pairs, Stack, Value, View};
use crate::table::{CommitMeta, SeqNo};
use crate::write::DiscardedCommits;

/// Whether a commit was rolled back, as far as this handle and the kept fingerprints know.
pub(super) fn is_discarded(
    commit: &CommitMeta,
    head: &Arc<Catalog>,
    discarded: &DiscardedCommits,
) -> Result<bool> {
    // Every history starts with the empty store, even if a version 0 has taken its id.
    if commit.id == head.head.id || commit.seq() == SeqNo::EMPTY {
        return Ok(false);
    }
    if discarded.contains(commit.seq()) {
        return Ok(true);
    }
    match View::at(Arc::clone(head), commit.version()) {
        Ok(kept) => Ok(kept.meta()?.id != commit.id),
        Err(Error::UnknownVersion { version, oldest, .. }) => Ok(version >= oldest),
        Err(error) => Err(error),
    }
}

/// Whether any of the keys that were `read` differs between the two states.
pub(super) fn any_differs(read: KeySet, base: Stack, head: &Arc<Catalog>) -> Result<bool> {
    let since = head.head.position.totals - base.root.meta()?.position.totals;
    let written = since.rows() + base.operations();
    let sides = [base, View::head(Arc::clone(head)).into()];
    // Other writers wait meanwhile, so this goes through the shorter of the two lists.
    if written < read.cost()
        && let Some(pairs) = Pairs::written(&sides)?
    {
        return any_pair_differs(pairs, |key| read.contains(key));
    }
    any_pair_differs(Pairs::of(sides, read), |_| true)
}

fn any_pair_differs(mut pairs: Pairs, counts: impl Fn(&[u8]) -> bool) -> Result<bool> {
    loop {
        match pairs.next(|key, values| Ok(counts(key) && !Value::are_equal(&values)?))? {
            Some(false) => {}
            differs => return Ok(differs.is_some()),
        }
    }
}
