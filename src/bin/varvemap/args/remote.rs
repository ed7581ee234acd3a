//! The flags of `push` and `pull`.

use std::path::PathBuf;

use clap::Args;

use super::values::folder;

pub const REMOTE_HELP: &str = "\
A URL is s3://bucket/prefix or file:///folder. The commands that only read take
one in place of a store's folder, and fetch only what they need.

The settings for S3 come from AWS_ACCESS_KEY_ID, AWS_SECRET_ACCESS_KEY,
AWS_REGION and, for another service, AWS_ENDPOINT_URL and AWS_ALLOW_HTTP.";

#[derive(Args)]
pub struct Push {
    /// The store's folder; a program may be writing to it
    #[arg(value_parser = folder())]
    pub store: PathBuf,
    /// An empty prefix, or one that this store owns
    pub url: String,
    /// Go on as the store changes
    #[arg(long)]
    pub follow: bool,
    /// Fail over: make this store, which was pulled from the URL, its owner
    #[arg(long)]
    pub take_over: bool,
}

#[derive(Args)]
pub struct Pull {
    /// Where a store was pushed to
    pub url: String,
    /// A new or empty folder, or an earlier pull
    #[arg(value_parser = folder())]
    pub dir: PathBuf,
    /// Go on as the remote changes
    #[arg(long)]
    pub follow: bool,
}
