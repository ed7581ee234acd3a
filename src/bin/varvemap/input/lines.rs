//! Splits the input's text into numbered lines, which end in LF, CRLF or CR.

use super::decode::Decoder;
use super::limits::{MAX_ROW, check_memory, too_long};
use super::row::BadRow;

pub struct Lines {
    decoder: Decoder,
    /// The current line is `text[start..end]`, and what follows it is not yet split.
    text: String,
    start: usize,
    end: usize,
    number: u64,
}

impl Lines {
    pub fn new(decoder: Decoder) -> Self {
        Self { decoder, text: String::new(), start: 0, end: 0, number: 0 }
    }

    /// The current line with its line end, which only the last line can lack.
    pub fn current(&self) -> &str {
        &self.text[self.start..self.end]
    }

    /// The current line without its line end.
    pub fn content(&self) -> &str {
        self.current().trim_end_matches(['\n', '\r'])
    }

    /// The same for the output of a program, which ends every line that it finishes.
    pub fn whole(&self) -> Result<&str, String> {
        let content = self.content();
        if content.len() == self.current().len() {
            return Err("the last line has no line end, so the input seems cut off".into());
        }
        Ok(content)
    }

    /// Blames the current line.
    pub fn bad(&self, cause: impl Into<String>) -> BadRow {
        BadRow::new(self.number, cause)
    }

    /// The current line's number, from 1.
    pub fn number(&self) -> u64 {
        self.number
    }

    /// Makes the next `advance` give the current line again.
    pub fn step_back(&mut self) {
        self.end = self.start;
        self.number -= 1;
    }

    pub fn advance_past_blanks(&mut self) -> Result<bool, BadRow> {
        while self.advance(MAX_ROW)? {
            if !self.current().trim_ascii_start().is_empty() {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// Moves to the next line, if there is one. It stops reading once the line exceeds `room`.
    pub fn advance(&mut self, room: usize) -> Result<bool, BadRow> {
        self.start = self.end;
        let number = self.number + 1;
        let mut searched = 0;
        let length = loop {
            let rest = &self.text.as_bytes()[self.start..];
            searched = memchr::memchr2(b'\n', b'\r', &rest[searched..])
                .map_or(rest.len(), |found| searched + found);
            if searched > room {
                return Err(BadRow::new(number, too_long()));
            }
            let ends_in_cr = match rest[searched..] {
                [b'\r', b'\n', ..] => break searched + 2,
                [b'\n', ..] | [b'\r', _, ..] => break searched + 1,
                [_, ..] => true,
                [] => false,
            };
            match self.refill() {
                Ok(true) => {}
                // A failure after a line end is the next line's, and comes again there.
                Err(_) if ends_in_cr => break searched + 1,
                Ok(false) => break self.text.len(),
                Err(cause) => return Err(BadRow::new(number, cause)),
            }
        };
        self.end = self.start + length;
        self.number = number;
        Ok(length > 0)
    }

    fn refill(&mut self) -> Result<bool, String> {
        self.text.drain(..self.start);
        (self.start, self.end) = (0, 0);
        let more = self.decoder.next()?;
        let added = more.unwrap_or_default();
        check_memory(self.text.len(), self.text.len() + added.len())?;
        self.text.push_str(added);
        Ok(more.is_some())
    }
}
