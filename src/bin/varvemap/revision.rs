//! The ways to name a version on the command line.

use std::str::FromStr;
use std::time::SystemTime;

use varvemap::{Snapshot, Store, Version};

use crate::escape::excerpt;
use crate::hex::{self, Hex};
use crate::outcome::{Failure, Result, counted};
use crate::time;

pub const FORMS: &str = "a number, head, head~N, tag:TEXT, tag-hex:HEX, \
                         or an RFC 3339 time such as 2024-05-01T12:00:00Z";

#[derive(Clone)]
pub enum Revision {
    Number(Version),
    /// This many kept versions before the head.
    BeforeHead(u64),
    Tag(Vec<u8>),
    Time(SystemTime),
}

impl FromStr for Revision {
    type Err = String;

    fn from_str(text: &str) -> std::result::Result<Self, String> {
        if let Some(tag) = text.strip_prefix("tag:") {
            return Ok(Self::Tag(tag.into()));
        }
        if let Some(digits) = text.strip_prefix("tag-hex:") {
            return hex::decode(digits.as_bytes()).map(Self::Tag);
        }
        let revision = match text.strip_prefix("head~") {
            Some(steps) => steps.parse().ok().map(Self::BeforeHead),
            None if text == "head" => Some(Self::BeforeHead(0)),
            None => text.parse().ok().map(Self::Number),
        };
        revision
            .or_else(|| time::parse(text).ok().map(Self::Time))
            .ok_or_else(|| format!("a version is {FORMS}"))
    }
}

impl Revision {
    /// The id that this names. A number is passed on whether or not it is kept.
    pub fn version(&self, store: &Store) -> Result<Version> {
        match self {
            Self::Number(version) => Ok(*version),
            Self::BeforeHead(steps) => before_head(store, *steps),
            Self::Tag(tag) => store.version_by_tag(tag)?.ok_or_else(|| {
                Failure::new(format_args!("no kept version has the tag {}", named(tag)))
            }),
            Self::Time(at) => store.version_at(*at)?.ok_or_else(|| {
                let at = time::exact(*at);
                Failure::new(format_args!("no kept version is as old as {at}"))
            }),
        }
    }

    pub fn snapshot(&self, store: &Store) -> Result<Snapshot> {
        Ok(store.snapshot_at(self.version(store)?)?)
    }
}

fn before_head(store: &Store, steps: u64) -> Result<Version> {
    let mut listed = 0;
    let mut first = None;
    for info in store.versions(..).rev() {
        let version = info?.version;
        if listed == steps {
            return Ok(version);
        }
        listed += 1;
        first = Some(version);
    }
    // The empty version 0 is never listed, but is kept until the first cleanup.
    if listed == steps && store.oldest() == 0 && first != Some(0) {
        return Ok(0);
    }
    Err(Failure::new(format_args!(
        "head~{steps} is not kept: the store has {}",
        counted(listed, "version")
    )))
}

/// A tag as text, unless it is rather a hash or other raw bytes.
pub fn tag_text(tag: &[u8]) -> Option<&str> {
    let text = std::str::from_utf8(tag).ok()?;
    (!text.contains(|c| c == '\\' || crate::escape::is_control(c))).then_some(text)
}

/// A tag, for a message.
pub fn named(tag: &[u8]) -> String {
    match tag_text(tag) {
        Some(text) => excerpt(text),
        None => format!("{} (hex)", excerpt(Hex(tag).to_string())),
    }
}
