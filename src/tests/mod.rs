//! The tests that need the simulated disk or the store's insides. `design/durability.md` says what
//! each folder shows.

mod cost;
mod crash;
mod damage;
pub(crate) mod fixture;
mod layers;
mod model;
mod reference;

/// A number from the environment, for a long run or a replay.
fn setting<T: std::str::FromStr<Err: std::fmt::Debug>>(name: &str, default: T) -> T {
    std::env::var(name).map_or(default, |text| text.parse().expect(name))
}
