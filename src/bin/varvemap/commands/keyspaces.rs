//! `keyspaces`, and the hint that a key lies in another one.

use std::collections::BTreeSet;
use std::io::{self, IsTerminal, Write};

use varvemap::{Keyspace, Snapshot};

use super::open_to_read;
use super::plain::keyspace_label;
use crate::args::Keyspaces;
use crate::escape::{Escaped, excerpt};
use crate::json::Object;
use crate::outcome::{Answer, Result, counted, tell};
use crate::typed::RECORDS;

/// A hint names this many keyspaces at most.
const MAX_NAMED: usize = 5;

pub fn keyspaces(args: &Keyspaces, out: &mut impl Write) -> Result {
    let snapshot = args.at.snapshot(&open_to_read(&args.store)?)?;
    let records = snapshot.keyspace(RECORDS);
    let mut names = BTreeSet::from_iter(snapshot.keyspaces()?);
    // A table with no row is still there, and still has its types.
    for name in records.iter().keys() {
        names.extend(String::from_utf8(name?.to_vec()));
    }
    for name in names {
        let keys = snapshot.keyspace(&name).len()?;
        let record = records.get(&name)?;
        if args.json {
            let object = Object::new(out).text("keyspace", &name).number("keys", keys);
            record
                .iter()
                .fold(object, |object, record| object.bytes("table", record, false))
                .end()?;
        } else {
            write!(out, "{}\t{}", keyspace_label(&name), counted(keys, "key"))?;
            record.iter().try_for_each(|record| write!(out, "\t{}", Escaped(record)))?;
            writeln!(out)?;
        }
    }
    Ok(Answer::Yes)
}

/// Tells a person which keyspaces have what was not found. A script is spared the search, and
/// damage that it meets is left for the command that is asked to read there.
pub fn hint(snapshot: &Snapshot, what: &str, has: impl Fn(&Keyspace) -> varvemap::Result<bool>) {
    if !io::stderr().is_terminal() {
        return;
    }
    let names = snapshot.keyspaces().unwrap_or_default().into_iter();
    let places = names.filter(|name| has(&snapshot.keyspace(name)).unwrap_or(false));
    let way = |name: String| match name.as_str() {
        "" => "without --keyspace".into(),
        name => format!("with --keyspace {}", excerpt(name)),
    };
    let ways: Vec<String> = places.take(MAX_NAMED).map(way).collect();
    if !ways.is_empty() {
        tell(format_args!("hint: another keyspace has {what}; try {}", ways.join(", or ")));
    }
}
