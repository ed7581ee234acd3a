//! Groups rows into versions, and decides which of them are whole and which are new.

use std::fmt::{self, Display, Formatter};
use std::sync::mpsc::SyncSender;

use varvemap::{Version, VersionInfo};

use super::doubt::Probation;
use super::given::Given;
use super::open_version::OpenVersion;
use super::piece::{Description, Piece};
use crate::input::{BadRow, Op, Row, RowReader, Warnings};
use crate::revision::named;

/// Why the input was not read to its end, or is refused there.
pub enum Stop {
    BadRow(BadRow),
    /// `--resume` cannot tell that the log and the store share a history.
    LacksHead(Version),
    /// The log announced this as its last version, and lacks it.
    EndsEarly(Version),
    /// `--replace` got no row, which is far more often a failed export than an empty table.
    NoRow,
    /// The committing thread has left, with an error of its own.
    Abandoned,
}

impl From<BadRow> for Stop {
    fn from(bad: BadRow) -> Self {
        Self::BadRow(bad)
    }
}

impl Display for Stop {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        match self {
            Self::BadRow(bad) => write!(f, "line {}: {}", bad.line, bad.cause),
            Self::LacksHead(head) => write!(f, "cannot resume: the log lacks version {head}"),
            Self::EndsEarly(last) => f.write_str(&ends_early(*last)),
            Self::NoRow => f.write_str(
                "there is no row with a key, and --replace does not take that for an empty state",
            ),
            Self::Abandoned => f.write_str("the load was abandoned"),
        }
    }
}

fn ends_early(last: Version) -> String {
    format!("the log ends early: it is cut off before version {last}, which it names as its last")
}

pub struct Grouper {
    /// The store's head, if it has one, until the log has passed it.
    head: Option<VersionInfo>,
    given: Given,
    probation: Probation,
    /// The version that the log has announced as its last, until that is whole.
    awaited: Option<Version>,
    has_change: bool,
    open: Option<OpenVersion>,
    piece: Piece,
    queue: SyncSender<Piece>,
}

impl Grouper {
    pub fn new(head: Option<VersionInfo>, given: Given, queue: SyncSender<Piece>) -> Self {
        let (probation, awaited, has_change, open, piece) = Default::default();
        Self { head, given, probation, awaited, has_change, open, piece, queue }
    }

    /// Sends every whole version that is new, and returns whether the input had a row.
    pub fn run(
        mut self,
        reader: &mut dyn RowReader,
        warnings: &mut Warnings,
    ) -> Result<bool, Stop> {
        let mut outcome = self.read(reader, warnings).and_then(|()| self.finish(warnings));
        if let Err(Stop::BadRow(bad)) = &mut outcome
            && !self.probation.is_over()
            && let Some(names) = warnings.take_unknown_fields()
        {
            bad.cause += &format!(
                "; the fields {names} are unknown: to load a table of records, \
                 name the field of its keys with --key"
            );
        }
        outcome
    }

    fn read(&mut self, reader: &mut dyn RowReader, warnings: &mut Warnings) -> Result<(), Stop> {
        let mut row = Row::default();
        loop {
            match reader.read(&mut row, warnings) {
                Ok(true) => self.add(&mut row)?,
                Ok(false) => return Ok(()),
                Err(bad) => {
                    if self.is_whole_before(&bad) {
                        self.close()?;
                    }
                    return Err(bad.into());
                }
            }
        }
    }

    /// Whether the bad row is surely no part of the open version.
    fn is_whole_before(&self, bad: &BadRow) -> bool {
        let Some(open) = self.open.as_ref().filter(|_| self.given.one_version().is_none()) else {
            return false;
        };
        match (open.description.version, bad.version) {
            (Some(open), Some(next)) => next > open,
            // A dump that is cut inside the first row of a version that it has announced.
            (Some(id), None) => self.awaited > Some(id) && open.has_declared_changes(),
            (None, _) => false,
        }
    }

    fn finish(&mut self, warnings: &mut Warnings) -> Result<bool, Stop> {
        if self.given.replace && !self.has_change {
            self.probation.judge(true)?;
            return Err(Stop::NoRow);
        }
        if self.open.as_ref().is_none_or(OpenVersion::only_names_keyspaces) {
            warnings.once("no rows", || "there are no rows, so nothing was loaded".into());
            self.open = None;
        }
        let has_row = self.open.is_some();
        self.close()?;
        if self.probation.is_holding() {
            self.probation.judge(self.given.discards)?;
            self.release()?;
        }
        match (self.awaited, &self.head) {
            (Some(last), _) => Err(Stop::EndsEarly(last)),
            (_, Some(head)) if self.given.resume => Err(Stop::LacksHead(head.version)),
            _ => Ok(has_row),
        }
    }

