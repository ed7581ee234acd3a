//! The real store on the simulated disk, with a crash or a failure at each of its calls.
//!
//! A [`run`] plays a [`history`], and keeps for each folder a [`promise`]: the states of the
//! [reference model](super::reference) that a crash may leave there.
//! [`sweep`] crashes the run, [`failures`] fails its calls,
//! [`full_disk`] fills its disk, and [`overlap`] crashes it with its threads running. [`syncs`]
//! shows that the sweep misses no sync that is taken out. [`recovery`] and [`failing_disk`] hold
//! single cases that are worth a name.
//!
//! A failure names its seed. For a long run:
//!
//! ```text
//! VARVEMAP_CRASH_POINTS=1000000 cargo test --lib crash::sweep::random -- --nocapture
//! ```
//!
//! The other tests of random histories read the same variable. `VARVEMAP_CRASH_SEED` sets the
//! first seed.

mod check;
mod failing_disk;
mod failures;
mod fixture;
mod full_disk;
mod history;
mod hosts;
mod overlap;
mod packs;
mod promise;
mod recovery;
mod run;
mod shared_syncs;
mod sweep;
mod syncs;
mod upgrade;
mod writes;

/// An error of the store, or a text that says which promise it broke.
type Checked<T = ()> = Result<T, crate::BoxError>;

/// Breaks off a check unless the condition holds.
macro_rules! ensure {
    ($condition:expr, $($message:tt)+) => {
        if !$condition {
            return Err(format!($($message)+).into());
        }
    };
}
use ensure;

fn setting(name: &str, default: u64) -> u64 {
    super::setting(name, default)
}

fn pass<T>(checked: Checked<T>) -> T {
    checked.unwrap_or_else(|failure| panic!("{failure}"))
}
