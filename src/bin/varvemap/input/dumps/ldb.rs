//! The output of RocksDB's `ldb dump --hex` and `ldb scan --hex`.
//!
//! `dump` prints `0xKEY ==> 0xVALUE` and ends with a count. `scan` prints no count, and by its
//! release has ` : ` or the same arrow, so a missing count proves nothing.

use crate::escape::excerpt;
use crate::hex;
use crate::input::limits::{MAX_KEY_OR_TAG, within};
use crate::input::lines::Lines;
use crate::input::row::{BadRow, Op, Row, RowReader};
use crate::input::warnings::Warnings;
use crate::outcome::counted;

const COUNT: &str = "Keys in range:";

pub struct Ldb {
    lines: Lines,
    rows: u64,
}

impl Ldb {
    pub fn new(lines: Lines) -> Self {
        Self { lines, rows: 0 }
    }

    fn fill(&self, row: &mut Row) -> Result<(), String> {
        let line = self.lines.whole()?.trim_ascii();
        let parts = line.strip_prefix("0x").and_then(|rest| {
            let (key, rest) = rest.split_once(' ')?;
            Some((key, rest.strip_prefix("==> 0x").or_else(|| rest.strip_prefix(": 0x"))?))
        });
        let Some((key, value)) = parts else {
            return Err(format!(
                "{} is not a row of the form 0xKEY ==> 0xVALUE; \
                 run `ldb dump` or `ldb scan` with --hex and no other output option",
                excerpt(line)
            ));
        };
        hex::decode_into(key.as_bytes(), &mut row.key)?;
        hex::decode_into(value.as_bytes(), &mut row.value)?;
        within("key", row.key.len(), MAX_KEY_OR_TAG)
    }

    fn check_count(&self, count: &str) -> Result<(), String> {
        if count.parse() == Ok(self.rows) {
            return Ok(());
        }
        Err(format!(
            "the dump's count is {}, but it has {}: it is cut off or was changed",
            excerpt(count),
            counted(self.rows, "row")
        ))
    }
}

impl RowReader for Ldb {
    fn read(&mut self, row: &mut Row, _: &mut Warnings) -> Result<bool, BadRow> {
        if !self.lines.advance_past_blanks()? {
            let cause = "the input is empty: ldb failed, or the database has no key";
            return if self.rows == 0 { Err(BadRow::new(1, cause)) } else { Ok(false) };
        }
        if let Some(count) = self.lines.current().strip_prefix(COUNT) {
            self.check_count(count.trim_ascii()).map_err(|cause| self.lines.bad(cause))?;
            if self.lines.advance_past_blanks()? {
                return Err(self.lines.bad("the dump goes on after its count; load one at a time"));
            }
            return Ok(false);
        }
        row.reset(self.lines.number(), Op::Put);
        self.fill(row).map_err(|cause| self.lines.bad(cause))?;
        self.rows += 1;
        Ok(true)
    }
}
