//! The `key TAB value` lines of `varvemap scan`.

use crate::input::limits::{MAX_KEY_OR_TAG, MAX_ROW, within};
use crate::input::lines::Lines;
use crate::input::row::{BadRow, Op, Row, RowReader};
use crate::input::warnings::Warnings;
use crate::{escape, hex};

pub struct Scan {
    lines: Lines,
    hex: bool,
}

impl Scan {
    pub fn new(lines: Lines, hex: bool) -> Self {
        Self { lines, hex }
    }

    fn fill(&self, row: &mut Row) -> Result<(), String> {
        let line = self.lines.whole()?;
        let Some((key, value)) = line.split_once('\t') else {
            return Err(format!("{} has no tab between a key and a value", escape::excerpt(line)));
        };
        if value.contains('\t') {
            return Err("the row has a second tab; in a key or a value, write one as \\t".into());
        }
        let decode = if self.hex { hex::decode_into } else { escape::decode_into };
        decode(key.as_bytes(), &mut row.key)?;
        decode(value.as_bytes(), &mut row.value)?;
        within("key", row.key.len(), MAX_KEY_OR_TAG)
    }
}

impl RowReader for Scan {
    fn read(&mut self, row: &mut Row, _: &mut Warnings) -> Result<bool, BadRow> {
        if !self.lines.advance(MAX_ROW)? {
            return Ok(false);
        }
        row.reset(self.lines.number(), Op::Put);
        self.fill(row).map_err(|cause| self.lines.bad(cause))?;
        Ok(true)
    }
}
