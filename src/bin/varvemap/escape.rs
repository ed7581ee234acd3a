//! Makes stored bytes safe to print: they can neither drive a terminal nor forge a line.

use std::fmt::{self, Display, Formatter};

/// Control characters, and the others that break a line or reorder its text.
pub fn is_control(c: char) -> bool {
    c.is_control() || matches!(c, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
}

/// Displays bytes as text, with `\\`, `\t`, `\n`, `\r` and `\xNN`. No two inputs look alike.
pub struct Escaped<'a>(pub &'a [u8]);

impl Display for Escaped<'_> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        for chunk in self.0.utf8_chunks() {
            let text = chunk.valid();
            let mut written = 0;
            for (at, special) in text.match_indices(|c| c == '\\' || is_control(c)) {
                f.write_str(&text[written..at])?;
                special.as_bytes().escape_ascii().fmt(f)?;
                written = at + special.len();
            }
            f.write_str(&text[written..])?;
            chunk.invalid().escape_ascii().fmt(f)?;
        }
        Ok(())
    }
}

/// Appends the bytes that [`Escaped`] shows as `text`.
pub fn decode_into(mut text: &[u8], out: &mut Vec<u8>) -> Result<(), String> {
    let digit = |c: &u8| char::from(*c).to_digit(16).map(|digit| digit as u8);
    while let Some(at) = memchr::memchr(b'\\', text) {
        out.extend_from_slice(&text[..at]);
        let escape = match &text[at + 1..] {
            [b'\\', rest @ ..] => Some((b'\\', rest)),
            [b't', rest @ ..] => Some((b'\t', rest)),
            [b'n', rest @ ..] => Some((b'\n', rest)),
            [b'r', rest @ ..] => Some((b'\r', rest)),
            [b'x', high, low, rest @ ..] => {
                digit(high).zip(digit(low)).map(|(high, low)| (high << 4 | low, rest))
            }
            _ => None,
        };
        let Some((byte, rest)) = escape else {
            let shown = String::from_utf8_lossy(&text[at..text.len().min(at + 4)]);
            return Err(format!(
                r"'{shown}' starts with none of the escapes \\, \t, \n, \r and \xNN"
            ));
        };
        out.push(byte);
        text = rest;
    }
    out.extend_from_slice(text);
    Ok(())
}

/// Escapes the control characters of a message, and leaves its backslashes alone.
pub fn message(text: &str) -> String {
    let mut safe = String::with_capacity(text.len());
    for c in text.chars() {
        if is_control(c) {
            safe.extend(c.escape_default());
        } else {
            safe.push(c);
        }
    }
    safe
}

/// The start of some input, in quotes, to name it in a message.
pub fn excerpt(bytes: impl AsRef<[u8]>) -> String {
    let bytes = bytes.as_ref();
    let start = &bytes[..whole_characters(&bytes[..bytes.len().min(80)])];
    if bytes.len() <= 80 {
        format!("'{}'", Escaped(bytes))
    } else {
        format!("'{}...'", Escaped(start))
    }
}

/// The length of `bytes` without a last character that more bytes may complete.
pub fn whole_characters(bytes: &[u8]) -> usize {
    let is_cut_short = |at: &usize| {
        std::str::from_utf8(&bytes[*at..])
            .is_err_and(|error| error.valid_up_to() == 0 && error.error_len().is_none())
    };
    (bytes.len().saturating_sub(3)..bytes.len()).find(is_cut_short).unwrap_or(bytes.len())
}
