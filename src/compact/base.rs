//! Moving cleaned-up versions into the base, and keeping the base tidy.
//!
//! A pass brings the shards up to one target version, a few in each step. The step that brings the
//! last one there moves `base_upto`. The base has then *absorbed* those versions, and the packs
//! that hold no later one can be deleted.

use std::ops::Range;

use super::job::MergeJob;
use super::pace::{Pace, worthwhile_pass};
use super::plan;
use super::shard::{Rewrite, Rewritten};
use crate::catalog::names::BASE;
use crate::error::{Error, Result};
use crate::persist::Urgency;
use crate::table::CommitMeta;

/// One step writes about this many shards' worth of bytes.
const STEP_SHARDS: u64 = 2;
/// One pass takes in at most this many files of format 1, which bounds its mappings.
const PASS_FILES: u64 = 8192;

impl MergeJob<'_> {
    /// Does one step, and returns whether there was one to do. Damaged values go to `report`.
    pub fn base_step(&self, pace: Pace, report: &dyn Fn(Error)) -> Result<bool> {
        let (catalog, tuning) = (&self.catalog, self.catalog_writer.tuning());
        if let Some(target) = self.due_pass(catalog.oldest(), pace)? {
            return self.absorb_or_squeeze(&target, pace, report).map(|()| true);
        }
        if pace == Pace::Rest && self.count_superseded()? {
            return Ok(true);
        }
        let Some(shards) = plan::shard_merge(catalog.base().shards(), pace, tuning) else {
            return Ok(false);
        };
        let rewrite = Rewrite {
            shards,
            keep: 0,
            upto: catalog.base_upto().seq(),
            incoming: 0,
            always_writes: true,
        };
        self.room.with_reserve(|urgency| {
            let rewritten = self.rewrite(&rewrite, self.room.measure(BASE), report)?;
            self.install(vec![(rewrite.shards.clone(), rewritten)], None, urgency).map(|()| true)
        })
    }

    /// The target of the pass that is under way, or of one that the versions up to `oldest` are worth.
    pub fn due_pass(&self, oldest: &CommitMeta, pace: Pace) -> Result<Option<CommitMeta>> {
        let (catalog, base_upto) = (&self.catalog, self.catalog.base_upto().position);
        let under_way = catalog.base().shards().iter().map(|shard| shard.upto).max();
        if let Some(upto) = under_way.filter(|upto| *upto > base_upto.seq) {
            return (upto <= oldest.seq()).then(|| catalog.commit_with_seq(upto)).transpose();
        }
        let waiting = oldest.position.totals - base_upto.totals;
        let freed =
            waiting.bytes + if pace == Pace::Rest { catalog.manifest.superseded.bytes } else { 0 };
        let worthwhile =
            || worthwhile_pass(catalog, oldest.seq(), pace, self.catalog_writer.tuning());
        if waiting.versions == 0 || freed < worthwhile() && !(pace == Pace::Rest && self.is_tight())
        {
            return Ok(None);
        }
        let format1 = (catalog.packs.format1_upto().totals - base_upto.totals).versions;
        let versions =
            if format1 > PASS_FILES { waiting.versions.min(PASS_FILES) } else { waiting.versions };
        catalog.commit_with_ordinal(base_upto.totals.versions + versions).map(Some)
    }

    /// When the disk is tight, takes the oldest versions first, in a slice that fits.
    fn absorb_or_squeeze(
        &self,
        target: &CommitMeta,
        pace: Pace,
        report: &dyn Fn(Error),
    ) -> Result<()> {
        let catalog = &self.catalog;
        let is_new_pass = catalog.base().shards().iter().all(|shard| shard.upto < target.seq());
        self.room.with_reserve(|urgency| {
            let mut target = target.clone();
            loop {
                let versions = target.ordinal() - catalog.base_upto().ordinal();
                match self.absorb(&target, pace, urgency, report) {
                    Err(error)
                        if error.is_full_disk()
                            && urgency == Urgency::MakesRoom
                            && is_new_pass
                            && versions > 1 =>
                    {
                        target =
                            catalog.commit_with_ordinal(target.ordinal() - versions.div_ceil(2))?;
                    }
                    absorbed => return absorbed,
                }
            }
        })
    }

    /// Brings some shards up to `target`.
    fn absorb(
        &self,
        target: &CommitMeta,
        pace: Pace,
        urgency: Urgency,
        report: &dyn Fn(Error),
    ) -> Result<()> {
        let shards = self.catalog.base().shards();
        let behind: Vec<usize> =
            (0..shards.len()).filter(|index| shards[*index].upto < target.seq()).collect();
        let (mut done, mut written, room) = (Vec::new(), 0, self.room.measure(BASE));
        // A pass that is begun on a tight disk must end in the same step, or it could not be made smaller.
        let step_bytes =
            match (target.position.totals - self.catalog.base_upto().position.totals).bytes {
                bytes if urgency == Urgency::MakesRoom || bytes > room => u64::MAX,
                _ => STEP_SHARDS * self.catalog_writer.tuning().shard_bytes,
            };
        for &index in &behind {
            let (shard, left) = (&shards[index], room.saturating_sub(written));
            let always_writes = behind.last() == Some(&index);
            // Even an empty file takes a place in the stack.
            let incoming = self.incoming(index, target)?.max(always_writes.into());
            let mut keep = plan::files_to_keep(shard, incoming, pace);
            // Rewriting files that are there frees no pack, so it waits for room.
            let rewritten_bytes: u64 = shard.files[keep..].iter().map(|file| file.live()).sum();
            if rewritten_bytes > left / 2 || !self.catalog_writer.holds_reserve() {
                keep = shard.files.len();
            }
            let rewrite = Rewrite {
                shards: index..index + 1,
                keep,
                upto: target.seq(),
                incoming,
                always_writes,
            };
            let rewritten = self.rewrite(&rewrite, left, report)?;
            written += rewritten.bytes;
            done.push((rewrite.shards, rewritten));
            if written >= step_bytes {
                break;
            }
        }
        let completes = done.len() == behind.len();
        self.install(done, completes.then_some(target), urgency)?;
        if completes {
            log::debug!("the base now reaches version {}", target.version());
        }
        Ok(())
    }

    /// About how many bytes the versions up to `target` add to a shard.
    fn incoming(&self, shard: usize, target: &CommitMeta) -> Result<u64> {
        let (catalog, span) = (&self.catalog, self.catalog.base().span(shard..shard + 1));
        let (mut inside, mut all) = (0, 0);
        for run in catalog.runs_upto(target.seq()) {
            inside += run.table().rank(&span.end)?.saturating_sub(run.table().rank(&span.start)?);
            all += run.table().entries();
        }
        let bytes = (target.position.totals - catalog.base_upto().position.totals).bytes;
        Ok((u128::from(bytes) * u128::from(inside)).div_ceil(all.max(1).into()) as u64)
    }

    /// Only this lane changes the base, and no rollback reaches below `oldest`, so the shards fit.
    fn install(
        &self,
        mut done: Vec<(Range<usize>, Rewritten)>,
        reached: Option<&CommitMeta>,
        urgency: Urgency,
    ) -> Result<()> {
        let files = done.iter_mut().flat_map(|(_, rewritten)| rewritten.files.drain(..)).collect();
        let edit = self.catalog_writer.edit(urgency, files, |catalog| {
            for (old, rewritten) in done.into_iter().rev() {
                catalog.manifest_mut().base.replace(old, rewritten.shards);
            }
            reached.into_iter().for_each(|target| catalog.absorb(target.clone()));
            Ok(true)
        });
        edit.map(drop)
    }
}
