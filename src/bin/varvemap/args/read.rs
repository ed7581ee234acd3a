//! The flags of the commands that only read.

use std::ffi::OsString;
use std::path::PathBuf;

use clap::Args;

use super::values::folder_or_url;
use crate::revision::{Revision, RevisionOrRange};

#[derive(Args)]
pub struct Lookup {
    /// The store's folder or URL
    #[arg(value_parser = folder_or_url())]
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
pub struct Scan {
    /// The store's folder or URL
    #[arg(value_parser = folder_or_url())]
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
    #[arg(short = 'n', long, value_name = "N")]
    pub limit: Option<usize>,
    /// Leave out the values
    #[arg(long)]
    pub keys: bool,
    /// Show a typed table's keys as their Rust values
    #[arg(long)]
    pub decode: bool,
    #[command(flatten)]
    pub view: View,
    #[command(flatten)]
    pub style: Style,
}

#[derive(Args)]
pub struct Log {
    /// The store's folder or URL
    #[arg(value_parser = folder_or_url())]
    pub store: PathBuf,
    /// Stop after N versions
    #[arg(short = 'n', long, value_name = "N")]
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
    /// The store's folder or URL
    #[arg(value_parser = folder_or_url())]
    pub store: PathBuf,
    /// The version to compare from, or both versions as FROM..TO
    pub from: RevisionOrRange,
    /// The version to compare to [default: head]
    pub to: Option<Revision>,
    /// Only count the keys, by keyspace
    #[arg(long)]
    pub stat: bool,
    #[command(flatten)]
    pub style: Style,
}

#[derive(Args)]
pub struct Show {
    /// The store's folder or URL
    #[arg(value_parser = folder_or_url())]
    pub store: PathBuf,
    /// The version to show
    #[arg(value_name = "V", default_value = "head")]
    pub version: Revision,
    #[command(flatten)]
    pub style: Style,
}

#[derive(Args)]
pub struct Keyspaces {
    /// The store's folder or URL
    #[arg(value_parser = folder_or_url())]
    pub store: PathBuf,
    /// Read the store as it was at this version
    #[arg(long, value_name = "V", default_value = "head")]
    pub at: Revision,
    /// Print JSON Lines
    #[arg(long)]
    pub json: bool,
}

#[derive(Args)]
pub struct Watch {
    /// The store's folder or URL
    #[arg(value_parser = folder_or_url())]
    pub store: PathBuf,
    #[command(flatten)]
    pub style: Style,
}

#[derive(Args)]
pub struct Survey {
    /// The store's folder or URL
    #[arg(value_parser = folder_or_url())]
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
