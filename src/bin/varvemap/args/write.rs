//! The flags of the commands that commit or discard versions.

use std::ffi::OsString;
use std::path::PathBuf;

use clap::Args;
use varvemap::Version;

use super::values::folder;
use crate::revision::Revision;

#[derive(Args)]
pub struct Edit {
    /// The store's folder
    #[arg(value_parser = folder())]
    pub store: PathBuf,
    /// The key to change
    #[arg(allow_negative_numbers = true)]
    pub key: OsString,
    #[command(flatten)]
    pub label: Label,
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
pub struct Discard {
    /// The store's folder
    #[arg(value_parser = folder())]
    pub store: PathBuf,
    /// The version at which to cut; it stays
    #[arg(value_name = "V")]
    pub version: Revision,
    /// Do not ask first; required without a terminal
    #[arg(short, long)]
    pub yes: bool,
}

#[derive(Args)]
pub struct Revert {
    /// The store's folder
    #[arg(value_parser = folder())]
    pub store: PathBuf,
    /// The version to undo
    #[arg(value_name = "V")]
    pub undone: Revision,
    #[command(flatten)]
    pub label: Label,
}

/// How a new version is named.
#[derive(Args)]
pub struct Label {
    /// The new version's id [default: one above the head]
    #[arg(long, value_name = "N")]
    pub version: Option<Version>,
    /// The new version's tag
    #[arg(long, value_name = "TEXT")]
    pub tag: Option<OsString>,
}
