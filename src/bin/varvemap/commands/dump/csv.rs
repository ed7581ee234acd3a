//! A dump's rows as CSV that is safe to open in a spreadsheet.
//!
//! No key or value is in the last column, so a row that is cut off has too few cells.

use std::io::{self, Write};

use super::row::{Change, Opening};
use crate::escape::is_control;
use crate::hex::Hex;
use crate::input::EMPTY_TAG_HEX;
use crate::time;

pub fn write_header(out: &mut impl Write) -> io::Result<()> {
    let change = "keyspace,keyspace_hex,key,key_hex,value,value_hex";
    writeln!(out, "version,op,{change},tag,tag_hex,rows,last_version,time")
}

pub fn write_opening(row: &Opening, out: &mut impl Write) -> io::Result<()> {
    write!(out, "{},version,,,,,,,", row.info.version)?;
    match row.info.tag.as_deref() {
        Some([]) => write!(out, ",{EMPTY_TAG_HEX},")?,
        tag => write_pair(tag.unwrap_or_default(), false, out)?,
    }
    let last = row.last_version.map(|last| last.to_string()).unwrap_or_default();
    writeln!(out, "{},{last},{}", row.rows, time::exact(row.info.time))
}

pub fn write_change(row: &Change, hex: bool, out: &mut impl Write) -> io::Result<()> {
    write!(out, "{},{},", row.version, if row.value.is_some() { "put" } else { "delete" })?;
    write_pair(row.keyspace.as_bytes(), false, out)?;
    write_pair(row.key, hex, out)?;
    write_pair(row.value.unwrap_or_default(), hex, out)?;
    out.write_all(b",,,,\n")
}

/// Writes a field's text cell and its hex cell, each with its comma. One of the two stays empty.
fn write_pair(bytes: &[u8], hex: bool, out: &mut impl Write) -> io::Result<()> {
    let Some(text) = str::from_utf8(bytes).ok().filter(|text| !hex && is_harmless(text)) else {
        return write!(out, ",{},", Hex(bytes));
    };
    // Spreadsheets of other locales split at the other separators.
    if !text.contains(['"', ',', ';', '\t', '\n']) {
        return write!(out, "{text},,");
    }
    out.write_all(b"\"")?;
    for part in text.split_inclusive('"') {
        write!(out, "{part}{}", if part.ends_with('"') { "\"" } else { "" })?;
    }
    out.write_all(b"\",,")
}

/// Whether the text can neither run as a formula nor drive a terminal.
fn is_harmless(text: &str) -> bool {
    let is_formula = text.starts_with(['=', '+', '-', '@', '\t', '\r', '\n']) && !is_number(text);
    !is_formula && !text.contains(|c| is_control(c) && c != '\t' && c != '\n')
}

/// A sign, digits, and perhaps a point and more digits.
fn is_number(text: &str) -> bool {
    let are_digits = |part: &str| !part.is_empty() && part.bytes().all(|c| c.is_ascii_digit());
    text.strip_prefix(['+', '-']).unwrap_or(text).splitn(2, '.').all(are_digits)
}
