//! How long a row and its parts may be.

use std::hint::black_box;

/// The most bytes that a row may have, as UTF-8 and without its line end.
pub const MAX_ROW: usize = 256 << 20;

// The library's limits, checked here too because only here is the line known.
pub const MAX_KEY_OR_TAG: usize = 65_535;
pub const MAX_KEYSPACE: usize = 255;

/// A growing row is checked against the free memory at each multiple of this many bytes.
const STEP: usize = 4 << 20;
/// How many times its length a row takes on its way from a line to a commit.
const COPIES: usize = 6;

pub fn within(what: &str, size: usize, limit: usize) -> Result<(), String> {
    if size > limit {
        return Err(format!("the {what} has {size} bytes, and the limit is {limit}"));
    }
    Ok(())
}

pub fn too_long() -> String {
    format!("the row is longer than {} MiB", MAX_ROW >> 20)
}

/// Refuses a row that grows from `before` to `after` bytes if its copies would not fit in memory.
///
/// Most of those copies are made by code that aborts when an allocation fails, so the room for
/// them is asked for here, where failure is an error. It is never touched, and so costs nothing.
pub fn check_memory(before: usize, after: usize) -> Result<(), String> {
    if before / STEP == after / STEP {
        return Ok(());
    }
    let mut room = Vec::<u8>::new();
    let reserved = room.try_reserve_exact((after + STEP).saturating_mul(COPIES));
    black_box(&room);
    reserved.map_err(|_| {
        format!(
            "the row is too long: this process has no memory for one of {} MiB or more, \
             and no row may be longer than {} MiB",
            after >> 20,
            MAX_ROW >> 20
        )
    })
}
