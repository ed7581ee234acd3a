//! `log` and `history`: lists of versions, newest first.

use std::io::Write;

use super::keyspaces::hint;
use super::plain::{Plain, Summary};
use super::{bytes, open_to_read};
use crate::args::{Log, Lookup};
use crate::escape::excerpt;
use crate::json::Object;
use crate::outcome::{Answer, Result, tell};

pub fn log(args: &Log, out: &mut impl Write) -> Result {
    let store = open_to_read(&args.store)?;
    let newest = args.at.snapshot(&store)?.version();
    let width = newest.to_string().len();
    let versions = store.versions(..=newest).rev();
    for info in versions.take(args.limit.unwrap_or(usize::MAX)) {
        let info = info?;
        if args.json {
            let object = Object::new(out).version(&info);
            object.number("rows", info.changes).end()?;
        } else {
            writeln!(out, "{:<width$}  {}", info.version, Summary(&info))?;
        }
    }
    Ok(Answer::Yes)
}

pub fn history(args: &Lookup, out: &mut impl Write) -> Result {
    let style = args.style;
    let key = bytes(&args.key, style.hex)?;
    let snapshot = args.view.at.snapshot(&open_to_read(&args.store)?)?;
    let mut answer = Answer::No;
    for change in snapshot.keyspace(args.view.keyspace()).history(&key) {
        let (version, value) = change?;
        answer = Answer::Yes;
        match value.as_deref() {
            value if style.json => Object::new(out)
                .number("version", version)
                .key(args.view.keyspace(), &key, style.hex)
                .value(value, style.hex)
                .end()?,
            Some(value) => writeln!(out, "{version}\tput\t{}", Plain(value, style))?,
            None => writeln!(out, "{version}\tdelete")?,
        }
    }
    if matches!(answer, Answer::No) {
        tell(format_args!(
            "no kept version up to {} has the key {}",
            snapshot.version(),
            excerpt(args.key.as_encoded_bytes())
        ));
        hint(&snapshot, "this key", |other| other.contains_key(&key));
    }
    Ok(answer)
}
