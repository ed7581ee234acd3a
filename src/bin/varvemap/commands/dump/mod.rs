//! `dump`. Each version opens with a row that counts its changes, and the first such row names
//! the last version, so that `load` can tell when the log was cut off.

mod csv;
mod row;

use std::io::{self, IsTerminal, Write};

use varvemap::{Error, Snapshot, Version};

use self::row::{Change, Opening};
use super::open_to_read;
use super::walk::for_each_difference;
use crate::args::{Dump, DumpFormat};
use crate::escape::excerpt;
use crate::input::MAX_ROW;
use crate::outcome::{Answer, Failure, Result};
use crate::progress::Progress;

/// A version's rows wait in memory for their count up to this size, and beyond it are read twice.
const MAX_HELD: usize = 4 << 20;

pub fn dump(args: &Dump, out: &mut impl Write) -> Result {
    let store = open_to_read(&args.store)?;
    let last = args.to.snapshot(&store)?.version();
    let first = match &args.from {
        Some(from) => from.snapshot(&store)?.version(),
        None => store.oldest(),
    };
    if first > last {
        return Err(Failure::new(format_args!(
            "--from is version {first}, which comes after --to, version {last}"
        )));
    }
    // A bar would garble rows that go to the same terminal.
    let progress = (io::stderr().is_terminal() && !io::stdout().is_terminal()).then(|| {
        Progress::counted("dumping", store.versions(first..=last).count() as u64, "versions")
    });
    if args.format == DumpFormat::Csv {
        csv::write_header(out)?;
    }
    let mut previous = None;
    for info in store.versions(first..=last) {
        let snapshot = store.snapshot_at(info?.version)?;
        write_version(previous.as_ref(), &snapshot, last, args, out)?;
        previous = Some(snapshot);
        progress.iter().for_each(|progress| progress.advance(1));
    }
    Ok(Answer::Yes)
}

fn write_version(
    previous: Option<&Snapshot>,
    snapshot: &Snapshot,
    last: Version,
    args: &Dump,
    out: &mut impl Write,
) -> Result<()> {
    let mut held = Some(Vec::new());
    let mut rows = 0;
    for_each_row(previous, snapshot, |row| {
        rows += 1;
        match &mut held {
            Some(text) if text.len() + row.value_len() <= MAX_HELD => write(row, args, text)?,
            _ => held = None,
        }
        Ok(())
    })?;
    let last_version = previous.is_none().then_some(last);
    let opening = Opening { info: &snapshot.info()?, rows, last_version };
    match args.format {
        DumpFormat::Jsonl => opening.write_json(out)?,
        DumpFormat::Csv => csv::write_opening(&opening, out)?,
    }
    match held {
        Some(text) => Ok(out.write_all(&text)?),
        None => for_each_row(previous, snapshot, |row| write(row, args, out)),
    }
}

/// Visits the changes since `previous`, or the whole state if there is none.
fn for_each_row(
    previous: Option<&Snapshot>,
    snapshot: &Snapshot,
    mut visit: impl FnMut(&Change) -> Result<()>,
) -> Result<()> {
    let version = snapshot.version();
    let walked = for_each_difference(previous, snapshot, |change| {
        let row = Change { version, keyspace: change.keyspace, key: change.key, value: change.new };
        visit(&row).map_err(Stopped)
    });
    walked.map_err(|Stopped(failure)| failure)
}

/// A failure, with the advice that suits a dump.
struct Stopped(Failure);

impl From<Error> for Stopped {
    fn from(error: Error) -> Self {
        Self(match error {
            Error::Io { source, .. } if source.kind() == io::ErrorKind::OutOfMemory => {
                Failure::new(
                    "a value is too large for memory, and so for a row; \
                 copy this store with `varvemap backup`",
                )
            }
            error => error.into(),
        })
    }
}

/// Writes the row, unless `load` would refuse it for its length.
fn write(row: &Change, args: &Dump, out: &mut impl Write) -> Result<()> {
    // An escape takes up to six bytes for one, so hex may fit where text does not.
    let surely_fits = row.value_len() <= MAX_ROW / 8;
    let fits = |hex| {
        let mut room = Room(MAX_ROW + "\n".len());
        row.value_len() <= MAX_ROW && write_as(row, args.format, hex, &mut room).is_ok()
    };
    let Some(hex) = [args.hex, true].into_iter().find(|&hex| surely_fits || fits(hex)) else {
        return Err(Failure::new(format_args!(
            "the value of {} at version {} has {} bytes, too many for a row of {} MiB; \
             copy this store with `varvemap backup`",
            excerpt(row.key),
            row.version,
            row.value_len(),
            MAX_ROW >> 20
        )));
    };
    Ok(write_as(row, args.format, hex, out)?)
}

fn write_as(row: &Change, format: DumpFormat, hex: bool, out: &mut impl Write) -> io::Result<()> {
    match format {
        DumpFormat::Jsonl => row.write_json(hex, out),
        DumpFormat::Csv => csv::write_change(row, hex, out),
    }
}

/// Discards this many bytes, and fails at the next.
struct Room(usize);

impl Write for Room {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let taken = bytes.len().min(self.0);
        self.0 -= taken;
        Ok(taken)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