    fn add(&mut self, row: &mut Row) -> Result<(), Stop> {
        let line = row.line;
        let bad = |cause| Stop::from(BadRow::new(line, cause));
        self.given.complete(row, self.open.is_none()).map_err(bad)?;
        let starts_version = match &self.open {
            Some(open) => open.is_ended_by(row).map_err(bad)?,
            None => true,
        };
        let has_more = (starts_version && self.open.is_some())
            || row.last_version.is_some_and(|last| Some(last) != row.version);
        if has_more && let Some(flag) = self.given.one_version() {
            return Err(bad(format!("the log has several versions, but {flag} is for one")));
        }
        self.has_change |= row.is_change();
        if !self.probation.is_over() {
            self.probation.observe(row, !starts_version);
            if row.is_change() {
                self.release()?;
            }
        }
        if starts_version {
            self.close()?;
            self.check_against_head(row)?;
        }
        self.follow_announcement(row).map_err(bad)?;
        self.open.get_or_insert_with(OpenVersion::default).add(row).map_err(bad)?;
        // Until it has passed the head, the log repeats what the store has.
        if row.op != Op::Version && self.head.is_none() {
            if self.piece.is_full() {
                self.send(None)?;
            }
            self.piece.push(row);
        }
        Ok(())
    }

    /// Dumps may be joined end to end, as long as each is whole.
    fn follow_announcement(&mut self, row: &Row) -> Result<(), String> {
        if let Some(last) = self.awaited.filter(|&last| row.version > Some(last)) {
            return Err(ends_early(last));
        }
        match (row.last_version, row.version) {
            (None, _) => Ok(()),
            (Some(_), None) => Err("the row has a last_version, but no version".into()),
            (Some(last), Some(own)) if last < own => {
                Err(format!("last_version is {last}, which is below the row's version"))
            }
            (Some(last), Some(_)) => match self.awaited.replace(last) {
                Some(earlier) if earlier != last => Err(ends_early(earlier)),
                _ => Ok(()),
            },
        }
    }

    fn check_against_head(&mut self, first: &Row) -> Result<(), Stop> {
        let Some(head) = self.head.as_ref().map(|head| head.version) else {
            return Ok(());
        };
        match (first.version.filter(|&id| id <= head), self.given.resume) {
            (Some(_), true) => {}
            (None, true) => return Err(Stop::LacksHead(head)),
            (None, false) => self.head = None,
            (Some(version), false) => {
                let advice = match self.given.version {
                    Some(_) => "give a higher --version, or roll back first",
                    None => "--resume skips the versions that the store has",
                };
                let cause = format!("version {version} is not above the store's head ({advice})");
                return Err(BadRow::new(first.line, cause).into());
            }
        }
        Ok(())
    }

    /// Ends the open version, all of whose rows have been read.
    fn close(&mut self) -> Result<(), Stop> {
        let Some(open) = self.open.take() else {
            return Ok(());
        };
        let bad = |cause| Stop::from(BadRow::new(open.last_line, cause));
        open.check_whole().map_err(bad)?;
        self.awaited.take_if(|last| open.description.version == Some(*last));
        match &self.head {
            None if self.probation.is_holding() => {
                if !self.probation.hold(open.description) {
                    self.probation.judge(self.given.discards)?;
                    self.release()?;
                }
            }
            None => self.send(Some(open.description))?,
            Some(head) if open.description.version == Some(head.version) => {
                same_tag(open.description.tag.as_deref(), head).map_err(bad)?;
                // Only a log would have the store's own tag.
                if head.tag.is_some() {
                    self.release()?;
                }
                self.head = None;
            }
            Some(_) => {}
        }
        Ok(())
    }

    /// Takes the file for a change log from here on, and sends the versions that waited for that.
    fn release(&mut self) -> Result<(), Stop> {
        self.probation.acquit().into_iter().try_for_each(|version| self.send(Some(version)))
    }

    fn send(&mut self, end: Option<Description>) -> Result<(), Stop> {
        self.piece.end = end;
        let piece = self.piece.take();
        self.queue.send(piece).map_err(|_| Stop::Abandoned)
    }
}

fn same_tag(in_log: Option<&[u8]>, head: &VersionInfo) -> Result<(), String> {
    let in_store = head.tag.as_deref();
    if in_log == in_store {
        return Ok(());
    }
    let [in_log, in_store] = [in_log, in_store]
        .map(|tag| tag.map_or("no tag".into(), |tag| format!("the tag {}", named(tag))));
    Err(format!(
        "cannot resume: version {} has {in_log} in the log, but {in_store} in the store",
        head.version
    ))
}
