//! `scan`.

use std::ffi::OsString;
use std::io::Write;
use std::ops::Bound;

use varvemap::Keyspace;

use super::keyspaces::hint;
use super::plain::Plain;
use super::{bytes, open_to_read};
use crate::args::Scan;
use crate::json::Object;
use crate::outcome::{Answer, Result};
use crate::typed::KeyType;

pub fn scan(args: &Scan, out: &mut impl Write) -> Result {
    let (start, end) = bounds(args)?;
    let snapshot = args.view.at.snapshot(&open_to_read(&args.store)?)?;
    let end = end.map_or(Bound::Unbounded, Bound::Excluded);
    let range = (Bound::Included(start), end);
    let rows = snapshot.keyspace(args.view.keyspace()).range(range.clone());
    let key_type = args.decode.then(|| KeyType::of_table(&snapshot, args.view.keyspace()));
    let key_type = key_type.transpose()?;
    let mut is_empty = args.limit != Some(0);
    let mut print = |key: &[u8], value: Option<&[u8]>| {
        is_empty = false;
        print(key, key_type.as_ref(), value, args, out)
    };
    if args.keys {
        for key in selected(rows.keys(), args) {
            print(&key?, None)?;
        }
    } else {
        for row in selected(rows, args) {
            let (key, value) = row?;
            print(&key, Some(&value))?;
        }
    }
    if is_empty {
        let first = |other: &Keyspace| other.range(range.clone()).keys().next().transpose();
        hint(&snapshot, "such keys", |other| Ok(first(other)?.is_some()));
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

fn print(
    key: &[u8],
    key_type: Option<&KeyType>,
    value: Option<&[u8]>,
    args: &Scan,
    out: &mut impl Write,
) -> Result<()> {
    let style = args.style;
    let decoded = key_type.map(|key_type| key_type.decode(key)).transpose()?;
    if style.json {
        let mut object = Object::new(out).key(args.view.keyspace(), key, style.hex);
        if let Some(decoded) = &decoded {
            object = object.text("key_decoded", decoded);
        }
        if value.is_some() {
            object = object.value(value, style.hex);
        }
        return Ok(object.end()?);
    }
    match decoded {
        // Rust's own escapes already keep it from driving the terminal.
        Some(decoded) => out.write_all(decoded.as_bytes())?,
        None => write!(out, "{}", Plain(key, style))?,
    }
    match value {
        Some(value) => writeln!(out, "\t{}", Plain(value, style))?,
        None => writeln!(out)?,
    }
    Ok(())
}
