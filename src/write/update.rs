//! Building the update file of one commit.

use std::sync::Arc;
use std::time::SystemTime;

use super::ranges::RangeTombstones;
use crate::batch::{CommitOptions, OpIndex, RangeDelete};
use crate::catalog::{Catalog, CatalogWriter, Placing};
use crate::error::{BoxedResult, Error, Result};
use crate::fs::{FileWriter, WriteMode};
use crate::options::Durability;
use crate::read::View;
use crate::table::{
    self, CommitMeta, CommitPosition, Entry, FileRole, RunningTotals, SeqNo, UpdateRole, tag_key,
};
use crate::version::Version;

/// About what a file takes beside its rows and values, and the unit in which it takes disk space.
const ENVELOPE_BYTES: u64 = 512;
const BLOCK: u64 = 4096;

/// Lays out one update file: values and rows first, and what makes it a version last.
#[derive(Debug)]
pub(crate) struct UpdateBuilder {
    file: table::DataFileWriter,
    changes: u64,
    ranges: Option<RangeTombstones>,
}

impl UpdateBuilder {
    /// Starts the update file with this id, which will have about `bytes` bytes.
    pub fn new(catalog_writer: &CatalogWriter, id: u128, bytes: u64) -> Result<Self> {
        let sink = FileWriter::new(
            catalog_writer.dir(),
            catalog_writer.tuning.buffer_bytes,
            bytes + 2 * ENVELOPE_BYTES,
        );
        let sink = sink.with_mode(if catalog_writer.tuning.threads {
            WriteMode::Overlapped
        } else {
            WriteMode::Plain
        });
        let identity = catalog_writer.published.peek().manifest.identity;
        Ok(Self {
            file: table::DataFileWriter::new(
                sink,
                id,
                identity,
                catalog_writer.tuning.partition_rows,
            )?,
            changes: 0,
            ranges: None,
        })
    }

    /// The file, for storing values before their rows are added.
    #[inline]
    pub fn values(&mut self) -> &mut table::DataFileWriter {
        &mut self.file
    }

    /// Makes room for about this many rows.
    pub fn expect_rows(&mut self, rows: u64) {
        self.file.expect_rows(rows);
    }

    /// Has the rows that follow take account of these range deletes, on top of `catalog`'s head.
    pub fn delete_ranges(&mut self, catalog: &Arc<Catalog>, ranges: &[RangeDelete]) {
        if !ranges.is_empty() {
            self.ranges = Some(RangeTombstones::new(View::head(Arc::clone(catalog)), ranges));
        }
    }

    /// Adds the last operation on `key`, which has the index `op`. Keys must ascend.
    #[inline(always)]
    pub fn add(
        &mut self,
        key: &[u8],
        op: OpIndex,
        entry: impl FnOnce(&mut table::DataFileWriter) -> BoxedResult<Entry>,
    ) -> BoxedResult<()> {
        if let Some(ranges) = &mut self.ranges
            && !ranges.admits(key, op, |key| delete(&mut self.file, &mut self.changes, key))?
        {
            return Ok(());
        }
        self.changes += 1;
        let entry = entry(&mut self.file)?;
        self.file.add(key, entry)
    }

    /// Makes this the version after `parent`, which is the head. The commit lock must be held.
    pub(super) fn commit(
        mut self,
        catalog_writer: &CatalogWriter,
        parent: &CommitMeta,
        commit_options: &CommitOptions,
        durability: Durability,
    ) -> Result<CommitMeta> {
        let version = commit_options.version_after(parent)?;
        if let Some(ranges) = self.ranges.take() {
            ranges.finish(|key| delete(&mut self.file, &mut self.changes, key))?;
        }
        let number = catalog_writer.next_seq()?;
        let bytes = self.file.size()
            + ENVELOPE_BYTES
            + 8 * commit_options.tag.as_ref().map_or(0, |tag| tag.len() as u64);
        let before = parent.position.totals;
        let totals = RunningTotals {
            versions: before.versions + 1,
            changes: before.changes + self.changes,
            bytes: before.bytes + bytes.next_multiple_of(BLOCK),
        };
        let time = commit_options.time.unwrap_or_else(SystemTime::now);
        let meta = CommitMeta {
            position: CommitPosition { version, seq: number, totals },
            id: self.file.id(),
            time: if parent.seq() == SeqNo::EMPTY { time } else { time.max(parent.time) },
            changes: self.changes,
            tag: commit_options.tag.clone(),
        };
        if let Some(tag) = &meta.tag {
            self.file.add(&tag_key(tag), Entry::TOMBSTONE)?;
        }
        self.file.add(&meta.row_key(), Entry::TOMBSTONE)?;

        let (placing, durable_upto) = match durability {
            _ if bytes > catalog_writer.tuning.buffer_bytes as u64 => (Placing::Renamed, number),
            Durability::Sync => (Placing::Synced, catalog_writer.durable()),
            Durability::Deferred => (Placing::Deferred, catalog_writer.durable()),
        };
        let role = UpdateRole {
            meta: meta.clone(),
            parent: parent.seq(),
            parent_id: parent.id,
            durable_upto,
        };
        catalog_writer.commit(self.file.finish(FileRole::Update(role))?, &meta, placing)?;
        Ok(meta)
    }
}

fn delete(file: &mut table::DataFileWriter, changes: &mut u64, key: &[u8]) -> Result<()> {
    *changes += 1;
    Ok(file.add(key, Entry::TOMBSTONE)?)
}

impl CommitOptions {
    /// The id that the write gets on top of `head`, unless it must be refused.
    pub(super) fn version_after(&self, head: &CommitMeta) -> Result<Version> {
        if let Some(oversized) = self.oversized {
            return Err(oversized.error());
        }
        if let Some(base_version) =
            self.base_version.filter(|base_version| base_version.fingerprint != Some(head.id))
        {
            return Err(Error::Conflict { based_on: base_version.version, head: head.version() });
        }
        let version = self.version.unwrap_or(head.version().saturating_add(1));
        if version <= head.version() && head.seq() != SeqNo::EMPTY {
            return Err(Error::VersionTooLow { version, head: head.version() });
        }
        Ok(version)
    }
}
