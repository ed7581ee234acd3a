//! Finding the history without a manifest, from the newest update file back along its parents.

use std::collections::BTreeSet;

use super::damage::damage;
use super::damaged::DamagedStore;
use super::plan::{LEFT_OUT, RepairPlan};
use super::stacks::{self, describe_span};
use crate::catalog::names::BASE;
use crate::error::{Error, Result};
use crate::pack::{PackAddress, UpdateFile};
use crate::table::{CommitMeta, FileRole, SeqNo};
use crate::tools::report::{MAY_SHOW, Report};

/// What is known of a version before its own file is read.
#[derive(Clone, Copy)]
struct Link {
    seq: SeqNo,
    id: u128,
    ordinal: u64,
}

impl Link {
    fn to(meta: &CommitMeta) -> Self {
        Self { seq: meta.seq(), id: meta.id, ordinal: meta.ordinal() }
    }
}

impl RepairPlan {
    pub(super) fn from_links(damaged: &DamagedStore, report: &mut Report) -> Result<Self> {
        let base = stacks::find(damaged, report)?;
        let mut plan = Self::new(base.stacks, base.valid_from);
        let head = plan.find_head(damaged, base.upto, report)?;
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

    /// The newest commit. As in recovery, one that nothing vouches for counts only if it and those
    /// before it are whole. So a commit that recovery has set aside does not come back.
    fn find_head(
        &self,
        damaged: &DamagedStore,
        base_upto: SeqNo,
        report: &mut Report,
    ) -> Result<Link> {
        let indexed = damaged.indexes.iter().filter_map(|index| match index.role {
            FileRole::Index { seqs: [_, last], .. } => Some(last),
            _ => None,
        });
        let durable = indexed
            .chain([damaged.updates.durable, base_upto, self.oldest.seq()])
            .max()
            .unwrap_or_default();
        let mut newest = damaged.last_update(durable.next(), |_| true)?;
        let (all, mut whole) = (damaged.updates.below(SeqNo(u64::MAX)), BTreeSet::new());
        for copy in &all[damaged.updates.below(durable.next()).len()..] {
            match damage(
                damaged.update(copy.seq, None).and_then(|update| update.check().map(|()| update)),
            )? {
                Ok(update)
                    if !copy.follows_broken_marker
                        && (update.role.parent <= durable
                            || whole.contains(&update.role.parent)) =>
                {
                    whole.insert(copy.seq);
                    newest = Some(update.role.meta);
                }
                Ok(update) => report.add(
                    update.data.source.corrupt("the commit before it is not whole"),
                    LEFT_OUT,
                )?,
                Err(error) => report.add(error, LEFT_OUT)?,
            }
        }
        let last_pack = all
            .iter()
            .map(|copy| copy.pack)
            .filter(|pack| !matches!(damaged.updates.packs[*pack].address, PackAddress::Packed(_)))
            .max();
        for pack in damaged.updates.packs[last_pack.unwrap_or(0)..]
            .iter()
            .filter(|pack| pack.has_broken_end)
        {
            let cause = Error::corrupt(
                damaged.dir.path(&pack.address.name()),
                pack.flaw.as_deref().unwrap_or_default(),
            );
            report.add(cause, "if it held a version there, that is lost")?;
        }
        Ok(Link::to(
            newest.as_ref().filter(|meta| meta.seq() > self.oldest.seq()).unwrap_or(&self.oldest),
        ))
    }

    /// Makes `link` and its ancestors live, and returns whether they reach back to the empty store.
    ///
    /// Some of the base holds the commits up to `base_upto`. An unbroken end of those can be
    /// applied again, and no other part of them.
    fn follow_parents(
        &mut self,
        damaged: &DamagedStore,
        mut link: Link,
        base_upto: SeqNo,
        report: &mut Report,
    ) -> Result<bool> {
        while link.seq != SeqNo::EMPTY {
            if let Ok(UpdateFile { role, .. }) = damage(damaged.update(link.seq, Some(link.id)))? {
                if damaged.updates.copies_of(link.seq).len() > 1 {
                    self.ids.insert(link.seq, link.id);
                }
                self.live.insert(link.seq.0);
                let ordinal = link.ordinal.saturating_sub(1);
                link = Link { seq: role.parent, id: role.parent_id, ordinal };
                continue;
            }
            if link.seq <= base_upto {
                return Ok(false);
            }
            self.live.insert(link.seq.0);
            self.ids.insert(link.seq, link.id);
            let earlier = self.ancestor(damaged, link)?;
            let skipped = link.ordinal.saturating_sub(earlier.ordinal + 1);
            if skipped > 0 && earlier.seq < base_upto {
                return Ok(false);
            } else if skipped > 0 {
                let path = damaged.path_of(link.seq);
                let cause = format!("the files of {skipped} versions before it are missing");
                let loss = format!("their changes are lost, and {MAY_SHOW}");
                report.add(Error::corrupt(path, cause), loss)?;
                self.exact_below = self.exact_below.min(link.seq);
            }
            link = earlier;
        }
        Ok(true)
    }

    /// The nearest ancestor that any file knows of. A commit that was rolled back has a higher
    /// place in the history than all ancestors before it, so this is the last with a lower place.
    fn ancestor(&self, damaged: &DamagedStore, of: Link) -> Result<Link> {
        let is_earlier = |meta: &CommitMeta| meta.seq() < of.seq && meta.ordinal() < of.ordinal;
        let in_files = damaged.last_update(of.seq, is_earlier)?;
        let in_indexes =
            damaged.indexes.iter().filter_map(|index| index.last_commit_where(is_earlier).ok()?);
        let metas = in_indexes.chain(in_files).chain(Some(self.oldest.clone()).filter(is_earlier));
        Ok(Link::to(&metas.max_by_key(CommitMeta::seq).unwrap_or_else(CommitMeta::empty)))
    }
}
