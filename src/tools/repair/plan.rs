//! Which files make which versions: what the manifest says, or else what the files say.

use std::collections::BTreeSet;

use roaring::RoaringTreemap;

use super::damaged::{DamagedStore, check_whole, damage};
use super::stacks::{self, Stack};
use crate::catalog::Manifest;
use crate::catalog::names::{self, MANIFEST};
use crate::error::{Error, Result};
use crate::table::envelope::{self, Header};
use crate::table::{CommitMeta, DataFile, SeqNo};
use crate::tools::report::{NOTHING_LOST, Report};

/// The oldest version is the stacks, and on top of them the live files up to its own. Each later
/// live file is a version.
#[derive(Debug)]
pub(super) struct RepairPlan {
    pub stacks: Vec<Stack>,
    pub oldest: CommitMeta,
    pub live: RoaringTreemap,
    /// Live numbers whose files are known to be other ones.
    pub strangers: RoaringTreemap,
    pub manifest: Option<Manifest>,
    /// The versions from this file on build on something that is lost, and that the plan leaves out.
    pub exact_below: SeqNo,
}

impl RepairPlan {
    pub fn make(damaged: &DamagedStore, report: &mut Report) -> Result<Self> {
        let plan = match damage(read_manifest(damaged, report))? {
            Ok(manifest) => Self::from_manifest(damaged, manifest, report)?,
            Err(_)
                if !damaged.has_data_files()
                    && names::list_generations(&damaged.dir)?.is_empty() =>
            {
                return Err(Error::NotAStore { path: damaged.dir.path(".") });
            }
            Err(error) => {
                report.add_repairable(
                    error,
                    "without a manifest a last rollback cannot be known, so the newest update file is \
                     taken as the head, and versions that were cleaned up may be back",
                )?;
                Self::from_links(damaged, report)?
            }
        };
        plan.check_indexes(damaged, report)?;
        Ok(plan)
    }

    /// A plan with no live file yet.
    pub(super) fn new(stacks: Vec<Stack>, oldest: CommitMeta) -> Self {
        let (live, strangers) = Default::default();
        Self { stacks, oldest, live, strangers, manifest: None, exact_below: SeqNo(u64::MAX) }
    }

    fn from_manifest(
        damaged: &DamagedStore,
        manifest: Manifest,
        report: &mut Report,
    ) -> Result<Self> {
        let mut plan = Self::new(stacks::listed(&manifest), manifest.oldest.clone());
        plan.live.clone_from(&manifest.live);
        plan.follow_tail(damaged, &manifest, report)?;
        Ok(Self { manifest: Some(manifest), ..plan })
    }

    /// Adds the commits after the manifest. As in recovery, a bad file that is not known to have
    /// been durable was cut off, and ends them.
    fn follow_tail(
        &mut self,
        damaged: &DamagedStore,
        manifest: &Manifest,
        report: &mut Report,
    ) -> Result<()> {
        let numbers = || (manifest.next.0..manifest.limit.0).map(SeqNo);
        let own = |number| {
            let (file, role) = damaged.update(number)?;
            if file.identity != manifest.identity || role.durable_upto > number {
                return Err(damaged.replaced(&names::update(number)));
            }
            Ok((file, role.durable_upto))
        };
        let mut durable = SeqNo::EMPTY;
        for number in numbers() {
            durable = damage(own(number))?.map_or(durable, |(_, upto)| durable.max(upto));
        }
        let mut has_ended = false;
        for number in numbers() {
            let opened = damage(own(number))?;
            if number <= durable {
                self.live.insert(number.0);
                self.strangers.extend(opened.is_err().then_some(number.0));
                continue;
            }
            let cause = match damage(opened.and_then(|(file, _)| check_whole(&file)))? {
                Ok(()) if !has_ended => {
                    self.live.insert(number.0);
                    continue;
                }
                Ok(()) => Error::corrupt(
                    damaged.dir.path(&names::update(number)),
                    "the commit before it is not whole",
                ),
                Err(error) => error,
            };
            has_ended = true;
            if damaged.is_written(number) {
                report.add(cause, "it may never have been durable, and its version is left out")?;
            }
        }
        Ok(())
    }

