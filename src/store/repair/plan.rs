//! Which files make which versions: what the manifest says, or else what the files say.

use std::collections::BTreeSet;

use roaring::RoaringTreemap;

use super::NOTHING_LOST;
use super::remains::{Remains, check_whole, damage};
use super::stacks::{self, Stack};
use crate::catalog::Manifest;
use crate::catalog::names::{self, MANIFEST};
use crate::error::{Error, Result};
use crate::store::report::Report;
use crate::table::envelope::{self, Header};
use crate::table::{DataFile, FileNo, Stamp};

/// The oldest version is the stacks, and on top of them the live files up to its own. Each later
/// live file is a version.
#[derive(Debug)]
pub(super) struct Plan {
    pub stacks: Vec<Stack>,
    pub oldest: Stamp,
    pub live: RoaringTreemap,
    /// Live numbers whose files are known to be other ones.
    pub strangers: RoaringTreemap,
    pub manifest: Option<Manifest>,
    /// The versions from this file on build on something that is lost, and that the plan leaves out.
    pub exact_below: FileNo,
}

impl Plan {
    pub fn make(remains: &Remains, report: &mut Report) -> Result<Self> {
        let plan = match damage(read_manifest(remains, report))? {
            Ok(manifest) => Self::from_manifest(remains, manifest, report)?,
            Err(_)
                if !remains.has_data_files()
                    && names::list_generations(&remains.dir)?.is_empty() =>
            {
                return Err(Error::NotAStore { path: remains.dir.path(".") });
            }
            Err(error) => {
                report.add(
                    error,
                    "without a manifest a last rollback cannot be known, so the newest update file is \
                     taken as the head, and versions that were cleaned up may be back",
                )?;
                Self::from_links(remains, report)?
            }
        };
        plan.check_indexes(remains, report)?;
        Ok(plan)
    }

    /// A plan with no live file yet.
    pub(super) fn new(stacks: Vec<Stack>, oldest: Stamp) -> Self {
        let (live, strangers) = Default::default();
        Self { stacks, oldest, live, strangers, manifest: None, exact_below: FileNo(u64::MAX) }
    }

    fn from_manifest(remains: &Remains, manifest: Manifest, report: &mut Report) -> Result<Self> {
        let mut plan = Self::new(stacks::listed(&manifest), manifest.oldest.clone());
        plan.live.clone_from(&manifest.live);
        plan.follow_tail(remains, &manifest, report)?;
        Ok(Self { manifest: Some(manifest), ..plan })
    }

    /// Adds the commits after the manifest. As in recovery, a bad file that is not known to have
    /// been durable was cut off, and ends them.
    fn follow_tail(
        &mut self,
        remains: &Remains,
        manifest: &Manifest,
        report: &mut Report,
    ) -> Result<()> {
        let numbers = || (manifest.next.0..manifest.limit.0).map(FileNo);
        let own = |number| {
            let (file, role) = remains.update(number)?;
            if file.lineage != manifest.lineage || role.durable_upto > number {
                return Err(remains.replaced(&names::update(number)));
            }
            Ok((file, role.durable_upto))
        };
        let mut durable = FileNo::EMPTY;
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
                    remains.dir.path(&names::update(number)),
                    "the commit before it is not whole",
                ),
                Err(error) => error,
            };
            has_ended = true;
            if remains.is_written(number) {
                report.add(cause, "it may never have been durable, and its version is left out")?;
            }
        }
        Ok(())
    }

    fn check_indexes(&self, remains: &Remains, report: &mut Report) -> Result<()> {
        let needed: BTreeSet<String> = match &self.manifest {
            Some(manifest) => {
                manifest.runs.iter().filter(|run| run.is_index).map(|run| run.name()).collect()
            }
            None => remains.index_names.iter().cloned().collect(),
        };
        for name in needed {
            let index = remains.merged(&name).inspect(|index| report.count(&index.source));
            if let Err(error) = damage(index.and_then(|index| check_whole(&index)))? {
                report.add(error, format!("{NOTHING_LOST}, as indexes are built anew"))?;
            }
        }
        Ok(())
    }

    /// What other files than its own recorded about the version of an update file.
    pub fn recorded_stamp(&self, remains: &Remains, number: FileNo) -> Option<Stamp> {
        let mut known = self.manifest.iter().map(|manifest| &manifest.head).chain([&self.oldest]);
        known
            .find(|stamp| stamp.file() == number)
            .cloned()
            .or_else(|| remains.indexed_stamp(number))
    }

    /// Opens a live update file, which must be the one that any other file remembers.
    pub fn open_update(&self, remains: &Remains, number: FileNo) -> Result<(DataFile, Stamp)> {
        let (file, role) = remains.update(number)?;
        let mut runs = self.manifest.iter().flat_map(|manifest| &manifest.runs);
        let listed = runs.find(|run| !run.is_index && run.first == number).map(|run| run.id);
        let id = listed.or_else(|| self.recorded_stamp(remains, number).map(|stamp| stamp.id));
        if self.strangers.contains(number.0) || id.is_some_and(|id| id != file.id()) {
            return Err(remains.replaced(&names::update(number)));
        }
        Ok((file, role.stamp))
    }
}

/// Reads whichever copy in the manifest is whole, unless the data files speak against it.
fn read_manifest(remains: &Remains, report: &mut Report) -> Result<Manifest> {
    let source = remains.source(MANIFEST)?;
    report.count(&source);
    let manifest = Manifest::from_envelope(&source, envelope::salvage(&source)?)?;
    if is_outrun(remains, &manifest)? || is_foreign(remains, &manifest) {
        return Err(remains.replaced(MANIFEST));
    }
    let whole = envelope::open(&source)
        .and_then(|_| envelope::check_spare(&source, &Header::read(&source)?));
    whole.or_else(|error| report.add(error, NOTHING_LOST))?;
    Ok(manifest)
}

/// Whether the store has used a number that only a later manifest can have opened.
fn is_outrun(remains: &Remains, manifest: &Manifest) -> Result<bool> {
    let newest = remains.last_update(FileNo(u64::MAX), |_| true)?;
    Ok(newest.is_some_and(|(file, stamp)| {
        file.lineage == manifest.lineage && stamp.file() >= manifest.limit
    }))
}

/// Whether all data files come from another store. A single one may be the stranger itself.
fn is_foreign(remains: &Remains, manifest: &Manifest) -> bool {
    let merged =
        remains.base_names.iter().chain(&remains.index_names).map(|name| remains.merged(name));
    let updates =
        remains.updates.iter().map(|number| remains.update(FileNo(number)).map(|(file, _)| file));
    let mut seeds = merged.chain(updates).flatten().map(|file| file.lineage.seed);
    seeds
        .try_fold(0, |count, seed| (seed != manifest.lineage.seed).then_some(count + 1))
        .is_some_and(|count: u64| count > 1)
}
