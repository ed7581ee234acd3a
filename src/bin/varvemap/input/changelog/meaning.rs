//! What a row's cells mean, and which of them go together.

use super::field::{Cell, Cells, Field};
use crate::escape::excerpt;
use crate::input::limits::{MAX_KEY_OR_TAG, MAX_KEYSPACE, within};
use crate::input::row::{BadRow, Doubt, Op, Row};
use crate::{hex, time};

/// The `tag_hex` of a tag with no bytes. In CSV an empty cell would be no tag at all.
pub const EMPTY_TAG_HEX: &str = "0x";

/// Overwrites `row` with what `cells` say.
pub fn fill(row: &mut Row, line: u64, cells: &Cells) -> Result<(), BadRow> {
    row.reset(line, Op::Version);
    row.version = number(cells, Field::Version).map_err(|cause| BadRow::new(line, cause))?;
    let filled = fill_change(row, cells).and_then(|()| fill_description(row, cells));
    filled.map_err(|cause| BadRow { line, cause, version: row.version })?;
    row.doubt = doubt(row, cells);
    Ok(())
}

fn fill_change(row: &mut Row, cells: &Cells) -> Result<(), String> {
    let key = either(cells, Field::Key, Field::KeyHex)?;
    let value = either(cells, Field::Value, Field::ValueHex)?;
    row.op = op(text(cells, Field::Op)?, &cells[key], &cells[value])?;
    if row.is_change() {
        append_bytes(cells, key, &mut row.key)?;
        within("key", row.key.len(), MAX_KEY_OR_TAG)?;
    }
    if row.op == Op::Put {
        append_bytes(cells, value, &mut row.value)?;
    }
    match either(cells, Field::Keyspace, Field::KeyspaceHex)? {
        Field::Keyspace => row.keyspace += text(cells, Field::Keyspace)?.unwrap_or_default(),
        hex => {
            let mut name = Vec::new();
            append_bytes(cells, hex, &mut name)?;
            row.keyspace += str::from_utf8(&name).map_err(|_| "keyspace_hex is not UTF-8")?;
        }
    }
    within("keyspace name", row.keyspace.len(), MAX_KEYSPACE)
}

fn fill_description(row: &mut Row, cells: &Cells) -> Result<(), String> {
    let field = either(cells, Field::Tag, Field::TagHex)?;
    if cells[field].has_content() {
        let tag = row.tag.insert(Vec::new());
        if text(cells, Field::TagHex)? != Some(EMPTY_TAG_HEX) {
            append_bytes(cells, field, tag)?;
        }
        within("tag", tag.len(), MAX_KEY_OR_TAG)?;
    }
    let time = text(cells, Field::Time)?.map(|text| time::parse(text.trim()));
    row.time = time.transpose().map_err(|why| format!("time {why}"))?;
    row.rows = number(cells, Field::Rows)?;
    row.last_version = number(cells, Field::LastVersion)?;
    Ok(())
}

/// A record may well have a field named `version`, `tag` or `time`, but hardly `"op":"version"`.
fn doubt(row: &Row, cells: &Cells) -> Doubt {
    if row.is_change() || cells[Field::Op].has_content() || row.rows.is_some() {
        return Doubt::None;
    }
    let describes = row.version.is_some() || row.tag.is_some() || row.time.is_some();
    match cells.unknown {
        0 if describes => Doubt::None,
        unknown if row.version.is_some() && unknown <= cells.filled() => Doubt::Slight,
        _ => Doubt::Strong,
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
        (Cell::Blank(_), Cell::Blank(_)) => Ok(text),
        (Cell::Absent | Cell::Blank(_), _) => Ok(hex),
        (_, Cell::Blank(_)) | (Cell::Null, Cell::Null) => Ok(text),
        _ => Err(format!("the row has both {} and {}", text.name(), hex.name())),
    }
}

fn append_bytes(cells: &Cells, field: Field, out: &mut Vec<u8>) -> Result<(), String> {
    let content = match (field, &cells[field]) {
        (Field::Value, Cell::Json(written)) | (_, Cell::Blank(written)) => written,
        _ => text(cells, field)?.unwrap_or_default(),
    };
    if !field.is_verbatim() {
        hex::decode_into(content.trim_ascii().as_bytes(), out)
            .map_err(|why| format!("{} {why}", field.name()))
    } else {
        out.extend_from_slice(content.as_bytes());
        Ok(())
    }
}

fn text<'a>(cells: &'a Cells, field: Field) -> Result<Option<&'a str>, String> {
    match &cells[field] {
        Cell::Absent | Cell::Blank(_) | Cell::Null => Ok(None),
        Cell::Text(text) => Ok(Some(text)),
        Cell::Json(json) => {
            Err(format!("{} {} is not a string: put it in quotes", field.name(), excerpt(json)))
        }
    }
}

/// Digits only: a program that wrote `1.7E+18` or `7.0` may have rounded the number.
fn number(cells: &Cells, field: Field) -> Result<Option<u64>, String> {
    let digits = match &cells[field] {
        Cell::Absent | Cell::Blank(_) | Cell::Null => return Ok(None),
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
