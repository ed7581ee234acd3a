//! `diff` and `show`, and the list of changes that `watch` prints too.

use std::io::{self, Write};

use varvemap::{Snapshot, Version, VersionInfo};

use super::open_to_read;
use super::plain::{Plain, Summary, keyspace_label};
use super::walk::{Difference, for_each_difference, state_before};
use crate::args::{Diff, Show, Style};
use crate::escape::Escaped;
use crate::json::Object;
use crate::outcome::{Answer, Result, tell};

pub fn diff(args: &Diff, out: &mut impl Write) -> Result {
    let store = open_to_read(&args.store)?;
    let (from, to) = args.from.ends(args.to.as_ref(), &store)?;
    let (from, to) = (from.snapshot(&store)?, to.snapshot(&store)?);
    match args.stat {
        true => print_counts(&from, &to, args.style.json, out)?,
        false => print(Some(&from), &to, args.style, out)?,
    }
    Ok(Answer::Yes)
}

pub fn show(args: &Show, out: &mut impl Write) -> Result {
    let store = open_to_read(&args.store)?;
    let snapshot = args.version.snapshot(&store)?;
    let version = snapshot.version();
    let Some(info) = store.versions(version..=version).next().transpose()? else {
        tell("version 0 is the empty store, which has no time and no changes");
        return Ok(Answer::Yes);
    };
    let before = state_before(&store, version)?;
    if before.is_none() && version > 0 {
        tell(format_args!(
            "warning: the version before {version} is not kept, so all keys show as added"
        ));
    }
    print_heading(&info, args.style, out)?;
    print(before.as_ref(), &snapshot, args.style, out)?;
    Ok(Answer::Yes)
}

/// Prints the line above a version's changes.
pub fn print_heading(info: &VersionInfo, style: Style, out: &mut impl Write) -> io::Result<()> {
    match style.json {
        true => Object::new(out).version(info).end(),
        false => writeln!(out, "version {}  {}", info.version, Summary(info)),
    }
}

/// Prints what turns the state `from` into the state `to`.
pub fn print(
    from: Option<&Snapshot>,
    to: &Snapshot,
    style: Style,
    out: &mut impl Write,
) -> Result<()> {
    // The default keyspace sorts first, so it needs no heading.
    let mut keyspace = String::new();
    for_each_difference(from, to, |change| {
        if style.json {
            return Ok(print_json(&change, to.version(), style.hex, out)?);
        }
        if change.keyspace != keyspace {
            change.keyspace.clone_into(&mut keyspace);
            writeln!(out, "keyspace {}", Escaped(keyspace.as_bytes()))?;
        }
        Ok(print_plain(&change, style, out)?)
    })
}

/// What can become of a key, by [`kind`].
const KINDS: [&str; 3] = ["added", "changed", "removed"];

fn kind(change: &Difference) -> usize {
    match (change.old, change.new) {
        (None, _) => 0,
        (Some(_), Some(_)) => 1,
        (Some(_), None) => 2,
    }
}

fn print_plain(change: &Difference, style: Style, out: &mut impl Write) -> io::Result<()> {
    write!(out, "{}\t{}", KINDS[kind(change)], Plain(change.key, style))?;
    for value in change.old.iter().chain(&change.new) {
        write!(out, "\t{}", Plain(value, style))?;
    }
    writeln!(out)
}

fn print_json(change: &Difference, to: Version, hex: bool, out: &mut impl Write) -> io::Result<()> {
    let object = Object::new(out)
        .number("version", to)
        .key(change.keyspace, change.key, hex)
        .value(change.new, hex);
    match change.old {
        Some(old) => object.bytes("old", old, hex).end(),
        None => object.end(),
    }
}

/// Prints a line for each keyspace that differs.
fn print_counts(from: &Snapshot, to: &Snapshot, json: bool, out: &mut impl Write) -> Result<()> {
    let mut print = |(keyspace, counts): (String, [u64; 3])| {
        if json {
            let object = Object::new(&mut *out).text("keyspace", &keyspace);
            return KINDS.iter().zip(counts).fold(object, |o, (kind, n)| o.number(kind, n)).end();
        }
        let ([added, changed, removed], label) = (counts, keyspace_label(&keyspace));
        writeln!(out, "{label}\t{added} added, {changed} changed, {removed} removed")
    };
    let mut open: Option<(String, [u64; 3])> = None;
    for_each_difference(Some(from), to, |change| -> Result<()> {
        open.take_if(|(keyspace, _)| keyspace != change.keyspace).map(&mut print).transpose()?;
        open.get_or_insert_with(|| (change.keyspace.into(), [0; 3])).1[kind(&change)] += 1;
        Ok(())
    })?;
    Ok(open.map_or(Ok(()), print)?)
}
