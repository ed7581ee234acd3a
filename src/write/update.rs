//! Building the update file of one commit.

use std::sync::Arc;
use std::time::SystemTime;

use super::ranges::RangeTombstones;
use crate::batch::{CommitOptions, OpIndex, RangeDelete};
use crate::catalog::Catalog;
use crate::error::{BoxedResult, Error, Result};
use crate::fs::{FileWriter, WriteMode};
use crate::pack::address::UPDATES;
use crate::pack::{NewMember, start_member};
use crate::persist::{CatalogWriter, NewCommit};
use crate::read::View;
use crate::table::{
    self, CommitMeta, CommitPosition, Entry, FileRole, MAX_SMALL_ROWS, RunningTotals, SeqNo,
    SmallRows, UpdateRole, tag_key,
};
use crate::tuning::Tuning;
use crate::version::Version;

/// About what an update file takes beside its users' rows and values, and how often it holds its
/// tag. A small one has no rows of the store's own, and no spare copies.
const ENVELOPE: (u64, u64) = (640, 8);
const SMALL_ENVELOPE: (u64, u64) = (128, 1);

/// Lays out one update file: its values and rows, in key order.
#[derive(Debug)]
pub(crate) struct UpdateBuilder {
    file: table::DataFileWriter,
    changes: u64,
    ranges: Option<RangeTombstones>,
}

/// An update file that lacks only what makes it a version, which is quick to add under the commit
/// lock.
#[derive(Debug)]
pub(super) struct EncodedUpdate {
    file: table::DataFileWriter,
    changes: u64,
    /// Its rows for a memtable, if the commit is small.
    small: Option<SmallRows>,
}

impl UpdateBuilder {
    /// Starts the update file with this fingerprint. It will have about `bytes` bytes.
    pub fn new(catalog_writer: &CatalogWriter, id: u128, bytes: u64) -> Result<Self> {
        let tuning = catalog_writer.tuning();
        let mut sink = FileWriter::new(
            catalog_writer.dir(),
            UPDATES,
            tuning.buffer_bytes,
            bytes + 2 * ENVELOPE.0,
        )
        .with_mode(if tuning.threads { WriteMode::Overlapped } else { WriteMode::Plain });
        start_member(&mut sink)?;
        let identity = catalog_writer.published().peek().manifest.identity;
        Ok(Self {
            file: table::DataFileWriter::continuing(sink, id, identity, tuning.partition_rows),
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

    /// Ends the users' rows.
    pub(super) fn encode(mut self, tuning: &Tuning) -> Result<EncodedUpdate> {
        if let Some(ranges) = self.ranges.take() {
            ranges.finish(|key| delete(&mut self.file, &mut self.changes, key))?;
        }
        let is_small = self.changes <= tuning.small_commit_rows.min(MAX_SMALL_ROWS as u64)
            && self.file.size() < tuning.own_pack_bytes;
        let small = self.file.unwritten_rows().filter(|_| is_small).map(|rows| {
            let mut small =
                SmallRows::with_capacity(self.changes as usize, self.file.unwritten_key_bytes());
            rows.for_each(|(key, entry)| small.push(key, entry));
            small
        });
        if small.is_some() {
            self.file.end_unhashed_partition()?
        } else {
            self.file.end_partition()?
        }
        Ok(EncodedUpdate { file: self.file, changes: self.changes, small })
    }
}

impl EncodedUpdate {
    /// Makes this the version after `parent`, with the sequence number `seq`.
    pub fn finish(
        mut self,
        parent: &CommitMeta,
        seq: SeqNo,
        options: &CommitOptions,
    ) -> Result<NewCommit> {
        let (envelope, tag_copies) = if self.small.is_some() { SMALL_ENVELOPE } else { ENVELOPE };
        let bytes = self.file.size()
            + envelope
            + tag_copies * options.tag.as_ref().map_or(0, |tag| tag.len() as u64);
        let before = parent.position.totals;
        let totals = RunningTotals {
            versions: before.versions + 1,
            changes: before.changes + self.changes,
            bytes: before.bytes + bytes,
        };
        let time = options.time.unwrap_or_else(SystemTime::now);
        let meta = CommitMeta {
            position: CommitPosition { version: options.version_after(parent)?, seq, totals },
            id: self.file.id(),
            time: if parent.seq() == SeqNo::EMPTY { time } else { time.max(parent.time) },
            changes: self.changes,
            tag: options.tag.clone(),
        };
        if self.small.is_none() {
            if let Some(tag) = &meta.tag {
                self.file.add(&tag_key(tag), Entry::TOMBSTONE)?;
            }
            self.file.add(&meta.row_key(), Entry::TOMBSTONE)?;
        }
        let role = UpdateRole {
            meta: meta.clone(),
            parent: parent.seq(),
            parent_id: parent.id,
            durable_upto: SeqNo::EMPTY,
        };
        let body = self.file.into_body(FileRole::Update(role))?;
        let (member, directory) = NewMember::finish(body, seq, self.small.is_some())?;
        Ok(NewCommit { meta, member, directory, small: self.small, bytes })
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
