//! An update file on its way: its rows, and then the stamp that makes it a version.

use std::sync::Arc;
use std::time::SystemTime;

use super::handle::Writer;
use super::ranges::Ranges;
use crate::batch::{Label, RangeDelete};
use crate::catalog::{Catalog, Placing};
use crate::error::{Error, Fast, Result};
use crate::fs::{Manner, Sink};
use crate::options::Durability;
use crate::read::View;
use crate::table::{self, Entry, FileNo, Mark, Role, Stamp, Totals, UpdateRole, tag_key};
use crate::version::Version;

/// About what a file takes beside its rows and values, and the unit in which it takes disk space.
const ENVELOPE_BYTES: u64 = 512;
const BLOCK: u64 = 4096;

#[derive(Debug)]
pub(super) struct Draft {
    pub file: table::Writer,
    changes: u64,
    ranges: Option<Ranges>,
}

impl Draft {
    /// Starts the update file with this id, which will have about `bytes` bytes.
    pub fn new(writer: &Writer, id: u128, bytes: u64) -> Result<Self> {
        let keeper = writer.keeper();
        let sink = Sink::new(keeper.dir(), keeper.tuning.buffer_bytes, bytes + 2 * ENVELOPE_BYTES);
        let sink =
            sink.in_manner(if keeper.tuning.threads { Manner::Overlapped } else { Manner::Plain });
        let lineage = keeper.current.peek().manifest.lineage;
        Ok(Self {
            file: table::Writer::new(sink, id, lineage, keeper.tuning.table_rows)?,
            changes: 0,
            ranges: None,
        })
    }

    /// Has the rows that follow take account of these range deletes, on top of `catalog`'s head.
    pub fn delete_ranges(&mut self, catalog: &Arc<Catalog>, ranges: &[RangeDelete]) {
        if !ranges.is_empty() {
            self.ranges = Some(Ranges::new(View::head(Arc::clone(catalog)), ranges));
        }
    }

    /// Adds the last operation on `key`, which had `place` others before it. Keys must ascend.
    #[inline(always)]
    pub fn add(
        &mut self,
        key: &[u8],
        place: u64,
        entry: impl FnOnce(&mut table::Writer) -> Fast<Entry>,
    ) -> Fast<()> {
        if let Some(ranges) = &mut self.ranges
            && !ranges.admits(key, place, |key| delete(&mut self.file, &mut self.changes, key))?
        {
            return Ok(());
        }
        self.changes += 1;
        let entry = entry(&mut self.file)?;
        self.file.add(key, entry)
    }

    /// Makes this the version after `parent`, which is the head. The commit lock must be held.
    pub fn commit(
        mut self,
        writer: &Writer,
        parent: &Stamp,
        label: &Label,
        durability: Durability,
    ) -> Result<Stamp> {
        let (keeper, version) = (writer.keeper(), label.version_after(parent)?);
        if let Some(ranges) = self.ranges.take() {
            ranges.finish(|key| delete(&mut self.file, &mut self.changes, key))?;
        }
        let number = keeper.next_file()?;
        let bytes = self.file.size()
            + ENVELOPE_BYTES
            + 8 * label.tag.as_ref().map_or(0, |tag| tag.len() as u64);
        let before = parent.mark.totals;
        let totals = Totals {
            versions: before.versions + 1,
            changes: before.changes + self.changes,
            bytes: before.bytes + bytes.next_multiple_of(BLOCK),
        };
        let time = label.time.unwrap_or_else(SystemTime::now);
        let stamp = Stamp {
            mark: Mark { version, file: number, totals },
            id: self.file.id(),
            time: if parent.file() == FileNo::EMPTY { time } else { time.max(parent.time) },
            changes: self.changes,
            tag: label.tag.clone(),
        };
        if let Some(tag) = &stamp.tag {
            self.file.add(&tag_key(tag), Entry::TOMBSTONE)?;
        }
        self.file.add(&stamp.row_key(), Entry::TOMBSTONE)?;

        let (placing, durable_upto) = match durability {
            _ if bytes > keeper.tuning.buffer_bytes as u64 => (Placing::Renamed, number),
            Durability::Sync => (Placing::Synced, keeper.durable()),
            Durability::Deferred => (Placing::Deferred, keeper.durable()),
        };
        let role = UpdateRole {
            stamp: stamp.clone(),
            parent: parent.file(),
            parent_id: parent.id,
            durable_upto,
        };
        keeper.commit(self.file.finish(Role::Update(role))?, &stamp, placing)?;
        writer.workers.committed(number, bytes);
        std::thread::sleep(writer.compactor.delay(bytes));
        Ok(stamp)
    }
}

fn delete(file: &mut table::Writer, changes: &mut u64, key: &[u8]) -> Result<()> {
    *changes += 1;
    Ok(file.add(key, Entry::TOMBSTONE)?)
}

impl Label {
    /// The id that the write gets on top of `head`, unless it must be refused.
    pub(super) fn version_after(&self, head: &Stamp) -> Result<Version> {
        if let Some(oversized) = self.oversized {
            return Err(oversized.error());
        }
        if let Some(basis) = self.basis.filter(|basis| basis.fingerprint != Some(head.id)) {
            return Err(Error::Conflict { based_on: basis.version, head: head.version() });
        }
        let version = self.version.unwrap_or(head.version().saturating_add(1));
        if version <= head.version() && head.file() != FileNo::EMPTY {
            return Err(Error::VersionTooLow { version, head: head.version() });
        }
        Ok(version)
    }
}
