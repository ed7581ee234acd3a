//! A checksum of answers. It reads every byte, so no engine gains by lending a value that it has
//! not fetched, and it takes only a few nanoseconds.

#[derive(Clone, Copy, Default)]
pub struct Digest {
    pub checksum: u64,
    /// How many values there were.
    pub found: u64,
}

impl Digest {
    pub fn add(&mut self, value: Option<&[u8]>) {
        self.found += u64::from(value.is_some());
        self.mix(value.map_or(u64::MAX, sum_of_words));
    }

    pub fn add_row(&mut self, key: &[u8], value: &[u8]) {
        self.mix(sum_of_words(key));
        self.add(Some(value));
    }

    fn mix(&mut self, word: u64) {
        self.checksum = (self.checksum.rotate_left(23) ^ word).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    }
}

fn sum_of_words(bytes: &[u8]) -> u64 {
    let (words, rest) = bytes.as_chunks();
    // The last word overlaps the one before, which spares a loop over single bytes.
    let last = match bytes.last_chunk() {
        Some(word) => u64::from_le_bytes(*word),
        None => rest.iter().fold(0, |word, &byte| word << 8 | u64::from(byte)),
    };
    let start = last.wrapping_add(bytes.len() as u64);
    words.iter().fold(start, |sum, word| sum.wrapping_add(u64::from_le_bytes(*word)))
}
