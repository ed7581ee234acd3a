//! The output of LMDB's `mdb_dump`.
//!
//! Each database has `name=value` lines from `VERSION=3` to `HEADER=END`, then a line for each
//! key and one for its value, both after a space, and then `DATA=END`.

use crate::escape::excerpt;
use crate::hex;
use crate::input::limits::{MAX_KEY_OR_TAG, MAX_KEYSPACE, MAX_ROW, within};
use crate::input::lines::Lines;
use crate::input::row::{BadRow, Op, Row, RowReader};
use crate::input::warnings::Warnings;

const DATA_END: &str = "DATA=END";
const BACKSLASH_ADVICE: &str =
    "`mdb_dump -p` before 0.9.25 does not escape backslashes, so dump without -p";

pub struct Mdb {
    lines: Lines,
    /// The database whose rows are being read.
    database: Option<Database>,
    has_database: bool,
}

#[derive(Default)]
struct Database {
    /// Empty for the main one.
    name: String,
    /// Whether it was dumped with `-p`, and not as hex.
    is_printable: bool,
}

impl Mdb {
    pub fn new(lines: Lines) -> Self {
        Self { lines, database: None, has_database: false }
    }
}

impl RowReader for Mdb {
    fn read(&mut self, row: &mut Row, warnings: &mut Warnings) -> Result<bool, BadRow> {
        let lines = &mut self.lines;
        if let Some(database) = &self.database {
            advance_inside(lines)?;
            if lines.content() != DATA_END {
                row.reset(lines.number(), Op::Put);
                row.keyspace.push_str(&database.name);
                database.decode(lines, &mut row.key, warnings)?;
                within("key", row.key.len(), MAX_KEY_OR_TAG).map_err(|cause| lines.bad(cause))?;
                advance_inside(lines)?;
                if lines.content() == DATA_END {
                    return Err(lines.bad("the last key has no value"));
                }
                database.decode(lines, &mut row.value, warnings)?;
                return Ok(true);
            }
            self.database = None;
        }
        if !lines.advance_past_blanks()? {
            let cause = "the input is empty; `mdb_dump -a` prints nothing if there is no named \
                         database, so dump without -a";
            return if self.has_database { Ok(false) } else { Err(BadRow::new(1, cause)) };
        }
        row.reset(lines.number(), Op::Keyspace);
        row.keyspace.push_str(&self.database.insert(Database::read(lines, warnings)?).name);
        self.has_database = true;
        Ok(true)
    }
}

impl Database {
    /// Reads the header that starts on the current line.
    fn read(lines: &mut Lines, warnings: &mut Warnings) -> Result<Self, BadRow> {
        if lines.content() != "VERSION=3" {
            let start = excerpt(lines.content());
            return Err(lines.bad(format!("{start} is not VERSION=3, with which mdb_dump starts")));
        }
        let mut database = Self::default();
        loop {
            advance_inside(lines)?;
            match lines.whole().map_err(|cause| lines.bad(cause))? {
                "HEADER=END" => return Ok(database),
                setting => database.set(setting, warnings).map_err(|cause| lines.bad(cause))?,
            }
        }
    }

    fn set(&mut self, setting: &str, warnings: &mut Warnings) -> Result<(), String> {
        match setting.split_once('=') {
            Some(("database", name)) => {
                within("database name", name.len(), MAX_KEYSPACE)?;
                self.name = name.into();
            }
            Some(("format", format @ ("bytevalue" | "print"))) => {
                self.is_printable = format == "print";
            }
            Some(("type", "btree")) => {}
            Some(("dupsort" | "duplicates", "1")) => {
                return Err(format!(
                    "{} has dupsort, so a key can have several values, but here it has one; \
                     dump each of the other databases with -s NAME",
                    self.described()
                ));
            }
            Some((flag @ ("integerkey" | "reversekey"), "1")) => warnings.once("order", || {
                let database = self.described();
                format!("{database} has {flag}, but here keys sort as bytes, so in another order")
            }),
            Some(("format" | "type" | "VERSION" | "DATA", _)) | None => {
                return Err(format!("{} does not belong in mdb_dump's header", excerpt(setting)));
            }
            // Sizes and limits of the environment.
            Some(_) => {}
        }
        Ok(())
    }

    fn described(&self) -> String {
        match self.name.as_str() {
            "" => "the main database".into(),
            name => format!("the database {}", excerpt(name)),
        }
    }

    /// Appends the key or value on the current line.
    fn decode(
        &self,
        lines: &Lines,
        out: &mut Vec<u8>,
        warnings: &mut Warnings,
    ) -> Result<(), BadRow> {
        let decoded = lines.whole().and_then(|line| match line.strip_prefix(' ') {
            Some(text) if self.is_printable => {
                if text.contains('\\') {
                    warnings.once("backslash", || {
                        let line = lines.number();
                        format!("line {line} has an escape, which may be data: {BACKSLASH_ADVICE}")
                    });
                }
                unescape(text.as_bytes(), out)
            }
            Some(digits) => hex::decode_into(digits.as_bytes(), out),
            None => Err(format!(
                "{} is neither {DATA_END} nor a key or a value, which start with a space",
                excerpt(line)
            )),
        });
        decoded.map_err(|cause| lines.bad(cause))
    }
}

/// Moves to a line that a whole dump has.
fn advance_inside(lines: &mut Lines) -> Result<(), BadRow> {
    if lines.advance(MAX_ROW)? {
        return Ok(());
    }
    Err(lines.bad(format!("the dump is cut off: it lacks {DATA_END}")))
}

/// Reads `\\`, and `\` with two hex digits. `mdb_dump` writes those in lower case, and only for a
/// byte that it cannot print, so any others follow a backslash that it failed to escape.
fn unescape(mut text: &[u8], out: &mut Vec<u8>) -> Result<(), String> {
    let digit = |c: &u8| b"0123456789abcdef".iter().position(|d| d == c).map(|at| at as u8);
    while let Some(at) = memchr::memchr(b'\\', text) {
        out.extend_from_slice(&text[..at]);
        let escape = match &text[at + 1..] {
            [b'\\', rest @ ..] | [b'5', b'c', rest @ ..] => Some((b'\\', rest)),
            [high, low, rest @ ..] => (digit(high).zip(digit(low)))
                .map(|(high, low)| (high << 4 | low, rest))
                .filter(|(byte, _)| !(b' '..=b'~').contains(byte)),
            _ => None,
        };
        let Some((byte, rest)) = escape else {
            let shown = String::from_utf8_lossy(&text[at..text.len().min(at + 3)]);
            return Err(format!("'{shown}' is a bad escape; {BACKSLASH_ADVICE}"));
        };
        out.push(byte);
        text = rest;
    }
    out.extend_from_slice(text);
    Ok(())
}
