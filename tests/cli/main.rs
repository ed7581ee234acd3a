//! End-to-end tests: each runs the built `varvemap` command in a folder of its own.

#![cfg(test)]

mod bad_input;
mod dump;
mod load;
mod read;
mod real_data;
mod sandbox;
mod saved_files;
mod space;
#[cfg(target_os = "linux")]
mod terminal;
mod upkeep;
mod watch;
mod write;
