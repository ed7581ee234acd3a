//! The commands and their flags. All of them are part of the compatibility promise.

use std::ffi::OsString;
use std::num::NonZeroU64;
use std::path::PathBuf;

use clap::{Args, Parser, Subcommand};
use encoding_rs::Encoding;
use varvemap::Version;

use crate::changelog::Format;
use crate::revision::Revision;

const AFTER_HELP: &str = "\
A version V is a number, head, head~N (counting kept versions), tag:TEXT,
tag-hex:HEX, or an RFC 3339 time such as 2024-05-01T12:00:00Z.

Exit status: 0 for success, 1 for \"no\" (key absent, damage found), 2 for an error.";

const LOAD_HELP: &str = r#"A change log has one row for each change, as JSON Lines or as CSV with a header:

  {"version": 7, "tag": "block-7"}
  {"version": 7, "key": "alice", "value": "10"}
  {"version": 7, "key_hex": "00ff", "value": null}

The fields are version, key or key_hex, value or value_hex (null deletes),
op (put, delete or version), tag or tag_hex, time, keyspace and rows.
If no row has a version, the whole log is one new version."#;

/// Load, read and rescue a versioned key-value store
#[derive(Parser)]
#[command(name = "varvemap", version, after_help = AFTER_HELP)]
pub struct Cli {
    #[command(subcommand)]
    pub command: Command,
}

