//! Shows a typed table's keys as Rust values, from the type's name in the table's record.

use std::fmt::{Debug, Write};

use varvemap::{BoxError, Snapshot, TableKey};

use crate::escape::excerpt;
use crate::outcome::{Failure, Result};

/// The keyspace that has each table's record, under the table's name.
pub const RECORDS: &str = ".tables";

/// A record is stored data, so its nesting must not decide how deep the stack grows.
const MAX_DEPTH: usize = 32;

/// Reads one key from the front of the bytes, and appends it as Rust writes it.
type Show = fn(&mut &[u8], &mut String) -> std::result::Result<(), BoxError>;

pub enum KeyType {
    Scalar(Show),
    Array(usize),
    Tuple(Vec<KeyType>),
}

impl KeyType {
    pub fn of_table(snapshot: &Snapshot, table: &str) -> Result<Self> {
        let shown = excerpt(table);
        let Some(record) = snapshot.keyspace(RECORDS).get(table)? else {
            return Err(Failure::new(format_args!(
                "--decode is for a typed table, and the keyspace {shown} is none at version {}; \
                 `varvemap keyspaces` lists them, and --keyspace names one",
                snapshot.version()
            )));
        };
        let record = String::from_utf8_lossy(&record);
        let name = record.strip_prefix("key=\"").and_then(|rest| rest.split_once("\" codec="));
        let name = name.map_or(&*record, |(name, _)| name);
        match Self::parse(name, 0) {
            Some((key, "")) => Ok(key),
            _ => Err(Failure::new(format_args!(
                "the keys of {shown} have the type {}, which only its own program can decode; \
                 scan without --decode",
                excerpt(name)
            ))),
        }
    }

    pub fn decode(&self, key: &[u8]) -> Result<String> {
        let (mut rest, mut text) = (key, String::new());
        let cause = match self.show(&mut rest, &mut text) {
            Ok(()) if rest.is_empty() => return Ok(text),
            Ok(()) => "bytes are left over".into(),
            Err(cause) => cause,
        };
        Err(Failure::new(format_args!(
            "the key {} is not of the table's type: {cause}; scan without --decode",
            excerpt(key)
        )))
    }

    /// The type that `name` starts with, and what follows it.
    fn parse(name: &str, depth: usize) -> Option<(Self, &str)> {
        if let Some(rest) = name.strip_prefix("[u8; ") {
            let (length, rest) = rest.split_once(']')?;
            return Some((Self::Array(length.parse().ok()?), rest));
        }
        let Some(mut rest) = name.strip_prefix('(').filter(|_| depth < MAX_DEPTH) else {
            let (name, rest) = name.split_at(name.find([',', ')']).unwrap_or(name.len()));
            return Some((Self::Scalar(scalar(name)?), rest));
        };
        let mut fields = Vec::new();
        loop {
            let (field, after) = Self::parse(rest, depth + 1)?;
            fields.push(field);
            if let Some(after) = after.strip_prefix(")").or_else(|| after.strip_prefix(",)")) {
                return Some((Self::Tuple(fields), after));
            }
            rest = after.strip_prefix(", ")?;
        }
    }

    fn show(&self, input: &mut &[u8], out: &mut String) -> std::result::Result<(), BoxError> {
        match self {
            Self::Scalar(show) => show(input, out)?,
            Self::Array(length) => {
                write!(out, "{:?}", input.split_off(..*length).ok_or("the key ends early")?)?;
            }
            Self::Tuple(fields) => {
                for (at, field) in fields.iter().enumerate() {
                    out.push_str(if at == 0 { "(" } else { ", " });
                    field.show(input, out)?;
                }
                out.push_str(if fields.len() == 1 { ",)" } else { ")" });
            }
        }
        Ok(())
    }
}

fn scalar(name: &str) -> Option<Show> {
    fn entry<K: TableKey + Debug>() -> (String, Show) {
        (K::name(), |input, out| Ok(write!(out, "{:?}", K::decode(input)?)?))
    }
    macro_rules! entries {
        ($($key:ty)*) => { [$(entry::<$key>()),*] };
    }
    let known = entries!(u8 u16 u32 u64 u128 usize i8 i16 i32 i64 i128 isize bool String Vec<u8>);
    known.into_iter().find_map(|(known, show)| (known == name).then_some(show))
}
