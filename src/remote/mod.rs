//! A store's files as immutable objects under a prefix. `design/remote.md` gives the layout and the
//! protocol, which rest on three rules:
//!
//! - Manifests are numbered, and each is written only if absent, after all that it names. The
//!   highest is the state, and is never deleted.
//! - An object that was sent on top of manifest `n` is named by manifest `n + 1` or by none, and one
//!   that a manifest drops is never named again.
//! - So any manifest condemns the older objects that it does not name, and deleting those is safe
//!   however long the deleter has slept.
//!
//! Everything here blocks. Only `service` is asynchronous, and only `local` knows the catalog.

mod address;
mod blocks;
mod cache;
mod delta;
mod download;
mod failure;
mod folder;
mod handle;
mod limits;
mod local;
mod manifest;
mod manifest_log;
mod object;
mod plan;
mod pull;
mod push;
mod service;
mod state;
mod sweep;
#[cfg(test)]
mod tests;
mod upload;
mod window;

pub use handle::Remote;