    fn check_indexes(&self, damaged: &DamagedStore, report: &mut Report) -> Result<()> {
        let needed: BTreeSet<String> = match &self.manifest {
            Some(manifest) => {
                manifest.runs.iter().filter(|run| run.is_index).map(|run| run.name()).collect()
            }
            None => damaged.index_names.iter().cloned().collect(),
        };
        for name in needed {
            let index = damaged.merged(&name).inspect(|index| report.count(&index.source));
            if let Err(error) = damage(index.and_then(|index| check_whole(&index)))? {
                report
                    .add_repairable(error, format!("{NOTHING_LOST}, as indexes are built anew"))?;
            }
        }
        Ok(())
    }

    /// What other files than its own recorded about the version of an update file.
    pub fn recorded_commit(&self, damaged: &DamagedStore, number: SeqNo) -> Option<CommitMeta> {
        let mut known = self.manifest.iter().map(|manifest| &manifest.head).chain([&self.oldest]);
        known.find(|meta| meta.seq() == number).cloned().or_else(|| damaged.indexed_commit(number))
    }

    /// Opens a live update file, which must be the one that any other file remembers.
    pub fn open_update(
        &self,
        damaged: &DamagedStore,
        number: SeqNo,
    ) -> Result<(DataFile, CommitMeta)> {
        let (file, role) = damaged.update(number)?;
        let mut runs = self.manifest.iter().flat_map(|manifest| &manifest.runs);
        let listed = runs.find(|run| !run.is_index && run.first == number).map(|run| run.id);
        let id = listed.or_else(|| self.recorded_commit(damaged, number).map(|meta| meta.id));
        if self.strangers.contains(number.0) || id.is_some_and(|id| id != file.id()) {
            return Err(damaged.replaced(&names::update(number)));
        }
        Ok((file, role.meta))
    }
}

/// Reads whichever copy in the manifest is whole, unless the data files speak against it.
fn read_manifest(damaged: &DamagedStore, report: &mut Report) -> Result<Manifest> {
    let source = damaged.source(MANIFEST)?;
    report.count(&source);
    let manifest = Manifest::from_envelope(&source, envelope::salvage(&source)?)?;
    if is_outrun(damaged, &manifest)? || is_foreign(damaged, &manifest) {
        return Err(damaged.replaced(MANIFEST));
    }
    let whole = envelope::open(&source)
        .and_then(|_| envelope::check_spare(&source, &Header::read(&source)?));
    whole.or_else(|error| report.add_repairable(error, NOTHING_LOST))?;
    Ok(manifest)
}

/// Whether the store has used a number that only a later manifest can have opened.
fn is_outrun(damaged: &DamagedStore, manifest: &Manifest) -> Result<bool> {
    let newest = damaged.last_update(SeqNo(u64::MAX), |_| true)?;
    Ok(newest.is_some_and(|(file, meta)| {
        file.identity == manifest.identity && meta.seq() >= manifest.limit
    }))
}

/// Whether all data files come from another store. A single one may be the stranger itself.
fn is_foreign(damaged: &DamagedStore, manifest: &Manifest) -> bool {
    let merged =
        damaged.base_names.iter().chain(&damaged.index_names).map(|name| damaged.merged(name));
    let updates =
        damaged.updates.iter().map(|number| damaged.update(SeqNo(number)).map(|(file, _)| file));
    let mut seeds = merged.chain(updates).flatten().map(|file| file.identity.seed);
    seeds
        .try_fold(0, |count, seed| (seed != manifest.identity.seed).then_some(count + 1))
        .is_some_and(|count: u64| count > 1)
}
