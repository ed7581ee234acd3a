//! Committing each version of a plan to the new store.

use super::damage::damage;
use super::damaged::{DamagedStore, check_whole};
use super::plan::RepairPlan;
use super::rows;
use super::stacks::{Stack, describe_span};
use super::version::SalvagedVersion;
use crate::error::{Error, Result};
use crate::pack::UpdateFile;
use crate::span::KeySpan;
use crate::store::Store;
use crate::table::{CommitMeta, DataFile, SeqNo};
use crate::tools::report::{MAY_SHOW, Report};

pub(super) struct Rebuild<'a> {
    damaged: &'a DamagedStore,
    plan: &'a RepairPlan,
    store: &'a Store,
    report: Report,
    /// Whether every version so far is as it was.
    is_exact: bool,
}

impl<'a> Rebuild<'a> {
    pub fn new(
        damaged: &'a DamagedStore,
        plan: &'a RepairPlan,
        store: &'a Store,
        report: Report,
    ) -> Self {
        Self { damaged, plan, store, report, is_exact: true }
    }

    pub fn run(mut self) -> Result<Report> {
        let (plan, oldest) = (self.plan, &self.plan.oldest);
        let live = || plan.live.iter().map(SeqNo);
        if oldest.seq() != SeqNo::EMPTY {
            self.commit(oldest, |this, version| {
                plan.stacks.iter().try_for_each(|stack| this.add_stack(version, stack))?;
                for number in live().take_while(|number| *number <= oldest.seq()) {
                    this.add_update(version, number)?;
                }
                Ok(true)
            })?;
            self.store.cleanup(oldest.version())?;
        }
        for number in live().skip_while(|number| *number <= oldest.seq()) {
            let meta =
                damage(plan.open_update(self.damaged, number))?.map(|update| update.role.meta);
            match meta.or_else(|error| plan.recorded_commit(self.damaged, number).ok_or(error)) {
                Ok(meta) => self.commit(&meta, |this, version| this.add_update(version, number))?,
                Err(error) => {
                    self.is_exact = false;
                    let after = self.store.head();
                    self.report.add(
                        error,
                        format!("the version after {after} is left out, and {MAY_SHOW}"),
                    )?;
                }
            }
        }
        Ok(self.report)
    }

    /// Commits what `fill` adds as the version of `meta`, unless it returns `false`.
    fn commit(
        &mut self,
        meta: &CommitMeta,
        fill: impl Fn(&Self, &mut SalvagedVersion) -> Result<bool>,
    ) -> Result<()> {
        self.is_exact &= meta.seq() < self.plan.exact_below;
        loop {
            let id = if self.is_exact { meta.id } else { self.damaged.dir.random()? };
            let mut version = SalvagedVersion::new(self.store, meta, id)?;
            let is_wanted = fill(self, &mut version)?;
            let sorted = version.sort(&self.report)?;
            // The fingerprint went into the file's checksums, so another one means starting over.
            if self.is_exact && sorted.has_loss {
                self.is_exact = false;
                continue;
            }
            return sorted.finish(is_wanted, &mut self.report);
        }
    }

    fn add_stack(&self, version: &mut SalvagedVersion, stack: &Stack) -> Result<()> {
        for (depth, name) in stack.files.iter().enumerate() {
            let file = damage(self.damaged.merged(name))?;
            let Some(file) = start(version, file, check_whole)? else {
                let below = if depth > 0 { format!(", and {MAY_SHOW}") } else { String::new() };
                version.lose_rows(format!(
                    "its part of {} is lost{below}",
                    describe_span(&stack.keys)
                ));
                continue;
            };
            let walk = rows::own(&file, &stack.keys, |key, entry| {
                version.add(key, entry, Some(&file.source))
            })?;
            if !walk.gaps.is_empty() {
                let below = stack.files[..depth].iter().map(|name| self.damaged.merged(name));
                cover_gaps(version, &file, &walk.gaps, below)?;
            }
        }
        Ok(())
    }

    /// Adds the changes of an update file, and returns whether anything is left of its version.
    fn add_update(&self, version: &mut SalvagedVersion, number: SeqNo) -> Result<bool> {
        let (damaged, plan) = (self.damaged, self.plan);
        let opened = damage(plan.open_update(damaged, number))?;
        let meta = opened.as_ref().ok().map(|update| update.meta().clone());
        let changes =
            meta.or_else(|| plan.recorded_commit(damaged, number)).map(|meta| meta.changes);
        let checked = opened.as_ref().map_or(Ok(()), UpdateFile::check);
        let (file, added) =
            (start(version, opened.map(|update| update.data), |_| checked)?, version.added());
        let mut walk = rows::Walk::default();
        if let Some(file) = &file {
            walk = rows::own(file, &KeySpan::users(), |key, entry| {
                version.add(key, entry, Some(&file.source))
            })?;
        }
        if changes == Some(walk.rows) {
            return Ok(true);
        }
        let source = damaged.values_of(number)?;
        let add = |key: &[u8], entry| version.add(key, entry, source.as_ref());
        if rows::indexed(damaged, number, changes.unwrap_or(u64::MAX), add)? {
            return Ok(true);
        }
        match &file {
            Some(file) => {
                let bases = plan
                    .stacks
                    .iter()
                    .flat_map(|stack| &stack.files)
                    .map(|name| damaged.merged(name));
                let earlier = plan.live.iter().map(SeqNo).take_while(|earlier| *earlier < number);
                let updates = earlier
                    .map(|earlier| plan.open_update(damaged, earlier).map(|update| update.data));
                cover_gaps(version, file, &walk.gaps, bases.chain(updates))?;
            }
            None => version.lose_rows(format!("its changes are lost, and {MAY_SHOW}")),
        }
        Ok(version.added() > added)
    }
}

/// Tells `version` which file its next rows come from, and what is wrong with that.
fn start(
    version: &mut SalvagedVersion,
    file: Result<DataFile>,
    check: impl FnOnce(&DataFile) -> Result<()>,
) -> Result<Option<DataFile>> {
    match file {
        Ok(file) => {
            version.start_file(Some(&file.source), damage(check(&file))?.err());
            Ok(Some(file))
        }
        Err(error) => {
            version.start_file(None, Some(error));
            Ok(None)
        }
    }
}

/// Deletes each key of the `earlier` files that had a row in a gap of `file`.
fn cover_gaps(
    version: &mut SalvagedVersion,
    file: &DataFile,
    gaps: &[KeySpan],
    earlier: impl Iterator<Item = Result<DataFile, Error>>,
) -> Result<()> {
    let mut is_covered = true;
    for earlier in earlier {
        let Ok(earlier) = damage(earlier)? else {
            is_covered = false;
            continue;
        };
        let walk = rows::own(&earlier, &KeySpan::users(), |key, _| {
            let had_row = rows::had_lost_row(file, gaps, key);
            is_covered &= had_row.is_some();
            if had_row == Some(true) { version.lose_value(key) } else { Ok(()) }
        })?;
        is_covered &= walk.gaps.is_empty();
    }
    let places = gaps.iter().map(describe_span).collect::<Vec<_>>().join(" and ");
    let rest = if is_covered { String::new() } else { format!(", and {MAY_SHOW}") };
    version.lose_rows(format!("its rows among {places} are lost{rest}"));
    Ok(())
}
