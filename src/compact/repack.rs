//! Copying the live members of some packs into one, which frees their dead bytes and their inodes.
//!
//! An index names an update file by its sequence number, so no index changes.

use std::collections::BTreeSet;

use super::job::MergeJob;
use super::pace::Pace;
use super::repack_plan::{self, PackShape};
use crate::error::Result;
use crate::fs::Mode;
use crate::pack::address::UPDATES;
use crate::pack::{PackAddress, PackRecord, PackWriter, UpdateFile};
use crate::persist::{NewFile, Urgency};
use crate::table::{CommitMeta, SeqNo, SeqRange};

/// One step lists or copies at most this many files of format 1.
const FORMAT1_FILES: usize = 4096;

impl MergeJob<'_> {
    /// The packs that are due to be repacked, among those whose commits lie up to `upto`.
    pub fn due_repack(
        &self,
        upto: SeqNo,
        mut pace: Pace,
        damaged: &BTreeSet<PackAddress>,
    ) -> Result<Option<Vec<PackRecord>>> {
        let (catalog, oldest) = (&self.catalog, self.catalog.oldest().seq());
        let packs = catalog.packs.iter().take_while(|pack| pack.record().last <= upto);
        let packs: Vec<PackShape> = packs
            .map(|pack| {
                let record = *pack.record();
                let is_leaving = pace == Pace::Busy && record.first <= oldest;
                // The manifest that first lists a pack as closed has given it its table.
                let is_finished =
                    catalog.manifest.packs.find(record.first).is_some_and(|it| !it.is_open());
                PackShape {
                    record,
                    is_finished,
                    is_barrier: pack.is_open() || is_leaving || damaged.contains(&record.address),
                }
            })
            .collect();
        let has_dead =
            |pack: &PackShape| !pack.is_barrier && pack.record.live_bytes < pack.record.all_bytes;
        if pace == Pace::Rest && packs.iter().any(has_dead) && self.is_tight() {
            pace = Pace::Full;
        }
        let range = repack_plan::repack(&packs, pace, self.catalog_writer.tuning());
        Ok(range.map(|range| packs[range].iter().map(|pack| pack.record).collect()))
    }

    /// Replaces these neighbours with one pack.
    pub fn repack(&self, inputs: &[PackRecord]) -> Result<()> {
        let catalog = &self.catalog;
        let range = SeqRange { first: inputs[0].first, last: inputs[inputs.len() - 1].last };
        let addresses: Vec<PackAddress> = inputs.iter().map(|record| record.address).collect();
        let copy = |urgency: Urgency| {
            self.room
                .check(inputs.iter().map(PackRecord::live_len).sum(), self.room.measure(UPDATES))?;
            let Some((file, record)) = self.write_pack(catalog.commits_in(range))? else {
                return Ok(());
            };
            debug_assert!(
                record.all_bytes == inputs.iter().map(|record| record.live_bytes).sum::<u64>(),
                "broken invariant: a repack keeps every live member"
            );
            let installed = self.catalog_writer.edit(urgency, vec![file], |catalog| {
                Ok(catalog.packs.replace(&addresses, record)
                    && catalog.reopen_runs_in(&record).map(|()| true)?)
            });
            installed.map(drop)
        };
        self.room.with_reserve(copy)
    }

    /// Whether enough files of format 1 are left for [`MergeJob::repack_format1`] to be worth it.
    pub fn has_format1_files(&self, pace: Pace) -> bool {
        let upto = self.catalog.packs.format1_upto();
        let files = (upto.totals - self.catalog.base_upto().position.totals).versions;
        let fewest =
            if pace == Pace::Full { 1 } else { self.catalog_writer.tuning().repack_files as u64 };
        files >= fewest && upto.seq > self.catalog.oldest().seq()
    }

    /// Turns the newest files of format 1 into listed packs. Small neighbours are copied into one,
    /// and any other stays where it is.
    pub fn repack_format1(&self) -> Result<()> {
        let (catalog, tuning) = (&self.catalog, self.catalog_writer.tuning());
        let (history, dir) = (catalog.history().bytes, self.catalog_writer.dir());
        let (mut files, mut copied, mut upto) =
            (Vec::new(), 0, catalog.commit_with_seq(catalog.packs.format1_upto().seq)?);
        let last = upto.seq();
        while files.len() < FORMAT1_FILES
            && upto.seq() > catalog.base_upto().seq()
            && copied < tuning.pack_bytes.max(tuning.full_pack_len(history))
        {
            let parent = catalog.commit_with_ordinal(upto.ordinal() - 1)?;
            let address = PackAddress::Format1(upto.seq());
            // A damaged file stays as it is, for `verify` to report and `repair` to look at.
            let (len, is_whole) = match self.open_checked(&upto) {
                Err(error) if error.is_corrupt() => (
                    dir.find(&address.name(), Mode::Read)?.map_or(Ok(0), |file| file.len())?,
                    false,
                ),
                opened => (opened?.data.source.len(), true),
            };
            let bytes = (upto.position.totals - parent.position.totals).bytes;
            let (id, seq) = (upto.id as u64, upto.seq());
            let record = PackRecord {
                address,
                id,
                first: seq,
                last: seq,
                members: 1,
                len,
                has_table: false,
                all_bytes: bytes,
                live_bytes: bytes,
            };
            let is_small =
                is_whole && len < tuning.own_pack_len(history) && last.0 - seq.0 <= u32::MAX.into();
            copied += if is_small { len } else { 0 };
            files.push((record, is_small));
            upto = parent;
        }
        files.reverse();
        self.room.keep_up_with_commits(false);
        self.room.check(copied, self.room.measure(UPDATES))?;
        let (mut records, mut new_files) = (Vec::new(), Vec::new());
        for group in files.chunk_by(|a, b| a.1 && b.1) {
            let (file, record) = match group {
                [(record, _)] => (None, Some(*record)),
                _ => self.write_pack(group.iter().map(|(record, _)| record.first))?.unzip(),
            };
            new_files.extend(file);
            records.extend(record);
        }
        let installed = self.catalog_writer.edit(Urgency::Routine, new_files, |catalog| {
            // Only a rollback can have come between, since the base is changed by this lane.
            if catalog.packs.format1_upto().seq != last {
                return Ok(false);
            }
            catalog.packs.list_format1(catalog.base_upto().seq(), upto.position, &records);
            let mut copies =
                records.iter().filter(|record| matches!(record.address, PackAddress::Packed(_)));
            copies.try_for_each(|record| catalog.reopen_runs_in(record)).map(|()| true)
        });
        installed.map(drop)
    }

    /// Copies these commits, which follow each other in the history, into a new, synced pack.
    fn write_pack(
        &self,
        commits: impl Iterator<Item = SeqNo>,
    ) -> Result<Option<(NewFile, PackRecord)>> {
        let (catalog, dir) = (&self.catalog, self.catalog_writer.dir());
        let (mut pack, mut before) = (PackWriter::create(dir, catalog.manifest.identity)?, None);
        for seq in commits {
            self.proceed()?;
            let meta = catalog.commit_with_seq(seq)?;
            let parent = match before.replace(meta.position) {
                Some(parent) => parent,
                None => catalog.commit_with_ordinal(meta.ordinal() - 1)?.position,
            };
            pack.copy(
                &self.open_checked(&meta)?,
                (meta.position.totals - parent.totals).bytes,
                || self.proceed(),
            )?;
        }
        let Some((file, record)) = pack.finish()? else { return Ok(None) };
        Ok(Some((
            NewFile { temp: file.into_synced_file(dir, UPDATES)?, name: record.address.name() },
            record,
        )))
    }

    fn open_checked(&self, meta: &CommitMeta) -> Result<UpdateFile> {
        let update = self.catalog.open_update(meta.seq())?;
        if update.meta().id != meta.id {
            return Err(update.data.source.corrupt("another file has taken its place"));
        }
        Ok(update)
    }
}
