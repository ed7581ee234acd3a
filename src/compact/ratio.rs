//! Shares of a whole, for the planner's rules.

/// A fraction: its numerator and its denominator.
#[derive(Clone, Copy, Debug)]
pub(super) struct Ratio(pub u64, pub u64);

impl Ratio {
    /// This share of `whole`, rounded down.
    pub fn of(self, whole: u64) -> u64 {
        (u128::from(whole) * u128::from(self.0) / u128::from(self.1)) as u64
    }
}
