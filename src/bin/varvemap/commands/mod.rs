//! The commands. Each writes its result to `out`, and all else to standard error.
//!
//! A command that only reads opens the store read-only, so it works beside a
//! running writer. One that writes closes the store itself, to see any error.

mod changes;
mod create;
mod discard;
mod dump;
mod edit;
mod get;
mod info;
mod keyspaces;
mod load;
mod plain;
#[cfg(feature = "remote")]
mod remote;
mod revert;
mod scan;
mod upkeep;
mod versions;
mod walk;
mod watch;

use std::ffi::OsStr;
use std::fmt::Display;
use std::io::Write;
use std::path::Path;

use clap::CommandFactory;
use varvemap::{Options, Store};

use crate::args::{Cli, Command};
use crate::hex;
use crate::outcome::{Answer, Failure, Result};

pub fn run(command: Command, out: &mut impl Write) -> Result {
    match command {
        Command::Load(args) => load::load(&args, out),
        Command::Dump(args) => dump::dump(&args, out),
        Command::Get(args) => get::get(&args, out),
        Command::Put(args) => edit::put(&args, out),
        Command::Delete(args) => edit::delete(&args, out),
        Command::Scan(args) => scan::scan(&args, out),
        Command::Keyspaces(args) => keyspaces::keyspaces(&args, out),
        Command::Show(args) => changes::show(&args, out),
        Command::Log(args) => versions::log(&args, out),
        Command::History(args) => versions::history(&args, out),
        Command::Diff(args) => changes::diff(&args, out),
        Command::Watch(args) => watch::watch(&args, out),
        Command::Revert(args) => revert::revert(&args, out),
        Command::Rollback(args) => discard::rollback(&args, out),
        Command::Cleanup(args) => discard::cleanup(&args, out),
        Command::Compact { store } => upkeep::compact(&store, out),
        Command::Verify(args) => upkeep::verify(&args, out),
        Command::Info(args) => info::info(&args, out),
        Command::Backup { store, dir } => upkeep::backup(&store, &dir, out),
        Command::Fork { store, version, dir } => upkeep::fork(&store, &version, &dir, out),
        #[cfg(feature = "remote")]
        Command::Push(args) => remote::push(&args, out),
        #[cfg(feature = "remote")]
        Command::Pull(args) => remote::pull(&args, out),
        #[cfg(not(feature = "remote"))]
        Command::Push(_) | Command::Pull(_) => Err(Failure::new(crate::args::NEEDS_FEATURE)),
        Command::Repair { store, dir, strict } => upkeep::repair(&store, &dir, strict, out),
        Command::Inspect { file } => {
            Store::inspect(file, out)?;
            Ok(Answer::Yes)
        }
        Command::Completions { shell } => {
            // `generate` panics if a write fails, which one to memory cannot.
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Cli::command(), "varvemap", &mut script);
            out.write_all(&script)?;
            Ok(Answer::Yes)
        }
    }
}

fn open_to_read(place: &Path) -> varvemap::Result<Store> {
    #[cfg(feature = "remote")]
    if let Some(url) = crate::args::as_url(place) {
        return remote::open_cached(&url);
    }
    Options::new().read_only(true).open(place)
}

/// A cache would hide the damage of a remote.
fn open_to_verify(place: &Path) -> varvemap::Result<Store> {
    #[cfg(feature = "remote")]
    if let Some(url) = crate::args::as_url(place) {
        return remote::open_uncached(&url);
    }
    open_to_read(place)
}

fn open_to_write(dir: &Path) -> varvemap::Result<Store> {
    Options::new().create(false).open(dir)
}

/// Prints a line at once, ahead of more work. A failed write must not stop that work, and comes
/// again at the next line.
fn announce(line: impl Display, out: &mut impl Write) {
    let _ = writeln!(out, "{line}").and_then(|()| out.flush());
}

/// The bytes of a key or value given as an argument.
fn bytes(argument: &OsStr, is_hex: bool) -> Result<Vec<u8>> {
    let bytes = argument.as_encoded_bytes();
    if is_hex { hex::decode(bytes).map_err(Failure::new) } else { Ok(bytes.to_vec()) }
}
