//! A new branch of the history, written beside the commit log.
//!
//! It is one pack, which gets its name only when all of it is durable. Recovery and followers look
//! only at the log, so they learn of it from the manifest that switches to it, whole.

use std::sync::Arc;

use super::encode::Encoder;
use crate::batch::Batch;
use crate::catalog::Catalog;
use crate::error::Result;
use crate::pack::address::UPDATES;
use crate::pack::{PackRecord, PackWriter};
use crate::persist::{NewCommit, NewFile, placed};

/// Writes `batches` as the commits after the head of `catalog`. `None` if there is no batch.
pub(super) fn write(
    encoder: Encoder,
    mut catalog: Catalog,
    batches: &[Batch],
) -> Result<Option<(NewFile, PackRecord)>> {
    if batches.is_empty() {
        return Ok(None);
    }
    let (store_dir, catalog_writer) = (Arc::clone(&catalog.store_dir), encoder.catalog_writer);
    catalog_writer.prepare(catalog.next_seq(), batches.len() as u64)?;
    catalog.packs.close_last();
    let (mut pack, mut branch) =
        (PackWriter::create(&store_dir.dir, catalog.manifest.identity)?, Arc::new(catalog));
    for batch in batches {
        batch.commit_options().version_after(&branch.head)?;
        let NewCommit { meta, member, directory, small, bytes } = encoder
            .on(&branch, batch)?
            .finish(&branch.head, branch.next_seq(), batch.commit_options())?;
        let place = pack.append(branch.packs.active_pack(), member, bytes)?;
        Arc::make_mut(&mut branch).append(&placed(meta, directory, small, &store_dir, place));
    }
    let Some((file, record)) = pack.finish()? else { return Ok(None) };
    Ok(Some((
        NewFile {
            temp: file.into_synced_file(&store_dir.dir, UPDATES)?,
            name: record.address.name(),
        },
        record,
    )))
}
