//! Counting the bytes that cleaned-up versions have overwritten or deleted.
//!
//! A few tombstones can kill most of a store, so the size of those versions does not tell whether
//! moving them into the base is worth it. This looks each of their keys up once, and reads no
//! value, so its cost follows the change.

use super::job::MergeJob;
use crate::catalog::Catalog;
use crate::error::Result;
use crate::key::TAG_ROW;
use crate::table::{Entry, Salvaged, SeqNo, SeqRange};

/// One step ends after about this many keys.
const STEP_KEYS: u64 = 1 << 16;

impl MergeJob<'_> {
    /// Counts for some more versions, and returns whether there were any.
    pub fn count_superseded(&self) -> Result<bool> {
        let catalog = &self.catalog;
        let (base_upto, mut counted) = (catalog.base_upto().seq(), catalog.manifest.superseded);
        let range =
            SeqRange { first: counted.upto.max(base_upto).next(), last: catalog.oldest().seq() };
        if range.first > range.last {
            return Ok(false);
        }
        let mut keys = 0;
        for seq in catalog.commits_in(range) {
            self.proceed()?;
            match superseded_by(catalog, seq, &mut keys) {
                // A pass reports the damage, and ends the need for the file.
                Err(error) if error.is_corrupt() => counted.bytes = u64::from(u32::MAX) << 16,
                bytes => counted.bytes = counted.bytes.saturating_add(bytes?).min(1 << 56),
            }
            counted.upto = seq;
            if keys >= STEP_KEYS {
                break;
            }
        }
        self.catalog_writer.edit_in_memory(|catalog| catalog.manifest_mut().superseded = counted);
        Ok(true)
    }
}

fn superseded_by(catalog: &Catalog, seq: SeqNo, keys: &mut u64) -> Result<u64> {
    let (update, mut bytes) = (catalog.open_update(seq)?, 0_u64);
    *keys += 1 + update.meta().changes;
    update.data.salvage_rows(|step| match step {
        Salvaged::Lost { cause, .. } => Err(cause),
        Salvaged::Row { key: key @ [..TAG_ROW, ..], .. } => {
            let old = entry_at(catalog, key, update.role.parent)?.filter(Entry::is_put);
            bytes = bytes.saturating_add(old.map_or(0, |old| key.len() as u64 + old.stored_len()));
            Ok(())
        }
        Salvaged::Row { .. } => Ok(()),
    })?;
    Ok(bytes)
}

/// The newest entry of `key` up to the commit `last` that is still stored.
fn entry_at(catalog: &Catalog, key: &[u8], last: SeqNo) -> Result<Option<Entry>> {
    let hash = catalog.manifest.identity.hash(key);
    for run in catalog.runs_upto(last).iter().rev() {
        if let Some(entry) = run.table().get(key, hash, run.seq_range(last))? {
            return Ok(Some(entry));
        }
    }
    for file in catalog.base().shards()[catalog.base().shard_of(key)].files.iter().rev() {
        if let Some(entry) = file.file(&catalog.store_dir)?.get(key, hash, SeqRange::ALL)? {
            return Ok(Some(entry));
        }
    }
    Ok(None)
}
