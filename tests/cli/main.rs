//! End-to-end tests: each runs the built `varvemap` command in a folder of its own.

#![cfg(test)]

mod bad_input;
#[path = "../common/bucket.rs"]
mod bucket;
mod dump;
mod dumps;
mod git_habits;
mod load;
#[cfg(feature = "remote")]
#[path = "../common/minio.rs"]
mod minio;
mod no_log;
mod read;
mod real_data;
mod real_tools;
mod records;
#[cfg(feature = "remote")]
mod remote;
mod replace;
mod sandbox;
mod saved_files;
mod space;
mod tables;
#[cfg(target_os = "linux")]
mod terminal;
mod upkeep;
mod watch;
mod write;
