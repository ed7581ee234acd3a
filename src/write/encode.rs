//! Turning a batch into an update file.

use std::sync::Arc;

use super::update::{EncodedUpdate, UpdateBuilder};
use super::{declare, order};
use crate::batch::{Batch, OpIndex};
use crate::catalog::Catalog;
use crate::error::Result;
use crate::options::Compression;
use crate::persist::CatalogWriter;
use crate::table::Entry;

/// About what a row takes beside its key and its value.
const ROW_BYTES: usize = 20;

/// Sorts and encodes batches.
#[derive(Clone, Copy, Debug)]
pub(super) struct Encoder<'a> {
    pub catalog_writer: &'a CatalogWriter,
    pub compression: Compression,
}

impl Encoder<'_> {
    /// The update file of `batch` on top of `head`, which decides what its range deletes remove
    /// and which of its declared rows are written.
    pub fn on(self, head: &Arc<Catalog>, batch: &Batch) -> Result<EncodedUpdate> {
        self.encode(&*declare::resolve(batch, head)?, Some(head))
    }

    /// The update file of `batch`, built before the commit lock is taken, or `None` if it depends
    /// on the head. It is valid on any head that has the batch's declared rows.
    pub fn ahead(self, batch: &Batch) -> Option<Result<EncodedUpdate>> {
        let is_free = batch.ranges().is_empty()
            && batch.commit_options().oversized.is_none()
            && Self::has_declared_rows(batch, || self.catalog_writer.published().load());
        is_free.then(|| self.encode(batch, None))
    }

    pub fn has_declared_rows(batch: &Batch, head: impl FnOnce() -> Arc<Catalog>) -> bool {
        batch.declarations().is_empty()
            || matches!(declare::resolve(batch, &head()), Ok(std::borrow::Cow::Borrowed(_)))
    }

    fn encode(self, batch: &Batch, head: Option<&Arc<Catalog>>) -> Result<EncodedUpdate> {
        let (count, id) = (batch.point_count(), self.catalog_writer.dir().random()?);
        let bytes = (batch.byte_len() + count * ROW_BYTES) as u64;
        let mut update = UpdateBuilder::new(self.catalog_writer, id, bytes)?;
        update.expect_rows(count as u64);
        head.inspect(|head| update.delete_ranges(head, batch.ranges()));
        for op in order::last_of_each(count, |op| batch.point(op).0) {
            let (key, value) = batch.point(op);
            update.add(key, OpIndex(op as u64), |file| {
                value.map_or(Ok(Entry::TOMBSTONE), |value| file.value(value, self.compression))
            })?;
        }
        update.encode(self.catalog_writer.tuning())
    }
}
