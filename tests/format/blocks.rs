//! The small commits of `v2/packs`: a chain of blocks that has changed its branch twice.

/// A key, and its new value.
pub type Change = (String, Option<String>);

pub const OLDEST: u64 = 20;
pub const HEAD: u64 = 230;
/// The last block that the second branch kept, and the last that the third did.
pub const FORKS: [u64; 2] = [150, 210];

/// The branch that has stayed at this height.
pub fn branch_at(height: u64) -> usize {
    FORKS.iter().filter(|fork| height > **fork).count()
}

pub fn block(height: u64, branch: usize) -> Vec<Change> {
    let coin = |number: u64| format!("coin/{number:04}");
    let mut changes = vec![(format!("key/{:02}", height % 40), Some(format!("{height}/{branch}")))];
    match height {
        1 => changes.extend((0..1200).map(|number| (coin(number), Some(number.to_string())))),
        120 => changes.extend((50..1150).map(|number| (coin(number), None))),
        _ if height.is_multiple_of(5) => changes.push((format!("key/{:02}", height % 39), None)),
        _ => {}
    }
    changes
}

/// `v2/pages` was given this many rows, and then lost those of the hole.
pub const ROWS: u32 = 1200;
pub const HOLE: std::ops::Range<u32> = 300..520;

pub fn row(number: u32) -> (String, String) {
    (format!("row/{number:04}"), format!("{:08x}", number.wrapping_mul(0x9e37_79b9)).repeat(10))
}
