//! Which base files hold each range of keys.

use std::cmp::Reverse;
use std::collections::BTreeSet;

use super::damage::damage;
use super::damaged::DamagedStore;
use crate::catalog::Manifest;
use crate::catalog::names;
use crate::error::Result;
use crate::key::describe;
use crate::span::KeySpan;
use crate::table::{BaseRole, CommitMeta, FileRole, SeqNo};
use crate::tools::report::{MAY_SHOW, Report};

#[derive(Debug)]
pub(super) struct Stack {
    pub keys: KeySpan,
    /// Oldest first. Their rows outside `keys` do not count.
    pub files: Vec<String>,
}

/// A base that was put together from its files.
#[derive(Debug)]
pub(super) struct Found {
    pub stacks: Vec<Stack>,
    /// The last commit whose changes any stack holds.
    pub upto: SeqNo,
    /// The first version that can be read from all of them.
    pub valid_from: CommitMeta,
    /// Whether every file opened.
    pub is_readable: bool,
    /// The keys whose stacks lack a file.
    pub holes: Vec<KeySpan>,
}

pub(super) fn listed(manifest: &Manifest) -> Vec<Stack> {
    let shards = manifest.base.shards().iter().enumerate();
    let stacks = shards.map(|(index, shard)| Stack {
        keys: manifest.base.span(index..index + 1),
        files: shard.files.iter().map(|file| names::base(file.id)).collect(),
    });
    stacks.collect()
}

/// Puts the base together without a manifest. The folder can still hold files that a merge has
/// replaced, whose rows would bring deleted keys back. So each range of keys takes its newest
/// file, then the one that this was written on top of, and so on.
pub(super) fn find(damaged: &DamagedStore, report: &mut Report) -> Result<Found> {
    let mut found = Found {
        stacks: Vec::new(),
        upto: SeqNo::EMPTY,
        valid_from: CommitMeta::empty(),
        is_readable: true,
        holes: Vec::new(),
    };
    let mut files: Vec<(&String, BaseRole)> = Vec::new();
    for name in &damaged.base_names {
        match damage(damaged.merged(name))?.map(|file| file.role) {
            Ok(FileRole::Base(role)) => files.push((name, role)),
            Ok(_) => {}
            Err(error) => {
                found.is_readable = false;
                report.add(error, format!("its rows are lost, and {MAY_SHOW}"))?;
            }
        }
    }
    if files.is_empty() {
        return Ok(found);
    }
    files.sort_by_key(|(_, role)| (Reverse(role.upto), role.after));
    let all = KeySpan::users();
    let spans = files.iter().map(|(_, role)| &role.keys).chain([&all]);
    let edges =
        Vec::from_iter(spans.flat_map(|keys| [&keys.start, &keys.end]).collect::<BTreeSet<_>>());
    for pair in edges.windows(2) {
        let keys = KeySpan { start: pair[0].clone(), end: pair[1].clone() };
        let (mut stack, mut below, mut has_hole) = (Vec::new(), None, false);
        for (name, role) in files
            .iter()
            .filter(|(_, role)| role.keys.start <= keys.start && keys.end <= role.keys.end)
        {
            if below.is_some_and(|below| role.upto > below) {
                continue;
            }
            has_hole |= below.is_some_and(|below| role.upto < below);
            below = Some(role.after);
            stack.insert(0, String::clone(name));
            found.upto = found.upto.max(role.upto);
            if role.valid_from.seq() > found.valid_from.seq() {
                found.valid_from = role.valid_from.clone();
            }
        }
        if has_hole || below != Some(SeqNo::EMPTY) {
            found.holes.push(keys.clone());
        }
        found.stacks.push(Stack { keys, files: stack });
    }
    Ok(found)
}

/// A range of stored keys as it appears in messages.
pub(super) fn describe_span(keys: &KeySpan) -> String {
    let from = (!keys.start.is_empty()).then(|| format!(" from {}", describe(&keys.start)));
    let to = (keys.end < KeySpan::users().end).then(|| format!(" up to {}", describe(&keys.end)));
    format!("the keys{}{}", from.unwrap_or_default(), to.unwrap_or_default())
}
