//! What a row's cells mean, and which of them go together.

use std::time::SystemTime;

use varvemap::Version;

use super::BadRow;
use super::field::{Cell, Cells, Field};
use crate::escape::excerpt;
use crate::{hex, time};

// The library's limits, checked here too because only here is the line known.
const MAX_KEY_OR_TAG: usize = 65_535;
const MAX_KEYSPACE: usize = 255;

#[derive(Clone, Copy, Default, PartialEq)]
pub enum Op {
    Put,
    Delete,
    /// The row only makes its version exist, or describes it.
    #[default]
    Version,
}

/// One checked row. Its buffers are used again for the next.
#[derive(Default)]
pub struct Row {
    pub line: u64,
    pub version: Option<Version>,
    pub op: Op,
    pub keyspace: String,
    pub key: Vec<u8>,
    pub value: Vec<u8>,
    pub tag: Option<Vec<u8>>,
    pub time: Option<SystemTime>,
    pub rows: Option<u64>,
}

impl Row {
    pub(super) fn fill(&mut self, line: u64, cells: &Cells) -> Result<(), BadRow> {
        self.line = line;
        self.version = number(cells, Field::Version).map_err(|cause| BadRow::new(line, cause))?;
        self.fill_change(cells)
            .and_then(|()| self.fill_description(cells))
            .map_err(|cause| BadRow { line, cause, version: self.version })
    }

    fn fill_change(&mut self, cells: &Cells) -> Result<(), String> {
        let key = either(cells, Field::Key, Field::KeyHex)?;
        let value = either(cells, Field::Value, Field::ValueHex)?;
        self.op = op(text(cells, Field::Op)?, &cells[key], &cells[value])?;

        self.key.clear();
        append_bytes(cells, key, &mut self.key)?;
        within("key", self.key.len(), MAX_KEY_OR_TAG)?;
        self.value.clear();
        append_bytes(cells, value, &mut self.value)?;
        self.keyspace.clear();
        self.keyspace += text(cells, Field::Keyspace)?.unwrap_or_default();
        within("keyspace name", self.keyspace.len(), MAX_KEYSPACE)
    }

    fn fill_description(&mut self, cells: &Cells) -> Result<(), String> {
        self.tag = None;
        let field = either(cells, Field::Tag, Field::TagHex)?;
        if cells[field].has_content() {
            let tag = self.tag.insert(Vec::new());
            append_bytes(cells, field, tag)?;
            within("tag", tag.len(), MAX_KEY_OR_TAG)?;
        }
        let time = text(cells, Field::Time)?.map(|text| time::parse(text.trim()));
        self.time = time.transpose().map_err(|why| format!("time {why}"))?;
        self.rows = number(cells, Field::Rows)?;
        Ok(())
    }
}

fn op(stated: Option<&str>, key: &Cell, value: &Cell) -> Result<Op, String> {
    let has_key = !matches!(key, Cell::Absent | Cell::Null);
    let op = match (stated.map_or("", str::trim), value) {
        ("", Cell::Null) => Op::Delete,
        ("", Cell::Absent) if !has_key => Op::Version,
        ("", _) => Op::Put,
        (word, _) if word.eq_ignore_ascii_case("put") => Op::Put,
        (word, _) if word.eq_ignore_ascii_case("delete") => Op::Delete,
        (word, _) if word.eq_ignore_ascii_case("version") => Op::Version,
        (word, _) => {
            let word = excerpt(word);
            return Err(format!("op {word} is none of put, delete and version"));
        }
    };
    let cause = match (op, value) {
        (Op::Version, _) if key.has_content() || value.has_content() => {
            "a row with op version takes no key and no value"
        }
        (Op::Put | Op::Delete, Cell::Absent) if !has_key => "the row has an op but no key",
        (Op::Put | Op::Delete, _) if !has_key => "the row has a value but no key",
        (Op::Put, Cell::Absent) => {
            "the row has a key but no value; to delete the key, use op delete"
        }
        (Op::Put, Cell::Null) => "the row has op put, but a null value, which deletes",
        (Op::Delete, _) if value.has_content() => "the row has op delete, but also a value",
        _ => return Ok(op),
    };
    Err(cause.into())
}

/// Which of a field's two spellings the row uses.
fn either(cells: &Cells, text: Field, hex: Field) -> Result<Field, String> {
    match (&cells[text], &cells[hex]) {
        (_, Cell::Absent) => Ok(text),
        (Cell::Absent | Cell::Blank, _) => Ok(hex),
        (_, Cell::Blank) | (Cell::Null, Cell::Null) => Ok(text),
        _ => Err(format!("the row has both {} and {}", text.name(), hex.name())),
    }
}

fn append_bytes(cells: &Cells, field: Field, out: &mut Vec<u8>) -> Result<(), String> {
    let content = match (field, &cells[field]) {
        (Field::Value, Cell::Json(json)) => json,
        _ => text(cells, field)?.unwrap_or_default(),
    };
    if matches!(field, Field::KeyHex | Field::ValueHex | Field::TagHex) {
        hex::decode_into(content.trim_ascii().as_bytes(), out)
            .map_err(|why| format!("{} {why}", field.name()))
    } else {
        out.extend_from_slice(content.as_bytes());
        Ok(())
    }
}

fn text<'a>(cells: &'a Cells, field: Field) -> Result<Option<&'a str>, String> {
    match &cells[field] {
        Cell::Absent | Cell::Blank | Cell::Null => Ok(None),
        Cell::Text(text) => Ok(Some(text)),
        Cell::Json(json) => {
            Err(format!("{} {} is not a string: put it in quotes", field.name(), excerpt(json)))
        }
    }
}

/// Digits only: a program that wrote `1.7E+18` or `7.0` may have rounded the number.
fn number(cells: &Cells, field: Field) -> Result<Option<u64>, String> {
    let digits = match &cells[field] {
        Cell::Absent | Cell::Blank | Cell::Null => return Ok(None),
        Cell::Text(text) => text.trim(),
        Cell::Json(json) => json,
    };
    digits.parse().map(Some).map_err(|_| {
        format!(
            "{} {} is not a whole number in plain digits, from 0 to {}",
            field.name(),
            excerpt(digits),
            u64::MAX
        )
    })
}

fn within(what: &str, size: usize, limit: usize) -> Result<(), String> {
    if size > limit {
        return Err(format!("the {what} has {size} bytes, and the limit is {limit}"));
    }
    Ok(())
}
