//! Groups rows into versions, and decides which of them are whole and which are new.

use std::fmt::{self, Display, Formatter};
use std::sync::mpsc::SyncSender;

use varvemap::{Version, VersionInfo};

use super::piece::{Description, Piece};
use crate::changelog::{BadRow, Op, Reader, Row, Warnings};
use crate::outcome::counted;
use crate::revision::named;

/// Why the log was not read to its end.
pub enum Stop {
    BadRow(BadRow),
    /// `--resume` cannot tell that the log and the store share a history.
    LacksHead(Version),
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
            Self::Abandoned => f.write_str("the load was abandoned"),
        }
    }
}

pub struct Grouper {
    /// The store's head, if it has one, until the log has passed it.
    head: Option<VersionInfo>,
    resume: bool,
    open: Option<OpenVersion>,
    piece: Piece,
    queue: SyncSender<Piece>,
}

impl Grouper {
    pub fn new(head: Option<VersionInfo>, resume: bool, queue: SyncSender<Piece>) -> Self {
        Self { head, resume, open: None, piece: Piece::default(), queue }
    }

    pub fn run(mut self, mut reader: Reader, warnings: &mut Warnings) -> Result<(), Stop> {
        let mut row = Row::default();
        loop {
            match reader.read(&mut row, warnings) {
                Ok(true) => self.add(&row)?,
                Ok(false) => break,
                Err(bad) => {
                    // The open version is whole only if the bad row surely starts a later one.
                    let open = self.open.as_ref().and_then(|open| open.description.version);
                    if open.is_some() && bad.version > open {
                        self.close()?;
                    }
                    return Err(bad.into());
                }
            }
        }
        if self.open.is_none() {
            warnings.add("the log has no rows".into());
        }
        self.close()?;
        match self.head {
            Some(head) if self.resume => Err(Stop::LacksHead(head.version)),
            _ => Ok(()),
        }
    }

    fn add(&mut self, row: &Row) -> Result<(), Stop> {
        let bad = |cause| Stop::from(BadRow::new(row.line, cause));
        let starts_version = match &self.open {
            Some(open) => open.is_ended_by(row).map_err(bad)?,
            None => true,
        };
        if starts_version {
            self.close()?;
            self.check_against_head(row)?;
        }
        let open = self.open.get_or_insert_with(OpenVersion::default);
        open.add(row).map_err(bad)?;
        // Until it has passed the head, the log repeats what the store has.
        if row.op != Op::Version && self.head.is_none() {
            if self.piece.is_full() {
                self.send(None)?;
            }
            self.piece.push(row);
        }
        Ok(())
    }

    fn check_against_head(&mut self, first: &Row) -> Result<(), Stop> {
        let Some(head) = self.head.as_ref().map(|head| head.version) else {
            return Ok(());
        };
        match (first.version.filter(|&id| id <= head), self.resume) {
            (Some(_), true) => {}
            (None, true) => return Err(Stop::LacksHead(head)),
            (None, false) => self.head = None,
            (Some(version), false) => {
                let cause = format!(
                    "version {version} is not above the store's head \
                     (--resume skips the versions that the store has)"
                );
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
        match &self.head {
            None => return self.send(Some(open.description)),
            Some(head) if open.description.version == Some(head.version) => {
                same_tag(open.description.tag.as_deref(), head).map_err(bad)?;
                self.head = None;
            }
            Some(_) => {}
        }
        Ok(())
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

/// What the rows so far say about the version that is being read.
#[derive(Default)]
struct OpenVersion {
    description: Description,
    declared_changes: Option<u64>,
    changes: u64,
    last_line: u64,
}

impl OpenVersion {
    fn is_ended_by(&self, row: &Row) -> Result<bool, String> {
        match (self.description.version, row.version) {
            (Some(open), Some(next)) if next < open => {
                Err(format!("version {next} follows version {open}, but versions must ascend"))
            }
            (Some(_), None) => Err("the row has no version, but those before it have".into()),
            (None, Some(_)) => Err("the row has a version, but those before it have none".into()),
            (open, next) => Ok(open != next),
        }
    }

    fn add(&mut self, row: &Row) -> Result<(), String> {
        self.description.version = row.version;
        self.last_line = row.line;
        self.changes += u64::from(row.op != Op::Version);
        agree("tag", &mut self.description.tag, &row.tag)?;
        agree("time", &mut self.description.time, &row.time)?;
        agree("rows", &mut self.declared_changes, &row.rows)?;
        match self.declared_changes {
            Some(declared) if self.changes > declared => Err(format!(
                "{} has more changes than the {declared} that its rows field gives",
                self.name()
            )),
            _ => Ok(()),
        }
    }

    fn check_whole(&self) -> Result<(), String> {
        match self.declared_changes {
            Some(declared) if self.changes < declared => Err(format!(
                "{} is cut off: it has {}, but its rows field gives {declared}",
                self.name(),
                counted(self.changes, "change")
            )),
            _ => Ok(()),
        }
    }

    fn name(&self) -> String {
        let version = self.description.version;
        version.map_or("the log".into(), |id| format!("version {id}"))
    }
}

/// Any rows of a version may describe it, as long as they say the same.
fn agree<T: Clone + PartialEq>(
    field: &str,
    known: &mut Option<T>,
    given: &Option<T>,
) -> Result<(), String> {
    match (&known, given) {
        (None, Some(_)) => known.clone_from(given),
        (Some(known), Some(given)) if known != given => {
            return Err(format!("{field} differs from that of an earlier row of the same version"));
        }
        _ => {}
    }
    Ok(())
}
