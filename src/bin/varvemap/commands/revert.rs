//! `revert`: undoes one version with a new one, so the history stays.

use std::io::Write;

use varvemap::Change;

use super::edit::{finish, label};
use super::open_to_write;
use super::walk::state_before;
use crate::args::Revert;
use crate::escape::excerpt;
use crate::outcome::{Failure, Result, counted};
use crate::progress::Progress;

/// A refusal names this many keys at most.
const MAX_NAMED: usize = 20;

pub fn revert(args: &Revert, out: &mut impl Write) -> Result {
    let store = open_to_write(&args.store)?;
    let undone = args.undone.snapshot(&store)?;
    let version = undone.version();
    let Some(before) = state_before(&store, version)? else {
        return Err(Failure::new(format_args!(
            "cannot revert version {version}: the version before it is not kept"
        )));
    };
    let spinner = Progress::spinner("reverting");
    let (head, mut bulk) = (store.snapshot(), store.bulk()?);
    let (mut conflicts, mut named) = (0, Vec::new());
    for change in before.diff(&undone) {
        let change = change?;
        if head.version() != version
            && head.keyspace(&change.keyspace).get(&change.key)? != change.new
        {
            conflicts += 1;
            named.extend((named.len() < MAX_NAMED).then(|| name(&change)));
        } else if conflicts == 0 {
            bulk.set_keyspace(&change.keyspace);
            match &change.old {
                Some(value) => bulk.put(&change.key, value)?,
                None => bulk.delete(&change.key)?,
            }
        }
    }
    if conflicts > 0 {
        let more = conflicts - named.len() as u64;
        named.extend((more > 0).then(|| format!("and {more} more")));
        return Err(Failure::new(format_args!(
            "cannot revert version {version}: later versions changed {} that it wrote: {}",
            counted(conflicts, "key"),
            named.join(", ")
        )));
    }
    label(&args.label, &mut bulk);
    let committed = bulk.commit()?;
    drop(spinner);
    finish(&store, committed, out)
}

fn name(change: &Change) -> String {
    match &*change.keyspace {
        "" => excerpt(&change.key),
        keyspace => format!("{} in keyspace {}", excerpt(&change.key), excerpt(keyspace)),
    }
}
