//! `dump`. Each version opens with a row that counts its changes, so that `load`
//! can tell when the log was cut off.

use std::io::{self, IsTerminal, Write};

use varvemap::{Error, Snapshot, Version};

use super::open_to_read;
use crate::args::Dump;
use crate::changelog::MAX_ROW;
use crate::escape::excerpt;
use crate::json::Object;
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
    let progress = (io::stderr().is_terminal() && !io::stdout().is_terminal())
        .then(|| Progress::versions("dumping", store.versions(first..=last).count() as u64));
    let mut previous = None;
    for info in store.versions(first..=last) {
        let snapshot = store.snapshot_at(info?.version)?;
        write_version(previous.as_ref(), &snapshot, args.hex, out)?;
        previous = Some(snapshot);
        progress.iter().for_each(Progress::step);
    }
    Ok(Answer::Yes)
}

fn write_version(
    previous: Option<&Snapshot>,
    snapshot: &Snapshot,
    hex: bool,
    out: &mut impl Write,
) -> Result<()> {
    let mut held = Some(Vec::new());
    let mut count = 0;
    for_each_row(previous, snapshot, |row| {
        count += 1;
        match &mut held {
            Some(text) if text.len() + row.value_len() <= MAX_HELD => row.write(hex, text)?,
            _ => held = None,
        }
        Ok(())
    })?;
    let description = Object::new(out).version(&snapshot.info()?);
    description.number("rows", count).end()?;
    match held {
        Some(text) => Ok(out.write_all(&text)?),
        None => for_each_row(previous, snapshot, |row| row.write(hex, out)),
    }
}

/// Visits the changes since `previous`, or the whole state if there is none.
fn for_each_row(
    previous: Option<&Snapshot>,
    snapshot: &Snapshot,
    mut visit: impl FnMut(Row) -> Result<()>,
) -> Result<()> {
    let version = snapshot.version();
    let mut visit = |keyspace: &str, key: &[u8], value: Option<&[u8]>| {
        visit(Row { version, keyspace, key, value })
    };
    if let Some(previous) = previous {
        for change in previous.diff(snapshot) {
            let change = change.map_err(unreadable)?;
            visit(&change.keyspace, &change.key, change.new.as_deref())?;
        }
        return Ok(());
    }
    for keyspace in snapshot.keyspaces()? {
        let mut rows = snapshot.keyspace(&keyspace).iter();
        while let Some((key, value)) = rows.next_ref().transpose().map_err(unreadable)? {
            visit(&keyspace, key, Some(value))?;
        }
    }
    Ok(())
}

fn unreadable(error: Error) -> Failure {
    match error {
        Error::Io { source, .. } if source.kind() == io::ErrorKind::OutOfMemory => Failure::new(
            "a value is too large for memory, and so for a row; copy this store with `varvemap backup`",
        ),
        error => error.into(),
    }
}

struct Row<'a> {
    version: Version,
    keyspace: &'a str,
    key: &'a [u8],
    value: Option<&'a [u8]>,
}

impl Row<'_> {
    fn value_len(&self) -> usize {
        self.value.map_or(0, <[u8]>::len)
    }

    /// Writes the row, unless `load` would refuse it for its length.
    fn write(&self, hex: bool, out: &mut impl Write) -> Result<()> {
        // An escape takes up to six bytes for one, so hex may fit where text does not.
        let surely_fits = self.value_len() <= MAX_ROW / 8;
        let mut spellings = [hex, true].into_iter();
        let Some(hex) = spellings.find(|&hex| surely_fits || self.fits(hex)) else {
            return Err(Failure::new(format_args!(
                "the value of {} at version {} has {} bytes, too many for a row of {} MiB; \
                 copy this store with `varvemap backup`",
                excerpt(self.key),
                self.version,
                self.value_len(),
                MAX_ROW >> 20
            )));
        };
        Ok(self.write_as(hex, out)?)
    }

    fn fits(&self, hex: bool) -> bool {
        let mut room = Room(MAX_ROW + "\n".len());
        self.value_len() <= MAX_ROW && self.write_as(hex, &mut room).is_ok()
    }

    fn write_as(&self, hex: bool, out: &mut impl Write) -> io::Result<()> {
        Object::new(out)
            .number("version", self.version)
            .key(self.keyspace, self.key, hex)
            .value(self.value, hex)
            .end()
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
