//! `get`.

use std::io::{self, IsTerminal, Read, Write};

use super::keyspaces::hint;
use super::plain::Plain;
use super::{bytes, open_to_read};
use crate::args::{Lookup, Style};
use crate::escape::{excerpt, whole_characters};
use crate::json::Object;
use crate::outcome::{Answer, Failure, Result, tell};

const BLOCK: u64 = 256 << 10;

pub fn get(args: &Lookup, out: &mut impl Write) -> Result {
    let Style { hex, json } = args.style;
    let key = bytes(&args.key, hex)?;
    let snapshot = args.view.at.snapshot(&open_to_read(&args.store)?)?;
    let keyspace = snapshot.keyspace(args.view.keyspace());
    if json {
        if let Some(value) = keyspace.get(&key)? {
            let object = Object::new(out).key(args.view.keyspace(), &key, hex);
            object.value(Some(&value), hex).end()?;
            return Ok(Answer::Yes);
        }
    } else if let Some(value) = keyspace.reader(&key)? {
        stream(value, args.style, out)?;
        return Ok(Answer::Yes);
    }
    tell(format_args!(
        "no key {} at version {}",
        excerpt(args.key.as_encoded_bytes()),
        snapshot.version()
    ));
    hint(&snapshot, "this key", |other| other.contains_key(&key));
    Ok(Answer::No)
}

/// A pipe or a file gets the exact bytes, and a terminal a line that cannot drive it.
fn stream(mut value: impl Read, style: Style, out: &mut impl Write) -> Result<()> {
    let on_terminal = io::stdout().is_terminal();
    let mut block = Vec::new();
    loop {
        let read = value.by_ref().take(BLOCK).read_to_end(&mut block);
        let ended = read.map_err(Failure::new)? == 0;
        // A character that two blocks share waits, or it would be escaped as bad UTF-8.
        let ready = if ended { block.len() } else { whole_characters(&block) };
        if on_terminal || style.hex {
            write!(out, "{}", Plain(&block[..ready], style))?;
        } else {
            out.write_all(&block[..ready])?;
        }
        if ended {
            break;
        }
        block.drain(..ready);
    }
    if on_terminal {
        writeln!(out)?;
    }
    Ok(())
}
