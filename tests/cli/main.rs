//! End-to-end tests: each runs the built `varvemap` command in a folder of its own.

#![cfg(test)]

mod bad_input;
mod dump;
mod dumps;
mod git_habits;
mod load;
mod no_log;
mod read;
mod real_data;
mod real_tools;
mod records;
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
