//! The ways to name a version on the command line.

use std::str::FromStr;
use std::time::SystemTime;

use varvemap::{Snapshot, Store, Version};

use crate::escape::excerpt;
use crate::hex::{self, Hex};
use crate::outcome::{Failure, Result, counted};
use crate::time;

const FORMS: &str = "a number, head, head^, head~N, tag:TEXT, tag-hex:HEX, a local date or minute \
                     such as 2026-03-01 or '2026-03-01 14:30', \
                     or an RFC 3339 time such as 2026-03-01T14:30:00Z";

/// A range is looked for at this many pairs of dots at most.
const MAX_READINGS: usize = 64;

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
        if let Some(time) = time::end_of_local(text) {
            return time.map(Self::Time);
        }
        let revision = match text.strip_prefix("head").or_else(|| text.strip_prefix("HEAD")) {
            Some(steps) => count_steps(steps).map(Self::BeforeHead),
            None => text.parse().ok().map(Self::Number),
        };
        revision
            .or_else(|| time::parse(text).ok().map(Self::Time))
            .ok_or_else(|| format!("a version is {FORMS}"))
    }
}

/// Adds up git's ways to go back: each `^` is one step, and each `~N` is N.
fn count_steps(text: &str) -> Option<u64> {
    let mut steps = text.matches('^').count() as u64;
    for part in text.split('^').filter(|part| !part.is_empty()) {
        for number in part.strip_prefix('~')?.split('~') {
            steps = steps.checked_add(number.parse().ok()?)?;
        }
    }
    Some(steps)
}

impl Revision {
    const HEAD: Self = Self::BeforeHead(0);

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

/// One argument that is a version, or two as `A..B`. A tag may have dots, so it can be either.
#[derive(Clone)]
pub struct RevisionOrRange {
    whole: Option<Revision>,
    /// Each way to read it as a range. As in git, an end that is left out is the head.
    ranges: Vec<(Revision, Revision)>,
}

impl FromStr for RevisionOrRange {
    type Err = String;

    fn from_str(text: &str) -> std::result::Result<Self, String> {
        let end = |text: &str| if text.is_empty() { Ok(Revision::HEAD) } else { text.parse() };
        let dots = (0..text.len()).filter(|&at| text.as_bytes()[at..].starts_with(b".."));
        let range = |at| Some((end(&text[..at]).ok()?, end(&text[at + 2..]).ok()?));
        // A tag of nothing but dots would take time in the square of its length.
        let ranges: Vec<_> = dots.take(MAX_READINGS).filter_map(range).collect();
        match text.parse() {
            Err(cause) if ranges.is_empty() => Err(cause),
            whole => Ok(Self { whole: whole.ok(), ranges }),
        }
    }
}

impl RevisionOrRange {
    /// The two versions that this names, together with the next argument if there is one.
    pub fn ends(&self, to: Option<&Revision>, store: &Store) -> Result<(Revision, Revision)> {
        let is_kept = |revision: &Revision| revision.version(store).is_ok();
        let range = self.ranges.iter().find(|(from, to)| is_kept(from) && is_kept(to));
        match (&self.whole, range.or(self.ranges.first()), to) {
            (Some(from), _, Some(to)) => Ok((from.clone(), to.clone())),
            (Some(from), range, None) if range.is_none() || is_kept(from) => {
                Ok((from.clone(), Revision::HEAD))
            }
            (_, Some(range), None) => Ok(range.clone()),
            _ => Err(Failure::new("a range names both versions, so no other can follow it")),
        }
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
