//! What lies beneath a run, and beneath a base file.

use std::sync::Arc;

use super::base::BaseFile;
use super::state::Catalog;
use crate::error::BoxedResult;
use crate::span::KeySpan;
use crate::table::{KeyTable, OlderKeys, OlderTables, SeqRange};

impl Catalog {
    /// The keys of the base and of the runs before the one with this index.
    pub fn keys_beneath_run(self: &Arc<Self>, index: usize) -> OlderKeys {
        let catalog = Arc::clone(self);
        OlderKeys::new(move |key| {
            let (base, shard) = (catalog.base(), catalog.base().shard_of(key));
            let end = base.span(shard..shard + 1).end;
            catalog.older_tables(index, &base.shards()[shard].files, end)
        })
    }

    /// The keys of the lowest `count` files of a shard.
    pub fn keys_beneath_base_file(self: &Arc<Self>, shard: usize, count: usize) -> OlderKeys {
        let catalog = Arc::clone(self);
        OlderKeys::new(move |_| {
            let files = &catalog.base().shards()[shard].files[..count];
            catalog.older_tables(0, files, KeySpan::everything().end)
        })
    }

    fn older_tables(
        &self,
        runs: usize,
        files: &[BaseFile],
        end: Vec<u8>,
    ) -> BoxedResult<OlderTables> {
        let (mut tables, mut seq_ranges) = (Vec::new(), Vec::new());
        for run in self.runs[..runs].iter().rev() {
            tables.push(run.table().clone());
            seq_ranges.push(run.seq_range(run.last().seq));
        }
        for file in files.iter().rev() {
            tables.push(KeyTable::File(Arc::clone(file.file(&self.store_dir)?)));
            seq_ranges.push(SeqRange::ALL);
        }
        Ok(OlderTables { tables, seq_ranges, end })
    }
}
