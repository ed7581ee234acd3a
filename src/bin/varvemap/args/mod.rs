//! The commands and their flags. All of them are part of the compatibility promise.

mod load;
mod read;
mod remote;
mod values;
mod write;

use std::path::PathBuf;

use clap::{Parser, Subcommand};

use self::load::LOAD_HELP;
pub use self::load::{Dump, DumpFormat, Load};
pub use self::read::{Diff, Keyspaces, Log, Lookup, Scan, Show, Style, Survey, Watch};
use self::remote::REMOTE_HELP;
pub use self::remote::{Pull, Push};
#[cfg(not(feature = "remote"))]
pub use self::values::NEEDS_FEATURE;
pub use self::values::as_url;
use self::values::{folder, folder_or_url};
pub use self::write::{Discard, Edit, Label, Put, Revert};
use crate::revision::Revision;

const AFTER_HELP: &str = "\
A version V is a number; head, head^ or head~N, which count kept versions, also
as HEAD; tag:TEXT or tag-hex:HEX; or the newest version at a time, which is
2026-03-01 or \"2026-03-01 14:30\" in local time, or 2026-03-01T14:30:00Z.

Exit status: 0 for success, 1 for \"no\" (key absent, damage found), 2 for an error.";

/// Load, read and rescue a versioned key-value store
#[derive(Parser)]
#[command(name = "varvemap", version, after_help = AFTER_HELP)]
pub struct Cli {
    #[command(subcommand)]
    pub command: Command,
}

#[derive(Subcommand)]
pub enum Command {
    /// Commit a table of records, a dump or a change log, creating the store if need be
    #[command(after_help = LOAD_HELP)]
    Load(Load),
    /// Write the kept history as a change log
    Dump(Dump),
    /// Print a key's value
    Get(Lookup),
    /// Set a key, in one commit
    Put(Put),
    /// Remove a key, in one commit
    Delete(Edit),
    /// List keys and values in key order
    Scan(Scan),
    /// List the keyspaces, with their numbers of keys
    Keyspaces(Keyspaces),
    /// List the versions, newest first
    Log(Log),
    /// Show one version and its changes
    Show(Show),
    /// List a key's changes, newest first
    History(Lookup),
    /// List the keys added, changed and removed between two versions
    Diff(Diff),
    /// Follow a running writer and print each change
    Watch(Watch),
    /// Undo one version with a new one, and keep the history
    Revert(Revert),
    /// Discard the versions after V
    Rollback(Discard),
    /// Discard the versions before V, and give back their space
    Cleanup(Discard),
    /// Merge files and give back the space of discarded versions
    Compact {
        /// The store's folder
        #[arg(value_parser = folder())]
        store: PathBuf,
    },
    /// Read every byte and report any damage
    Verify(Survey),
    /// Show the store's size, and which files cover which versions
    Info(Survey),
    /// Copy the store, or bring an earlier copy up to date
    Backup {
        /// The store's folder or URL
        #[arg(value_parser = folder_or_url())]
        store: PathBuf,
        /// A new or empty folder, or an earlier backup
        #[arg(value_parser = folder())]
        dir: PathBuf,
    },
    /// Make an independent store with the history up to V
    Fork {
        /// The store's folder or URL
        #[arg(value_parser = folder_or_url())]
        store: PathBuf,
        /// The head of the new store
        #[arg(value_name = "V")]
        version: Revision,
        /// A new or empty folder
        #[arg(value_parser = folder())]
        dir: PathBuf,
    },
    /// Send the store to object storage, or bring it up to date there
    #[command(after_help = REMOTE_HELP)]
    Push(Push),
    /// Copy a store from object storage, or bring an earlier copy up to date
    #[command(after_help = REMOTE_HELP)]
    Pull(Pull),
    /// Salvage a damaged store into a new folder
    Repair {
        /// The damaged store's folder, which is only read
        #[arg(value_parser = folder())]
        store: PathBuf,
        /// A new or empty folder
        #[arg(value_parser = folder())]
        dir: PathBuf,
        /// Exit with status 1 if anything was lost
        #[arg(long)]
        strict: bool,
    },
    /// Show one file's header, sections and rows
    Inspect {
        /// A store's manifest, or one of its update, index or base files
        file: PathBuf,
    },
    /// Print a completion script for a shell
    Completions {
        /// The shell that will read the script
        shell: clap_complete::Shell,
    },
}
