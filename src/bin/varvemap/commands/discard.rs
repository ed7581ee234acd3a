//! `rollback` and `cleanup`. The store stays locked from the count to the deed,
//! so exactly the versions that were agreed to go.

use std::io::{self, IsTerminal, Write};
use std::ops::{Bound, RangeBounds};

use varvemap::{Store, Version};

use super::upkeep::compact_and_close;
use super::{announce, open_to_write};
use crate::args::Discard;
use crate::outcome::{Answer, Failure, Result, counted, tell};

pub fn rollback(args: &Discard, out: &mut impl Write) -> Result {
    let store = open_to_write(&args.store)?;
    let head = args.version.snapshot(&store)?.version();
    let going = count(&store, (Bound::Excluded(head), Bound::Unbounded))?;
    let plan = format!("rolling back to version {head} discards {going}");
    if !agreed(&plan, args.yes)? {
        return Ok(Answer::No);
    }
    store.rollback(head)?;
    store.close()?;
    writeln!(out, "discarded {going}; the head is version {head}")?;
    Ok(Answer::Yes)
}

pub fn cleanup(args: &Discard, out: &mut impl Write) -> Result {
    let store = open_to_write(&args.store)?;
    let version = args.version.version(&store)?;
    if version > store.head() {
        // The library's refusal is better given before the question than after it.
        store.snapshot_at(version)?;
    }
    let at_or_below = store.versions(..=version).next_back().transpose()?;
    let oldest = at_or_below.map_or(store.oldest(), |info| info.version);
    let going = count(&store, ..oldest)?;
    let plan = format!("cleaning up before version {oldest} discards {going}");
    if !agreed(&plan, args.yes)? {
        return Ok(Answer::No);
    }
    store.cleanup(version)?;
    // Said first, since it holds even if the compaction fails or is stopped.
    announce(format_args!("discarded {going}; the oldest is version {oldest}"), out);
    compact_and_close(&store, out)
}

fn count(store: &Store, range: impl RangeBounds<Version>) -> Result<String> {
    let mut versions = store.versions(range);
    let count = versions.try_fold(0, |count, info| info.map(|_| count + 1))?;
    Ok(counted(count, "version"))
}

fn agreed(plan: &str, yes: bool) -> Result<bool> {
    if yes {
        return Ok(true);
    }
    if !(io::stdin().is_terminal() && io::stderr().is_terminal()) {
        return Err(Failure::new(format_args!(
            "{plan}; there is no terminal to ask on, so confirm with --yes"
        )));
    }
    let mut reply = String::new();
    write!(io::stderr(), "{plan} for good. Go on? [y/N] ")
        .and_then(|()| io::stdin().read_line(&mut reply))
        .map_err(|error| Failure::new(format_args!("cannot read the answer: {error}")))?;
    let agreed = matches!(reply.trim().to_ascii_lowercase().as_str(), "y" | "yes");
    if !agreed {
        tell("nothing was changed");
    }
    Ok(agreed)
}
