//! `scan`.

use std::ffi::OsString;
use std::io::{self, Write};
use std::ops::Bound;

use super::plain::Plain;
use super::{bytes, open_to_read};
use crate::args::Scan;
use crate::json::Object;
use crate::outcome::{Answer, Result};

pub fn scan(args: &Scan, out: &mut impl Write) -> Result {
    let (start, end) = bounds(args)?;
    let snapshot = args.view.at.snapshot(&open_to_read(&args.store)?)?;
    let end = end.map_or(Bound::Unbounded, Bound::Excluded);
    let rows = snapshot.keyspace(args.view.keyspace()).range((Bound::Included(start), end));
    if args.keys {
        for key in selected(rows.keys(), args) {
            print(&key?, None, args, out)?;
        }
    } else {
        for row in selected(rows, args) {
            let (key, value) = row?;
            print(&key, Some(&value), args, out)?;
        }
    }
    Ok(Answer::Yes)
}

/// The first key, and the key to stop before, that `--prefix`, `--from` and `--to` all allow.
fn bounds(args: &Scan) -> Result<(Vec<u8>, Option<Vec<u8>>)> {
    let key = |argument: &Option<OsString>| {
        let key = argument.as_ref().map(|text| bytes(text, args.style.hex));
        key.transpose()
    };
    let prefix = key(&args.prefix)?.unwrap_or_default();
    let end = [key(&args.to)?, after(&prefix)].into_iter().flatten().min();
    Ok((prefix.max(key(&args.from)?.unwrap_or_default()), end))
}

/// The least key above all that start with `prefix`, if there is one.
fn after(prefix: &[u8]) -> Option<Vec<u8>> {
    let last = prefix.iter().rposition(|&byte| byte != u8::MAX)?;
    let mut key = prefix[..=last].to_vec();
    key[last] += 1;
    Some(key)
}

fn selected<I: DoubleEndedIterator>(mut rows: I, args: &Scan) -> impl Iterator<Item = I::Item> {
    let next = move || {
        if args.reverse { rows.next_back() } else { rows.next() }
    };
    std::iter::from_fn(next).take(args.limit.unwrap_or(usize::MAX))
}

fn print(key: &[u8], value: Option<&[u8]>, args: &Scan, out: &mut impl Write) -> io::Result<()> {
    let style = args.style;
    if style.json {
        let object = Object::new(out).key(args.view.keyspace(), key, style.hex);
        return match value {
            Some(_) => object.value(value, style.hex).end(),
            None => object.end(),
        };
    }
    match value {
        Some(value) => writeln!(out, "{}\t{}", Plain(key, style), Plain(value, style)),
        None => writeln!(out, "{}", Plain(key, style)),
    }
}
