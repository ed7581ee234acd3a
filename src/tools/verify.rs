//! Checking every byte that a store needs. Each file is opened anew, so no earlier check is trusted.

use std::ops::ControlFlow;
use std::sync::Arc;

use roaring::RoaringTreemap;

use super::check_pack::PackCheck;
use super::report::Report;
use crate::catalog::{Catalog, Manifest, Run, names};
use crate::error::{Error, Result};
use crate::fs::{FileReader, MappingPriority, ReadAhead};
use crate::key::describe;
use crate::store::Store;
use crate::table::{
    DataFile, FileRole, OlderKeys, PageBuffer, Salvaged, SeqRange, envelope, value,
};

impl Store {
    /// Reads every byte, and checks every checksum, order and reference. Writes go on meanwhile.
    ///
    /// Damage is no error: it is listed in the report.
    ///
    /// ```
    /// # let dir = tempfile::tempdir()?;
    /// # let store = varvemap::Store::open(&dir)?;
    /// let report = store.verify()?;
    /// for problem in &report.problems {
    ///     eprintln!("{problem}");
    /// }
    /// assert!(report.is_ok());
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn verify(&self) -> Result<Report> {
        let catalog = self.catalog()?;
        let mut check =
            Check { catalog: &catalog, report: Report::default(), damaged: RoaringTreemap::new() };
        check.manifest()?;
        check.base()?;
        check.updates()?;
        let mut indexes = catalog.runs.iter().enumerate().filter(|(_, run)| run.is_saved_index());
        indexes.try_for_each(|(place, run)| check.index(place, run))?;
        Ok(check.report)
    }
}

struct Check<'a> {
    catalog: &'a Arc<Catalog>,
    report: Report,
    /// The commits that are already in the report.
    damaged: RoaringTreemap,
}

impl Check<'_> {
    fn manifest(&mut self) -> Result<()> {
        let checked =
            Manifest::source(&self.catalog.store_dir.dir, names::MANIFEST).and_then(|source| {
                self.count(&source);
                Manifest::parse(&source)?;
                Ok(envelope::check_spare(&source, &envelope::Header::read(&source)?))
            });
        match checked {
            Ok(spare) => {
                spare.or_else(|error| self.report.add_repairable(error, "nothing is lost"))
            }
            Err(error) => self.report.add_repairable(error, "the store will not open again"),
        }
    }

    fn base(&mut self) -> Result<()> {
        let base = self.catalog.base();
        for (index, shard) in base.shards().iter().enumerate() {
            for (place, listed) in shard.files.iter().enumerate() {
                let file = self
                    .catalog
                    .store_dir
                    .open(names::base(listed.id), listed.id, MappingPriority::Keys)
                    .and_then(|file| match &file.role {
                        FileRole::Base(role)
                            if role.keys == base.span(index..index + 1)
                                && role.upto == listed.upto =>
                        {
                            Ok(file)
                        }
                        _ => Err(file.source.corrupt("it does not cover the keys that it should")),
                    });
                self.file(file, self.catalog.keys_beneath_base_file(index, place), || {
                    format!("the keys from {} on may be lost", describe(&shard.start))
                })?;
            }
        }
        Ok(())
    }

    fn updates(&mut self) -> Result<()> {
        let catalog = self.catalog;
        let report = &mut |error, cost, commits: Option<SeqRange>| {
            commits.map(|commits| self.damaged.insert_range(commits.first.0..=commits.last.0));
            self.report.add_with_cost(error, cost)
        };
        let (mut check, mut files, mut bytes) =
            (PackCheck { catalog, thorough: true, report }, 0, 0);
        for seq in catalog.format1_commits() {
            (files, bytes) = (files + 1, bytes + check.file_of(seq)?);
        }
        for pack in catalog.packs.iter() {
            (files, bytes) = (files + 1, bytes + check.pack(pack.record())?);
        }
        (self.report.files, self.report.bytes) =
            (self.report.files + files, self.report.bytes + bytes);
        Ok(())
    }

    fn index(&mut self, place: usize, run: &Run) -> Result<()> {
        let store_dir = &self.catalog.store_dir;
        let loss = || "nothing is lost, as `repair` builds indexes anew".to_owned();
        let run = match Run::open_index(store_dir, run.record()) {
            Ok(run) => run,
            Err(error) => return self.report.add_repairable(error, loss()),
        };
        let Some(file) = run.table().as_file() else { return Ok(()) };
        // The base may hold stale values of keys that change again by the oldest version.
        let is_readable = run.last().seq >= self.catalog.oldest().seq();
        if !self.contents(file, is_readable.then(|| self.catalog.keys_beneath_run(place)))? {
            return Ok(());
        }
        let (seq_range, mut page_buffer, mut buf) =
            (run.seq_range(run.last().seq), PageBuffer::default(), Vec::new());
        let mut read_ahead = ReadAhead::default();
        file.salvage_rows(|step| {
            let Salvaged::Row { key, row, partition } = step else { return Ok(()) };
            for age in 0..=row.older_count {
                let entry = partition.entry(&row, age, &mut page_buffer)?;
                if entry.is_put()
                    && seq_range.contains(entry.seq)
                    && !self.damaged.contains(entry.seq.0)
                    && let Err(error) = self.catalog.locate(entry).map_err(Error::from).and_then(
                        |(source, entry)| {
                            read_ahead.expect(&source, entry.offset, entry.stored_len());
                            value::check(&source, &entry, &mut buf, || Ok(()))
                        },
                    )
                {
                    self.report.add_repairable(
                        error,
                        format!("an index finds no value for {} there", describe(key)),
                    )?;
                }
            }
            Ok(())
        })
    }

    /// Checks a file that may not have opened, and returns whether it is whole.
    fn file(
        &mut self,
        file: Result<DataFile>,
        older: OlderKeys,
        loss: impl FnOnce() -> String,
    ) -> Result<bool> {
        match file {
            Ok(file) => self.contents(&file, Some(older)),
            Err(error) => self.report.add(error, loss()).map(|()| false),
        }
    }

    fn contents(&mut self, file: &DataFile, older: Option<OlderKeys>) -> Result<bool> {
        let before = self.report.problems.len();
        self.count(&file.source);
        file.check_with(true, |error, cost| {
            self.report
                .add_with_cost(error, cost)
                .map_or_else(ControlFlow::Break, ControlFlow::Continue)
        })?;
        if self.report.problems.len() == before
            && let Err(error) = file.check_lifespans(older)
        {
            self.report.add_repairable(error, "scans may pass over keys that are there")?;
        }
        Ok(self.report.problems.len() == before)
    }

    fn count(&mut self, source: &FileReader) {
        self.report.files += 1;
        self.report.bytes += source.len();
    }
}