#[derive(Subcommand)]
pub enum Command {
    /// Commit a change log, creating the store if need be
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
    /// List the versions, newest first
    Log(Log),
    /// List a key's changes, newest first
    History(Lookup),
    /// List the keys added, changed and removed between two versions
    Diff(Diff),
    /// Follow a running writer and print each change
    Watch(Watch),
    /// Discard the versions after V
    Rollback(Discard),
    /// Discard the versions before V, and give back their space
    Cleanup(Discard),
    /// Merge files and give back the space of discarded versions
    Compact {
        /// The store's folder
        store: PathBuf,
    },
    /// Read every byte and report any damage
    Verify(Survey),
    /// Show the store's size, and which files cover which versions
    Info(Survey),
    /// Copy the store, or bring an earlier copy up to date
    Backup {
        /// The store's folder
        store: PathBuf,
        /// A new or empty folder, or an earlier backup
        dir: PathBuf,
    },
    /// Make an independent store with the history up to V
    Fork {
        /// The store's folder
        store: PathBuf,
        /// The head of the new store
        #[arg(value_name = "V")]
        version: Revision,
        /// A new or empty folder
        dir: PathBuf,
    },
    /// Salvage a damaged store into a new folder
    Repair {
        /// The damaged store's folder, which is only read
        store: PathBuf,
        /// A new or empty folder
        dir: PathBuf,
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

#[derive(Args)]
pub struct Load {
    /// The store's folder
    pub store: PathBuf,
    /// The change log [default: standard input]
    pub file: Option<PathBuf>,
    /// The log's format [default: by its name, or else its first line]
    #[arg(long)]
    pub format: Option<Format>,
    /// The encoding of a log with no byte-order mark, such as windows-1252
    #[arg(long, value_name = "NAME", value_parser = encoding)]
    pub encoding: Option<&'static Encoding>,
    /// Skip the versions that the store already has
    #[arg(long)]
    pub resume: bool,
    /// Keep only the newest N versions, and give back the space of the rest
    #[arg(long, value_name = "N")]
    pub keep: Option<NonZeroU64>,
    /// Compress the values with LZ4
    #[arg(long)]
    pub compress: bool,
}

#[derive(Args)]
pub struct Dump {
    /// The store's folder
    pub store: PathBuf,
    /// The first version, written as its full state [default: the oldest]
    #[arg(long, value_name = "V")]
    pub from: Option<Revision>,
    /// The last version
    #[arg(long, value_name = "V", default_value = "head")]
    pub to: Revision,
    /// Write every key and value as hex
    #[arg(long)]
    pub hex: bool,
}

#[derive(Args)]
pub struct Lookup {
    /// The store's folder
    pub store: PathBuf,
    /// The key to look up
    #[arg(allow_negative_numbers = true)]
    pub key: OsString,
    #[command(flatten)]
    pub view: View,
    #[command(flatten)]
    pub style: Style,
}

#[derive(Args)]
pub struct Edit {
    /// The store's folder
    pub store: PathBuf,
    /// The key to change
    #[arg(allow_negative_numbers = true)]
    pub key: OsString,
    /// The new version's id [default: one above the head]
    #[arg(long, value_name = "N")]
    pub version: Option<Version>,
    /// The new version's tag
    #[arg(long, value_name = "TEXT")]
    pub tag: Option<OsString>,
    /// Write to this keyspace, not the default one
    #[arg(long, value_name = "NAME")]
    pub keyspace: Option<String>,
    /// Keys and values in the arguments are hex
    #[arg(long)]
    pub hex: bool,
}

#[derive(Args)]
pub struct Put {
    #[command(flatten)]
    pub edit: Edit,
    /// The value [default: the bytes of standard input]
    #[arg(allow_negative_numbers = true)]
    pub value: Option<OsString>,
    /// Create the store if there is none
    #[arg(long)]
    pub create: bool,
}

#[derive(Args)]
pub struct Scan {
    /// The store's folder
    pub store: PathBuf,
    /// Only keys that start with this
    #[arg(long)]
    pub prefix: Option<OsString>,
    /// Only this key and those after it
    #[arg(long, value_name = "KEY", allow_negative_numbers = true)]
    pub from: Option<OsString>,
    /// Only keys before this one
    #[arg(long, value_name = "KEY", allow_negative_numbers = true)]
    pub to: Option<OsString>,
    /// Start at the last key
    #[arg(long)]
    pub reverse: bool,
    /// Stop after N keys
    #[arg(long, value_name = "N")]
    pub limit: Option<usize>,
    /// Leave out the values
    #[arg(long)]
    pub keys: bool,
    #[command(flatten)]
    pub view: View,
    #[command(flatten)]
    pub style: Style,
}

#[derive(Args)]
pub struct Log {
    /// The store's folder
    pub store: PathBuf,
    /// Stop after N versions
    #[arg(long, value_name = "N")]
    pub limit: Option<usize>,
    /// Start at this version
    #[arg(long, value_name = "V", default_value = "head")]
    pub at: Revision,
    /// Print JSON Lines
    #[arg(long)]
    pub json: bool,
}

#[derive(Args)]
pub struct Diff {
    /// The store's folder
    pub store: PathBuf,
    /// The version to compare from
    pub from: Revision,
    /// The version to compare to
    #[arg(default_value = "head")]
    pub to: Revision,
    #[command(flatten)]
    pub style: Style,
}

#[derive(Args)]
pub struct Watch {
    /// The store's folder
    pub store: PathBuf,
    #[command(flatten)]
    pub style: Style,
}

#[derive(Args)]
pub struct Discard {
    /// The store's folder
    pub store: PathBuf,
    /// The version at which to cut; it stays
    #[arg(value_name = "V")]
    pub version: Revision,
    /// Do not ask first; required without a terminal
    #[arg(long)]
    pub yes: bool,
}

#[derive(Args)]
pub struct Survey {
    /// The store's folder
    pub store: PathBuf,
    /// Print JSON Lines
    #[arg(long)]
    pub json: bool,
}

/// One keyspace at one version.
#[derive(Args)]
pub struct View {
    /// Read the store as it was at this version
    #[arg(long, value_name = "V", default_value = "head")]
    pub at: Revision,
    /// Read this keyspace, not the default one
    #[arg(long, value_name = "NAME")]
    keyspace: Option<String>,
}

impl View {
    pub fn keyspace(&self) -> &str {
        self.keyspace.as_deref().unwrap_or_default()
    }
}

/// How keys and values are spelled.
#[derive(Args, Clone, Copy)]
pub struct Style {
    /// Keys and values are hex, in the arguments and the output
    #[arg(long)]
    pub hex: bool,
    /// Print JSON Lines
    #[arg(long)]
    pub json: bool,
}

fn encoding(label: &str) -> Result<&'static Encoding, &'static str> {
    Encoding::for_label_no_replacement(label.as_bytes()).ok_or(
        "unknown encoding; some known ones are utf-8, utf-16le, windows-1252, \
         windows-1251, shift_jis, gbk and euc-kr",
    )
}
