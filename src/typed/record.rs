//! The row that says how a table is encoded.

use crate::error::{Error, Result};

/// The text of a record. Records are compared as bytes, and never parsed.
pub(super) fn text(key: &str, codec: &str, schema: Option<&str>) -> String {
    let mut record = String::with_capacity(64);
    push_field(&mut record, "key=", key);
    push_field(&mut record, " codec=", codec);
    if let Some(schema) = schema {
        push_field(&mut record, " schema=", schema);
    }
    record
}

// `{:?}` would quote too, but what it escapes changes between releases of Rust.
fn push_field(record: &mut String, label: &str, value: &str) {
    record.push_str(label);
    record.push('"');
    for c in value.chars() {
        if matches!(c, '"' | '\\') {
            record.push('\\');
        }
        record.push(c);
    }
    record.push('"');
}

/// Fails if `table` is recorded as anything but `wanted`. Writes get the same check at commit.
pub(super) fn check(table: &str, stored: Option<&[u8]>, wanted: &str) -> Result<()> {
    match stored {
        Some(stored) if stored != wanted.as_bytes() => {
            Err(Error::mismatch(table.as_bytes(), stored, wanted.as_bytes()))
        }
        _ => Ok(()),
    }
}
