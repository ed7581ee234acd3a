//! `put` and `delete`: one durable commit each.

use std::io::{self, IsTerminal, Write};

use varvemap::{Batch, Bulk, Options, Store, Version};

use super::create::open_or_create;
use super::{bytes, open_to_write};
use crate::args::{Edit, Label, Put};
use crate::outcome::{Answer, Result, tell};
use crate::progress::Progress;

pub fn put(args: &Put, out: &mut impl Write) -> Result {
    let edit = &args.edit;
    let key = bytes(&edit.key, edit.hex)?;
    let value = args.value.as_ref().map(|value| bytes(value, edit.hex));
    let value = value.transpose()?;
    let (store, created) = match args.create {
        true => open_or_create(Options::new(), &edit.store)?,
        false => (open_to_write(&edit.store)?, None),
    };
    let committed = match value {
        Some(value) => commit(&store, edit, &key, Some(&value)),
        None => commit_standard_input(&store, edit, &key),
    };
    if let (Err(_), Some(created)) = (&committed, created) {
        created.remove_if_unused(&store);
    }
    finish(&store, committed?, out)
}

pub fn delete(edit: &Edit, out: &mut impl Write) -> Result {
    let key = bytes(&edit.key, edit.hex)?;
    let store = open_to_write(&edit.store)?;
    let version = commit(&store, edit, &key, None)?;
    finish(&store, version, out)
}

fn commit(store: &Store, edit: &Edit, key: &[u8], value: Option<&[u8]>) -> Result<Version> {
    let mut batch = Batch::new();
    if let Some(version) = edit.label.version {
        batch.set_version(version);
    }
    if let Some(tag) = &edit.label.tag {
        batch.set_tag(tag.as_encoded_bytes());
    }
    let mut keyspace = batch.keyspace(edit.keyspace.as_deref().unwrap_or_default());
    match value {
        Some(value) => keyspace.put(key, value),
        None => keyspace.delete(key),
    };
    Ok(store.commit(&batch)?)
}

fn commit_standard_input(store: &Store, edit: &Edit, key: &[u8]) -> Result<Version> {
    let mut bulk = store.bulk()?;
    label(&edit.label, &mut bulk);
    bulk.set_keyspace(edit.keyspace.as_deref().unwrap_or_default());
    let input = io::stdin().lock();
    if input.is_terminal() {
        tell("reading the value from the terminal; end it with Ctrl-D");
        bulk.put_reader(key, input)?;
    } else {
        let progress = Progress::bytes("storing", None);
        bulk.put_reader(key, progress.reader(input))?;
    }
    Ok(bulk.commit()?)
}

pub fn label(label: &Label, bulk: &mut Bulk) {
    if let Some(version) = label.version {
        bulk.set_version(version);
    }
    if let Some(tag) = &label.tag {
        bulk.set_tag(tag.as_encoded_bytes());
    }
}

pub fn finish(store: &Store, version: Version, out: &mut impl Write) -> Result {
    store.close()?;
    writeln!(out, "committed version {version}")?;
    Ok(Answer::Yes)
}
