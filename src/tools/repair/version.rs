//! One version of the new store on its way, and what it has lost.

use super::damage::damage;
use crate::batch::{CommitOptions, OpIndex};
use crate::error::{Error, Result};
use crate::fs::FileReader;
use crate::key::describe;
use crate::store::Store;
use crate::table::{CommitMeta, Cost, Entry, value};
use crate::tools::report::{NOTHING_LOST, Problem, Report};
use crate::write::ExternalSorter;
use crate::write::UpdateBuilder;

/// A report names lost keys until it has this many problems. The log names them all.
const MAX_PROBLEMS: usize = 100_000;
/// A report quotes this many bytes of a key.
const QUOTED_BYTES: usize = 300;

/// A damaged file that went into the version.
struct DamagedFile {
    /// The index of its first row.
    op: OpIndex,
    cause: Error,
    lost_values: u64,
    /// What else is lost.
    lost_rows: Option<String>,
}

/// Takes rows in any order, of which the last one of each key counts.
pub(super) struct SalvagedVersion<'a> {
    store: &'a Store,
    meta: &'a CommitMeta,
    update: UpdateBuilder,
    sorter: ExternalSorter,
    flaws: Vec<DamagedFile>,
    /// The file whose rows are being added, while nothing is known to be wrong with it.
    whole: Option<FileReader>,
    read: Report,
    buf: Vec<u8>,
}

/// A version whose rows are all written.
pub(super) struct Sorted<'a> {
    pub has_loss: bool,
    version: SalvagedVersion<'a>,
    /// The lost keys, with their files' places among the flaws.
    named: Vec<(usize, String)>,
}

impl<'a> SalvagedVersion<'a> {
    pub fn new(store: &'a Store, meta: &'a CommitMeta, id: u128) -> Result<Self> {
        let update = UpdateBuilder::new(store.writer()?.catalog_writer(), id, 0)?;
        let (sorter, flaws, whole, read, buf) = Default::default();
        Ok(Self { store, meta, update, sorter, flaws, whole, read, buf })
    }

    /// How many rows have been added.
    pub fn added(&self) -> u64 {
        self.sorter.next_op().0
    }

    /// Starts the rows of another file.
    pub fn start_file(&mut self, source: Option<&FileReader>, cause: Option<Error>) {
        source.inspect(|source| self.read.count(source));
        self.whole = source.filter(|_| cause.is_none()).cloned();
        cause.into_iter().for_each(|cause| self.add_flaw(cause));
    }

    /// Adds a row whose value, if it has one, should lie in `source`.
    pub fn add(&mut self, key: &[u8], mut entry: Entry, source: Option<&FileReader>) -> Result<()> {
        if !entry.is_put() {
            return self.push(key, Entry::TOMBSTONE);
        }
        // The row of an empty value says all that there is to know.
        let nothing;
        let source = match source {
            _ if entry.stored_len() == 0 => {
                entry.offset = 0;
                nothing = FileReader::in_memory(
                    self.store.writer()?.catalog_writer().dir(),
                    String::new(),
                    Vec::new(),
                );
                &nothing
            }
            Some(source) => source,
            None => return self.lose_value(key),
        };
        if self.whole.is_none()
            && damage(value::check(source, &entry, &mut self.buf, || Ok(())))?.is_err()
        {
            return self.lose_value(key);
        }
        let entry = self.update.values().copy_value(source, &entry, || Ok(()))?;
        self.push(key, entry)
    }

    /// Adds a row that is reported and becomes a tombstone, unless a later one takes its place.
    pub fn lose_value(&mut self, key: &[u8]) -> Result<()> {
        self.suspect();
        self.push(key, value::lost())
    }

    /// Notes that the file had rows whose keys are not known.
    pub fn lose_rows(&mut self, loss: String) {
        self.suspect();
        self.flaws.last_mut().into_iter().for_each(|flaw| flaw.lost_rows = Some(loss.clone()));
    }

    pub fn sort(mut self, report: &Report) -> Result<Sorted<'a>> {
        let (mut named, version) = (Vec::new(), self.meta.version());
        std::mem::take(&mut self.sorter).drain(
            self.store.writer()?.catalog_writer(),
            |key, op, mut entry| {
                if entry == value::lost() {
                    let index = self.flaws.partition_point(|flaw| flaw.op <= op) - 1;
                    self.flaws[index].lost_values += 1;
                    log::warn!(
                        "repair: the value of {} in version {version} is lost",
                        describe(key)
                    );
                    if report.problems.len() + named.len() < MAX_PROBLEMS {
                        let more = if key.len() > QUOTED_BYTES { "..." } else { "" };
                        named.push((index, describe(&key[..key.len().min(QUOTED_BYTES)]) + more));
                    }
                    entry = Entry::TOMBSTONE;
                }
                self.update.add(key, op, |_| Ok(entry))
            },
        )?;
        let has_loss =
            self.flaws.iter().any(|flaw| flaw.lost_values > 0 || flaw.lost_rows.is_some());
        Ok(Sorted { has_loss, version: self, named })
    }

    fn push(&mut self, key: &[u8], entry: Entry) -> Result<()> {
        Ok(self.sorter.push(self.store.writer()?.catalog_writer(), &[], key, entry)?)
    }

    /// A failing disk can refuse what it gave a moment ago.
    fn suspect(&mut self) {
        if let Some(source) = self.whole.take() {
            self.add_flaw(source.corrupt("some of its rows cannot be read"));
        }
    }

    fn add_flaw(&mut self, cause: Error) {
        self.flaws.push(DamagedFile {
            op: self.sorter.next_op(),
            cause,
            lost_values: 0,
            lost_rows: None,
        });
    }
}

impl Sorted<'_> {
    /// Commits the version if it `is_wanted`, and reports on its files.
    pub fn finish(mut self, is_wanted: bool, report: &mut Report) -> Result<()> {
        let SalvagedVersion { store, meta, update, flaws, read, .. } = self.version;
        let version = meta.version();
        (report.files, report.bytes) = (report.files + read.files, report.bytes + read.bytes);
        self.named.sort_by_key(|(flaw, _)| *flaw);
        let mut named = self.named.into_iter().peekable();
        for (index, flaw) in flaws.into_iter().enumerate() {
            let values = (flaw.lost_values > 0)
                .then(|| format!("{} of its values cannot be saved", flaw.lost_values));
            let loss = Vec::from_iter(flaw.lost_rows.into_iter().chain(values)).join("; ");
            let cost = match is_wanted {
                _ if loss.is_empty() => Cost::Repairable(NOTHING_LOST.to_owned()),
                true => Cost::Loss(format!("in version {version}, {loss}")),
                false => Cost::Loss(format!("version {version} is left out: {loss}")),
            };
            report.add_with_cost(flaw.cause, cost)?;
            let file = report.problems[report.problems.len() - 1].path.clone();
            while let Some((_, key)) = named.next_if(|(flaw, _)| *flaw == index) {
                let detail = format!("the value of {key} is lost, so version {version} deletes it");
                report.problems.push(Problem { path: file.clone(), detail, is_loss: true });
            }
        }
        if is_wanted {
            let commit_options = CommitOptions {
                version: Some(version),
                tag: meta.tag.clone(),
                time: Some(meta.time),
                ..CommitOptions::default()
            };
            store.writer()?.commit_update(update, &commit_options)?;
        }
        Ok(())
    }
}
