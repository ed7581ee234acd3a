//! Turns the id of a key into its bytes, and an id and a version into a value.

use std::ops::Range;

use super::Shape;
use super::random::Random;

pub const MAX_KEY_LEN: usize = 120;
const MAX_VALUE_LEN: usize = 4096;
const FILE_NAME_LEN: usize = 7;
const FOLDERS: usize = 4096;
const LETTERS: &[u8; 32] = b"abcdefghijklmnopqrstuvwxyz012345";
/// Values are cut from a pool of random bytes, as in RocksDB's `db_bench`, so making one is free.
const POOL_LEN: u32 = 1 << 20;

pub struct Data {
    shape: Shape,
    folders: Vec<Vec<u8>>,
    value_lens: Vec<usize>,
    pool: Vec<u8>,
}

impl Data {
    pub fn new(shape: Shape) -> Self {
        let mut random = Random::new(1);
        let value_lens = match shape {
            Shape::Hashes { value_len, .. } => vec![value_len],
            Shape::Paths => (0..=1000)
                .map(|step| {
                    ((MAX_VALUE_LEN + 1) as f64).powf(f64::from(step) / 1000.0) as usize - 1
                })
                .collect(),
        };
        let pool = (0..POOL_LEN as usize + MAX_VALUE_LEN).map(|_| random.word() as u8).collect();
        Self { shape, folders: folder_tree(&mut random), value_lens, pool }
    }

    /// Appends the key to `out`, and returns its place there. Distinct ids give distinct keys.
    pub fn push_key(&self, id: u32, out: &mut Vec<u8>) -> Range<usize> {
        let start = out.len();
        let mut random = Random::new(id.into());
        match self.shape {
            Shape::Hashes { key_len, .. } => {
                for _ in 0..key_len / 8 {
                    out.extend_from_slice(&random.word().to_le_bytes());
                }
            }
            Shape::Paths => {
                out.extend_from_slice(&self.folders[random.below(FOLDERS as u32) as usize]);
                // An odd factor keeps names distinct, but not in the order of their insertion.
                let name = id.wrapping_mul(0x9e37_79b1) as usize;
                out.extend((0..FILE_NAME_LEN).map(|i| LETTERS[(name >> (5 * i)) & 31]));
            }
        }
        start..out.len()
    }

    pub fn value(&self, id: u32, version: u64) -> &[u8] {
        let mut random = Random::new(version << 32 | u64::from(id));
        let start = random.below(POOL_LEN) as usize;
        let len = self.value_lens[random.below(self.value_lens.len() as u32) as usize];
        &self.pool[start..start + len]
    }
}

/// Each folder is a random earlier one and one more name.
fn folder_tree(random: &mut Random) -> Vec<Vec<u8>> {
    let mut folders = vec![b"fs/".to_vec()];
    while folders.len() < FOLDERS {
        let mut path = folders[random.below(folders.len() as u32) as usize].clone();
        for _ in 0..2 + random.below(11) {
            path.push(LETTERS[random.below(26) as usize]);
        }
        path.push(b'/');
        if path.len() + FILE_NAME_LEN <= MAX_KEY_LEN {
            folders.push(path);
        }
    }
    folders
}
