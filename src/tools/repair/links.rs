//! Finding the history without a manifest, from the newest update file back along its parents.

use super::damaged::{DamagedStore, damage};
use super::plan::RepairPlan;
use super::stacks::{self, describe_span};
use crate::catalog::names::{self, BASE};
use crate::error::{Error, Result};
use crate::table::{CommitMeta, SeqNo};
use crate::tools::report::{MAY_SHOW, Report};

/// What is known of a version before its own file is read.
#[derive(Clone, Copy)]
struct Link {
    file: SeqNo,
    id: u128,
    ordinal: u64,
}

impl Link {
    fn to(meta: &CommitMeta) -> Self {
        Self { file: meta.seq(), id: meta.id, ordinal: meta.ordinal() }
    }
}

impl RepairPlan {
    pub(super) fn from_links(damaged: &DamagedStore, report: &mut Report) -> Result<Self> {
        let base = stacks::find(damaged, report)?;
        let mut plan = Self::new(base.stacks, base.valid_from);
        let head = plan.find_head(damaged, report)?;
        // The first merge into the base can be cut off with only some of its files in place.
        let needs_base = !plan.follow_parents(damaged, head, base.upto, report)?;
        let holes = if needs_base { &base.holes[..] } else { &[] };
        for keys in holes {
            let loss = format!("some of {} are lost, and {MAY_SHOW}", describe_span(keys));
            report.add(Error::corrupt(damaged.dir.path(BASE), "a file is missing"), loss)?;
        }
        if !base.is_readable || !holes.is_empty() {
            plan.exact_below = SeqNo::EMPTY;
        }
        Ok(plan)
    }

    fn find_head(&self, damaged: &DamagedStore, report: &mut Report) -> Result<Link> {
        let newest = damaged.last_update(SeqNo(u64::MAX), |_| true)?.map(|(_, meta)| meta);
        let newest = newest.filter(|meta| meta.seq() > self.oldest.seq());
        let head = Link::to(newest.as_ref().unwrap_or(&self.oldest));
        for number in damaged.updates.iter().map(SeqNo).filter(|number| *number > head.file) {
            if let Err(error) = damage(damaged.update(number))?
                && damaged.is_written(number)
            {
                report.add(error, "if it held a version, that is lost")?;
            }
        }
        Ok(head)
    }

    /// Makes `link` and its ancestors live, and returns whether they reach back to the empty store.
    ///
    /// Some of the base holds the files up to `base_upto`. An unbroken end of those can be applied
    /// again, and no other part of them.
    fn follow_parents(
        &mut self,
        damaged: &DamagedStore,
        mut link: Link,
        base_upto: SeqNo,
        report: &mut Report,
    ) -> Result<bool> {
        while link.file != SeqNo::EMPTY {
            let opened = damage(damaged.update(link.file))?;
            if let Some((_, role)) = opened.ok().filter(|(file, _)| file.id() == link.id) {
                self.live.insert(link.file.0);
                let ordinal = link.ordinal.saturating_sub(1);
                link = Link { file: role.parent, id: role.parent_id, ordinal };
                continue;
            }
            if link.file <= base_upto {
                return Ok(false);
            }
            self.live.insert(link.file.0);
            self.strangers.insert(link.file.0);
            let earlier = self.ancestor(damaged, link)?;
            let skipped = link.ordinal.saturating_sub(earlier.ordinal + 1);
            if skipped > 0 && earlier.file < base_upto {
                return Ok(false);
            } else if skipped > 0 {
                let path = damaged.dir.path(&names::update(link.file));
                let cause = format!("the files of {skipped} versions before it are missing");
                let loss = format!("their changes are lost, and {MAY_SHOW}");
                report.add(Error::corrupt(path, cause), loss)?;
                self.exact_below = self.exact_below.min(link.file);
            }
            link = earlier;
        }
        Ok(true)
    }

    /// The nearest ancestor that any file knows of. A file that was rolled back has a higher place
    /// in the history than all ancestors before it, so this is the last one with a lower place.
    fn ancestor(&self, damaged: &DamagedStore, of: Link) -> Result<Link> {
        let is_earlier = |meta: &CommitMeta| meta.seq() < of.file && meta.ordinal() < of.ordinal;
        let in_files = damaged.last_update(of.file, is_earlier)?.map(|(_, meta)| meta);
        let in_indexes =
            damaged.indexes.iter().filter_map(|index| index.last_commit_where(is_earlier).ok()?);
        let metas = in_indexes.chain(in_files).chain(Some(self.oldest.clone()).filter(is_earlier));
        Ok(Link::to(&metas.max_by_key(CommitMeta::seq).unwrap_or_else(CommitMeta::empty)))
    }
}
