//! The rows that a batch declares: each is written if it is absent, and must not differ.

use std::borrow::Cow;
use std::collections::HashMap;

use crate::batch::{Batch, Declaration, OpIndex};
use crate::catalog::Catalog;
use crate::error::{Error, Result};
use crate::key::keyspace_prefix;
use crate::read;
use crate::slice::Slice;

/// The batch, with a put for each declared row that would be absent after it.
pub(crate) fn resolve<'a>(batch: &'a Batch, catalog: &Catalog) -> Result<Cow<'a, Batch>> {
    let mut resolved = Cow::Borrowed(batch);
    for group in batch.declarations().chunk_by(|a, b| a.keyspace == b.keyspace) {
        let prefix = keyspace_prefix(group[0].keyspace);
        let own_key = |op: usize| Some((batch.point(op).0.strip_prefix(&prefix[..])?, op));
        let written: HashMap<&[u8], usize> = (0..batch.point_count()).filter_map(own_key).collect();
        for same_key in group.chunk_by(|a, b| a.key == b.key) {
            let Declaration { keyspace, key, value } = &same_key[0];
            let held = value_after(batch, catalog, &prefix, key, written.get(&key[..]).copied())?;
            let expected = held.as_deref().unwrap_or(value);
            if let Some(other) = same_key.iter().find(|declaration| declaration.value != expected) {
                return Err(Error::mismatch(key, expected, &other.value));
            }
            if held.is_none() {
                resolved.to_mut().keyspace(keyspace).put(key, value);
            }
        }
    }
    Ok(resolved)
}

/// A key's value once `batch` is applied. `op` is the index of the batch's last put or delete of it.
fn value_after(
    batch: &Batch,
    catalog: &Catalog,
    prefix: &[u8],
    key: &[u8],
    op: Option<usize>,
) -> Result<Option<Slice>> {
    let stored = [prefix, key].concat();
    let is_later = |after: OpIndex| op.is_none_or(|op| after > OpIndex(op as u64));
    if batch
        .ranges()
        .iter()
        .any(|range| is_later(range.after) && range.span.start <= stored && stored < range.span.end)
    {
        return Ok(None);
    }
    match op {
        Some(op) => Ok(batch.point(op).1.map(Slice::from)),
        None => read::get(catalog, catalog.head.seq(), prefix, key),
    }
}
