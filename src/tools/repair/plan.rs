//! Which files make which versions: what the manifest says, or else what the files say.

use std::collections::{BTreeMap, BTreeSet};

use roaring::RoaringTreemap;

use super::damage::damage;
use super::damaged::{DamagedStore, check_whole};
use super::stacks::{self, Stack};
use crate::catalog::names::{self, MANIFEST};
use crate::catalog::{LogScan, Manifest, ScanExtent, Verdict};
use crate::error::{Error, Result};
use crate::pack::{PackAddress, UpdateFile};
use crate::table::envelope::{self, Header};
use crate::table::{CommitMeta, SeqNo};
use crate::tools::report::{NOTHING_LOST, Report};

/// The oldest version is the stacks, and on top of them the live commits up to its own. Each later
/// live commit is a version.
#[derive(Debug)]
pub(super) struct RepairPlan {
    pub stacks: Vec<Stack>,
    pub oldest: CommitMeta,
    pub live: RoaringTreemap,
    /// The fingerprints that later commits name for those whose own files cannot be trusted.
    pub ids: BTreeMap<SeqNo, u128>,
    /// The versions from this commit on build on something that is lost, which the plan leaves out.
    pub exact_below: SeqNo,
}

impl RepairPlan {
    pub fn make(damaged: &mut DamagedStore, report: &mut Report) -> Result<Self> {
        let plan = match damage(read_manifest(damaged, report))? {
            Ok(manifest) => {
                let plan = Self::from_manifest(damaged, &manifest, report)?;
                damaged.manifest = Some(manifest);
                plan
            }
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

    /// A plan with no live commit yet.
    pub(super) fn new(stacks: Vec<Stack>, oldest: CommitMeta) -> Self {
        let (live, ids) = Default::default();
        Self { stacks, oldest, live, ids, exact_below: SeqNo(u64::MAX) }
    }

    fn from_manifest(
        damaged: &DamagedStore,
        manifest: &Manifest,
        report: &mut Report,
    ) -> Result<Self> {
        let mut plan = Self::new(stacks::listed(manifest), manifest.oldest.clone());
        plan.live.clone_from(&manifest.live);
        plan.follow_tail(damaged, manifest, report)?;
        check_headers(damaged, manifest, report)?;
        Ok(plan)
    }

    /// Adds the commits after the manifest. Unlike recovery, it goes on past a damaged one.
    fn follow_tail(
        &mut self,
        damaged: &DamagedStore,
        manifest: &Manifest,
        report: &mut Report,
    ) -> Result<()> {
        let scan = LogScan::after(&damaged.dir, manifest, ScanExtent::Everywhere)?;
        scan.judge(&damaged.dir, &manifest.head, |verdict| {
            match verdict {
                Verdict::Counts(update, _) => {
                    let parent = (update.role.parent, update.role.parent_id);
                    self.ids.extend([parent, (update.meta().seq(), update.meta().id)]);
                    self.live.insert(update.meta().seq().0);
                }
                Verdict::Damaged(seq, error) => {
                    _ = damage::<()>(Err(error)).map(|_| self.live.insert(seq.0))?
                }
                Verdict::CutOff(cause, true) => report.add(cause, LEFT_OUT)?,
                Verdict::CutOff(_, false) => {}
            }
            Ok(())
        })
    }

    fn check_indexes(&self, damaged: &DamagedStore, report: &mut Report) -> Result<()> {
        let needed: BTreeSet<String> = match &damaged.manifest {
            Some(manifest) => manifest
                .runs
                .iter()
                .filter(|run| run.is_index)
                .map(|run| names::index(run.id))
                .collect(),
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

    /// What is recorded about a commit outside its own update file.
    pub fn recorded_commit(&self, damaged: &DamagedStore, number: SeqNo) -> Option<CommitMeta> {
        let mut known =
            damaged.manifest.iter().map(|manifest| &manifest.head).chain([&self.oldest]);
        known.find(|meta| meta.seq() == number).cloned().or_else(|| damaged.indexed_commit(number))
    }

    /// Opens a live update file, which must be the one that any other file remembers.
    pub fn open_update(&self, damaged: &DamagedStore, number: SeqNo) -> Result<UpdateFile> {
        let mut runs = damaged.manifest.iter().flat_map(|manifest| &manifest.runs);
        let listed = runs.find(|run| !run.is_index && run.last.seq == number).map(|run| run.id);
        let id = listed.or(self.ids.get(&number).copied());
        damaged.update(
            number,
            id.or_else(|| self.recorded_commit(damaged, number).map(|meta| meta.id)),
        )
    }
}

/// What becomes of a commit that is not whole, and that nothing vouches for.
pub(super) const LEFT_OUT: &str = "it may never have been durable, and its version is left out";

/// Reports the listed packs whose headers are damaged. What their members lack is reported with those.
fn check_headers(damaged: &DamagedStore, manifest: &Manifest, report: &mut Report) -> Result<()> {
    for address in manifest.packs.iter().map(|pack| pack.record().address) {
        if let Some(pack) = damaged
            .updates
            .by_address(address)
            .filter(|pack| pack.identity.is_none() && pack.id.is_some())
        {
            let cause = Error::corrupt(
                damaged.dir.path(&address.name()),
                pack.flaw.as_deref().unwrap_or_default(),
            );
            report.add_repairable(cause, format!("{NOTHING_LOST} with its header"))?;
        }
    }
    Ok(())
}

/// Reads whichever copy in the manifest is whole, unless the data files speak against it.
fn read_manifest(damaged: &DamagedStore, report: &mut Report) -> Result<Manifest> {
    let source = damaged.source(MANIFEST)?;
    report.count(&source);
    let manifest = Manifest::from_envelope(&source, envelope::salvage(&source)?)?;
    if is_outrun(damaged, &manifest) || is_foreign(damaged, &manifest) {
        return Err(damaged.replaced(MANIFEST));
    }
    let whole = envelope::open(&source)
        .and_then(|_| envelope::check_spare(&source, &Header::read(&source)?));
    whole.or_else(|error| report.add_repairable(error, NOTHING_LOST))?;
    Ok(manifest)
}

/// Whether the store has used a number that only a later manifest can have opened.
fn is_outrun(damaged: &DamagedStore, manifest: &Manifest) -> bool {
    let later = damaged
        .updates
        .below(SeqNo(u64::MAX))
        .iter()
        .rev()
        .take_while(|copy| copy.seq >= manifest.limit);
    let mut packs = later.map(|copy| &damaged.updates.packs[copy.pack]);
    packs.any(|pack| {
        pack.identity == Some(manifest.identity) && !matches!(pack.address, PackAddress::Packed(_))
    })
}

/// Whether all data files come from another store. A single one may be the stranger itself.
fn is_foreign(damaged: &DamagedStore, manifest: &Manifest) -> bool {
    let merged =
        damaged.base_names.iter().chain(&damaged.index_names).map(|name| damaged.merged(name));
    let packs = damaged.updates.packs.iter().filter_map(|pack| pack.identity);
    let mut seeds =
        merged.flatten().map(|file| file.identity).chain(packs).map(|identity| identity.seed);
    seeds
        .try_fold(0, |count, seed| (seed != manifest.identity.seed).then_some(count + 1))
        .is_some_and(|count: u64| count > 1)
}
