//! Keeping a chain of transactions small after another writer has come between them.
//!
//! From then on no state of the chain is a committed version, as each lacks the other's writes. So
//! the committed layers are folded into one. Once the chain has written enough to pay for it, that
//! one is replaced by the newest version and the few rows in which the chain differs from it.

use crate::error::Result;
use crate::overlay::Writes;
use crate::read::{FoldBudget, Layer, Pairs, Stack, Underlay, Value, View};

/// Folding loses the versions in `history`, so it waits until a read has this many layers to pass.
const MAX_LAYERS: usize = 16;
/// A comparison may visit this many rows for each that the chain has committed.
const ROWS_PER_CHANGE: u64 = 8;
/// Copying this much of a value costs about as much as visiting a row.
const BYTES_PER_ROW: u64 = 256;

/// One layer with the rows of `stack`, if that has many. All of its overlays must be committed, the
/// newest as `committed`.
pub(super) fn if_deep(
    stack: Stack,
    committed: Option<View>,
    budget: &mut FoldBudget,
) -> Option<Layer> {
    let (oldest, newer) =
        stack.overlays.split_last().filter(|(_, newer)| newer.len() >= MAX_LAYERS)?;
    let folded =
        |writes, root| Some(Layer { writes, base: Underlay::Committed(root), is_folded: true });
    if let Some(view) = committed.filter(|_| budget.earned >= budget.needed) {
        // The commit has happened, and a file that cannot be read only leaves the layers as they are.
        let sides = [stack.clone(), view.clone().into()];
        if let Ok(Some(writes)) = differences(&sides, budget.earned * ROWS_PER_CHANGE) {
            *budget = FoldBudget { earned: 0, needed: writes.operations() };
            return folded(writes, view);
        }
        budget.needed = 2 * budget.earned;
    }
    let mut writes = oldest.writes.clone();
    newer.iter().rev().for_each(|overlay| writes.apply(&overlay.writes));
    folded(writes, stack.root)
}

/// The writes that turn the second state into the first, unless that takes more than `rows`.
fn differences(sides: &[Stack; 2], rows: u64) -> Result<Option<Writes>> {
    let (mut pairs, mut writes, mut spent) =
        (Pairs::all_that_can_differ(sides)?, Writes::default(), 0);
    while spent <= rows {
        let visited = pairs.next(|key, values| {
            spent += 1;
            if !Value::are_equal(&values)? {
                let [wanted, _] = values;
                spent += wanted.as_ref().map_or(0, |value| value.stored_len() / BYTES_PER_ROW);
                if spent <= rows {
                    writes.set(key, wanted.map(|value| value.read()).transpose()?);
                }
            }
            Ok(())
        })?;
        if visited.is_none() {
            return Ok(Some(writes));
        }
    }
    Ok(None)
}
