//! Hexadecimal text. The loops have no branch, so that they compile to vector code.

use std::fmt::{self, Display, Formatter};

use crate::escape::excerpt;

/// Displays bytes as lower-case hex.
pub struct Hex<'a>(pub &'a [u8]);

impl Display for Hex<'_> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let digit = |nibble: u8| nibble + if nibble < 10 { b'0' } else { b'a' - 10 };
        let mut buffer = [0; 256];
        for bytes in self.0.chunks(buffer.len() / 2) {
            let digits = &mut buffer[..bytes.len() * 2];
            for (pair, byte) in digits.chunks_exact_mut(2).zip(bytes) {
                pair[0] = digit(byte >> 4);
                pair[1] = digit(byte & 15);
            }
            f.write_str(std::str::from_utf8(digits).map_err(|_| fmt::Error)?)?;
        }
        Ok(())
    }
}

/// Appends the bytes that `digits` spell, in either case, or says why they spell none.
pub fn decode_into(digits: &[u8], out: &mut Vec<u8>) -> Result<(), String> {
    let is_digit = |c: u8| (c.wrapping_sub(b'0') < 10) | ((c | 0x20).wrapping_sub(b'a') < 6);
    if !digits.iter().fold(true, |all, &c| all & is_digit(c)) {
        let good = digits.iter().take_while(|&&c| is_digit(c)).count();
        return Err(format!(
            "{} is not hex: character {} is none of 0-9 and a-f",
            excerpt(digits),
            good + 1
        ));
    }
    if digits.len() % 2 == 1 {
        return Err(format!("{} is not hex: it has an odd number of digits", excerpt(digits)));
    }
    out.extend(digits.chunks_exact(2).map(|pair| {
        // A letter has bit 6 set, and its low four bits are 9 short of its value.
        let pair = u16::from_le_bytes([pair[0], pair[1]]);
        let nibbles = (pair & 0x0f0f) + ((pair >> 6) & 0x0101) * 9;
        ((nibbles << 4) | (nibbles >> 8)) as u8
    }));
    Ok(())
}

pub fn decode(digits: &[u8]) -> Result<Vec<u8>, String> {
    let mut bytes = Vec::new();
    decode_into(digits, &mut bytes)?;
    Ok(bytes)
}
