//! `diff`, and the list of changes that `watch` prints too.

use std::io::{self, Write};

use varvemap::{Change, Snapshot, Version};

use super::open_to_read;
use super::plain::Plain;
use crate::args::{Diff, Style};
use crate::escape::Escaped;
use crate::json::Object;
use crate::outcome::{Answer, Result};

pub fn diff(args: &Diff, out: &mut impl Write) -> Result {
    let store = open_to_read(&args.store)?;
    let (from, to) = (args.from.snapshot(&store)?, args.to.snapshot(&store)?);
    print(&from, &to, args.style, out)?;
    Ok(Answer::Yes)
}

/// Prints what turns the state `from` into the state `to`.
pub fn print(from: &Snapshot, to: &Snapshot, style: Style, out: &mut impl Write) -> Result<()> {
    // The default keyspace sorts first, so it needs no heading.
    let mut keyspace = "".into();
    for change in from.diff(to) {
        let change = change?;
        if style.json {
            print_json(&change, to.version(), style.hex, out)?;
            continue;
        }
        if change.keyspace != keyspace {
            keyspace = change.keyspace.clone();
            writeln!(out, "keyspace {}", Escaped(keyspace.as_bytes()))?;
        }
        print_plain(&change, style, out)?;
    }
    Ok(())
}

fn print_plain(change: &Change, style: Style, out: &mut impl Write) -> io::Result<()> {
    let verb = match (&change.old, &change.new) {
        (None, _) => "added",
        (_, None) => "removed",
        _ => "changed",
    };
    write!(out, "{verb}\t{}", Plain(&change.key, style))?;
    for value in change.old.iter().chain(&change.new) {
        write!(out, "\t{}", Plain(value, style))?;
    }
    writeln!(out)
}

fn print_json(change: &Change, to: Version, hex: bool, out: &mut impl Write) -> io::Result<()> {
    let object = Object::new(out)
        .number("version", to)
        .key(&change.keyspace, &change.key, hex)
        .value(change.new.as_deref(), hex);
    match &change.old {
        Some(old) => object.bytes("old", old, hex).end(),
        None => object.end(),
    }
}
