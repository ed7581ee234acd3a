//! One version of the new store on its way, and what it has lost.

use std::sync::Arc;

use super::NOTHING_LOST;
use crate::batch::Label;
use crate::error::{Error, Result};
use crate::fs::Source;
use crate::key::describe;
use crate::options::Durability;
use crate::store::draft::Draft;
use crate::store::handle::Store;
use crate::store::report::{Problem, Report};
use crate::store::spill::Spill;
use crate::table::{Entry, Stamp, value};

/// A report names lost keys until it has this many problems. The log names them all.
const MAX_PROBLEMS: usize = 100_000;
/// A report quotes this many bytes of a key.
const QUOTED_BYTES: usize = 300;

/// A damaged file that went into the version.
struct Flaw {
    /// How many rows came before its own.
    place: u64,
    cause: Error,
    lost_values: u64,
    /// What else is lost.
    lost_rows: Option<String>,
}

/// Takes rows in any order, of which the last one of each key counts.
pub(super) struct Remake<'a> {
    store: &'a Store,
    stamp: &'a Stamp,
    draft: Draft,
    spill: Spill,
    flaws: Vec<Flaw>,
    /// The file whose rows are being added, while nothing is known to be wrong with it.
    whole: Option<Arc<Source>>,
    read: Report,
    buf: Vec<u8>,
}

/// A version whose rows are all written.
pub(super) struct Sorted<'a> {
    pub has_loss: bool,
    version: Remake<'a>,
    /// The lost keys, with their files' places among the flaws.
    named: Vec<(usize, String)>,
}

impl<'a> Remake<'a> {
    pub fn new(store: &'a Store, stamp: &'a Stamp, id: u128) -> Result<Self> {
        let draft = Draft::new(store.writer()?, id, 0)?;
        let (spill, flaws, whole, read, buf) = Default::default();
        Ok(Self { store, stamp, draft, spill, flaws, whole, read, buf })
    }

    /// How many rows have been added.
    pub fn added(&self) -> u64 {
        self.spill.count()
    }

    /// Starts the rows of another file.
    pub fn start_file(&mut self, source: Option<&Arc<Source>>, cause: Option<Error>) {
        source.inspect(|source| self.read.count(source));
        self.whole = source.filter(|_| cause.is_none()).cloned();
        cause.into_iter().for_each(|cause| self.add_flaw(cause));
    }

    /// Adds a row whose value, if it has one, should lie in `source`.
    pub fn add(
        &mut self,
        key: &[u8],
        mut entry: Entry,
        source: Option<&Arc<Source>>,
    ) -> Result<()> {
        if !entry.is_put() {
            return self.push(key, Entry::TOMBSTONE);
        }
        // The row of an empty value says all that there is to know.
        let nothing;
        let source = match source {
            _ if entry.stored_len() == 0 => {
                entry.offset = 0;
                nothing = Source::in_memory(
                    self.store.writer()?.keeper().dir(),
                    String::new(),
                    Vec::new(),
                );
                &nothing
            }
            Some(source) => source,
            None => return self.lose_value(key),
        };
        if self.whole.is_none() && value::check(source, &entry, &mut self.buf, || Ok(())).is_err() {
            return self.lose_value(key);
        }
        let entry = self.draft.file.copy_value(source, &entry, || Ok(()))?;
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
        let (mut named, version) = (Vec::new(), self.stamp.version());
        std::mem::take(&mut self.spill).drain(
            self.store.writer()?.keeper(),
            |key, place, mut entry| {
                if entry == value::lost() {
                    let index = self.flaws.partition_point(|flaw| flaw.place <= place) - 1;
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
                self.draft.add(key, place, |_| Ok(entry))
            },
        )?;
        let has_loss =
            self.flaws.iter().any(|flaw| flaw.lost_values > 0 || flaw.lost_rows.is_some());
        Ok(Sorted { has_loss, version: self, named })
    }

    fn push(&mut self, key: &[u8], entry: Entry) -> Result<()> {
        Ok(self.spill.push(self.store.writer()?.keeper(), &[], key, entry)?)
    }

    /// A failing disk can refuse what it gave a moment ago.
    fn suspect(&mut self) {
        if let Some(source) = self.whole.take() {
            self.add_flaw(source.corrupt("some of its rows cannot be read"));
        }
    }

    fn add_flaw(&mut self, cause: Error) {
        self.flaws.push(Flaw { place: self.added(), cause, lost_values: 0, lost_rows: None });
    }
}

impl Sorted<'_> {
    /// Commits the version if it `is_wanted`, and reports on its files.
    pub fn finish(mut self, is_wanted: bool, report: &mut Report) -> Result<()> {
        let Remake { store, stamp, draft, flaws, read, .. } = self.version;
        let version = stamp.version();
        (report.files, report.bytes) = (report.files + read.files, report.bytes + read.bytes);
        self.named.sort_by_key(|(flaw, _)| *flaw);
        let mut named = self.named.into_iter().peekable();
        for (index, flaw) in flaws.into_iter().enumerate() {
            let values = (flaw.lost_values > 0)
                .then(|| format!("{} of its values cannot be saved", flaw.lost_values));
            let loss = Vec::from_iter(flaw.lost_rows.into_iter().chain(values)).join("; ");
            let loss = match is_wanted {
                _ if loss.is_empty() => NOTHING_LOST.to_owned(),
                true => format!("in version {version}, {loss}"),
                false => format!("version {version} is left out: {loss}"),
            };
            report.add(flaw.cause, loss)?;
            let file = report.problems[report.problems.len() - 1].path.clone();
            while let Some((_, key)) = named.next_if(|(flaw, _)| *flaw == index) {
                let detail = format!("the value of {key} is lost, so version {version} deletes it");
                report.problems.push(Problem { path: file.clone(), detail });
            }
        }
        if is_wanted {
            let label = Label {
                version: Some(version),
                tag: stamp.tag.clone(),
                time: Some(stamp.time),
                ..Label::default()
            };
            let _head = store.lock_head()?;
            let head = store.0.current.peek().head.clone();
            draft.commit(store.writer()?, &head, &label, Durability::Deferred)?;
        }
        Ok(())
    }
}
