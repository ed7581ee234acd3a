//! Finding the history without a manifest, from the newest update file back along its parents.

use roaring::RoaringTreemap;

use super::plan::Plan;
use super::remains::{Remains, damage};
use super::stacks;
use crate::catalog::names;
use crate::error::{Error, Result};
use crate::store::report::Report;
use crate::table::{FileNo, Stamp};

/// What is known of a version before its own file is read.
#[derive(Clone, Copy)]
struct Link {
    file: FileNo,
    id: u128,
    ordinal: u64,
}

impl Link {
    fn to(stamp: &Stamp) -> Self {
        Self { file: stamp.file(), id: stamp.id, ordinal: stamp.ordinal() }
    }
}

impl Plan {
    pub(super) fn from_links(remains: &Remains, report: &mut Report) -> Result<Self> {
        let base = stacks::find(remains, report)?;
        let mut plan = Self {
            stacks: base.stacks,
            oldest: base.valid_from,
            live: RoaringTreemap::new(),
            strangers: RoaringTreemap::new(),
            manifest: None,
            exact_below: FileNo(if base.is_whole { u64::MAX } else { 0 }),
        };
        let newest = remains.last_update(FileNo(u64::MAX), |_| true)?.map(|(_, stamp)| stamp);
        let mut link = Link::to(
            newest
                .as_ref()
                .filter(|stamp| stamp.file() > plan.oldest.file())
                .unwrap_or(&plan.oldest),
        );
        for number in remains.updates.iter().map(FileNo).filter(|number| *number > link.file) {
            if let Err(error) = damage(remains.update(number))?
                && remains.is_written(number)
            {
                report.add(error, "if it held a version, that is lost")?;
            }
        }

        while link.file != FileNo::EMPTY {
            let role =
                damage(remains.update(link.file))?.ok().filter(|(file, _)| file.id() == link.id);
            if let Some((_, role)) = role {
                plan.live.insert(link.file.0);
                link = Link {
                    file: role.parent,
                    id: role.parent_id,
                    ordinal: link.ordinal.saturating_sub(1),
                };
                continue;
            }
            // The base holds these. An unbroken end of them can be applied again, but no other part.
            if link.file <= base.upto {
                break;
            }
            plan.live.insert(link.file.0);
            plan.strangers.insert(link.file.0);
            let earlier = plan.ancestor(remains, link)?;
            let skipped = link.ordinal.saturating_sub(earlier.ordinal + 1);
            let is_stale = skipped > 0 && earlier.file < base.upto;
            // Below the oldest version, where the base ends cannot be told from what is lost.
            if skipped > 0 && link.file > plan.oldest.file() {
                let path = remains.dir.path(&names::update(link.file));
                let loss =
                    "their changes are lost, and older values may show, also of deleted keys";
                report.add(
                    Error::corrupt(
                        path,
                        format!("the files of {skipped} versions before it are missing"),
                    ),
                    loss,
                )?;
                plan.exact_below = plan.exact_below.min(link.file);
            }
            if is_stale {
                break;
            }
            link = earlier;
        }
        Ok(plan)
    }

    /// The nearest ancestor that any file knows of. A file that was rolled back has a higher place
    /// in the history than all ancestors before it, so this is the last one with a lower place.
    fn ancestor(&self, remains: &Remains, of: Link) -> Result<Link> {
        let is_earlier = |stamp: &Stamp| stamp.file() < of.file && stamp.ordinal() < of.ordinal;
        let in_files = remains.last_update(of.file, is_earlier)?.map(|(_, stamp)| stamp);
        let in_indexes =
            remains.indexes.iter().filter_map(|index| index.last_stamp(is_earlier).ok()?);
        let stamps = in_indexes.chain(in_files).chain(Some(self.oldest.clone()).filter(is_earlier));
        Ok(Link::to(&stamps.max_by_key(Stamp::file).unwrap_or_else(Stamp::empty)))
    }
}
