//! The flags of `load` and `dump`.

use std::ffi::OsString;
use std::num::NonZeroU64;
use std::path::PathBuf;

use clap::{Args, ValueEnum};
use encoding_rs::Encoding;
use varvemap::Version;

use super::values::{encoding, field_name, folder, folder_or_url, kept_versions};
use crate::input::Format;
use crate::revision::Revision;

pub const LOAD_HELP: &str = r#"A table of records, as CSV or JSON Lines, needs --key and becomes one version:

  varvemap load prices monday.csv --key sku --replace --tag monday

So does the dump of another store, which needs --format:

  mdb_dump -a old.lmdb | varvemap load ledger --format mdb

Any other file is a change log, with one row for each change, as JSON Lines or
as CSV with a header:

  {"version": 7, "tag": "block-7"}
  {"version": 7, "key": "alice", "value": "10"}
  {"version": 7, "key_hex": "00ff", "value": null}

Its fields are version, key, value (null deletes), op (put, delete or version),
tag, time, keyspace, rows and last_version. For bytes that are not text there
are key_hex, value_hex, tag_hex and keyspace_hex. If no row has a version, the
whole log is one new version."#;

#[derive(Args)]
pub struct Load {
    /// The store's folder
    #[arg(value_parser = folder())]
    pub store: PathBuf,
    /// The file to load [default: standard input]
    pub file: Option<PathBuf>,
    /// The file is a table of records, and this field is their key
    #[arg(long, value_name = "FIELD", value_parser = field_name)]
    pub key: Option<String>,
    /// Store this field alone as the value [default: the record, as JSON]
    #[arg(long, value_name = "FIELD", value_parser = field_name, requires = "key")]
    pub value: Option<String>,
    /// The file is the whole new state of its keyspaces: commit only what differs, and delete the
    /// keys that it lacks
    #[arg(long)]
    pub replace: bool,
    /// The new version's id, if the file names none [default: one above the head]
    #[arg(long, value_name = "N")]
    pub version: Option<Version>,
    /// The new version's tag, if the file names none
    #[arg(long, value_name = "TEXT")]
    pub tag: Option<OsString>,
    /// Write to this keyspace, if the file names none
    #[arg(long, value_name = "NAME")]
    pub keyspace: Option<String>,
    /// The file's format [default: jsonl or csv, by its name or else its first line]
    #[arg(long)]
    pub format: Option<Format>,
    /// With --format scan: keys and values are hex
    #[arg(long)]
    pub hex: bool,
    /// The encoding of a file with no byte-order mark, such as windows-1252
    #[arg(long, value_name = "NAME", value_parser = encoding)]
    pub encoding: Option<&'static Encoding>,
    /// Skip the versions of a change log that the store already has
    #[arg(long, conflicts_with_all = ["key", "replace", "version", "tag"])]
    pub resume: bool,
    /// Keep only the newest N versions, and give back the space of the rest
    #[arg(long, value_name = "N", value_parser = kept_versions, allow_negative_numbers = true)]
    pub keep: Option<NonZeroU64>,
    /// Compress the values with LZ4
    #[arg(long)]
    pub compress: bool,
}

#[derive(Args)]
pub struct Dump {
    /// The store's folder or URL
    #[arg(value_parser = folder_or_url())]
    pub store: PathBuf,
    /// The first version, written as its full state [default: the oldest]
    #[arg(long, value_name = "V")]
    pub from: Option<Revision>,
    /// The last version
    #[arg(long, value_name = "V", default_value = "head")]
    pub to: Revision,
    /// The change log's format
    #[arg(long, default_value = "jsonl")]
    pub format: DumpFormat,
    /// Write every key and value as hex
    #[arg(long)]
    pub hex: bool,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
pub enum DumpFormat {
    Jsonl,
    Csv,
}
