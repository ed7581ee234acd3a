//! What `verify` and `repair` found.

use std::fmt;
use std::path::PathBuf;

use crate::error::Error;
use crate::table::Cost;

pub(super) const NOTHING_LOST: &str = "nothing is lost";
pub(super) const MAY_SHOW: &str = "older values may show in their place, also of deleted keys";

/// What [`Store::verify`](crate::Store::verify) or [`Store::repair`](crate::Store::repair) found.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Report {
    /// Everything that is wrong.
    pub problems: Vec<Problem>,
    /// How many files were read.
    pub files: u64,
    /// How many bytes those files have.
    pub bytes: u64,
}

impl Report {
    /// Whether nothing is wrong.
    pub fn is_ok(&self) -> bool {
        self.problems.is_empty()
    }

    /// Adds an error that names its file, and the data that it costs. Any other error is passed on.
    pub(super) fn add(&mut self, error: Error, loss: impl fmt::Display) -> Result<(), Error> {
        self.add_with_cost(error, Cost::Loss(loss.to_string()))
    }

    /// As [`Report::add`], for damage to what can be made again.
    pub(super) fn add_repairable(
        &mut self,
        error: Error,
        effect: impl fmt::Display,
    ) -> Result<(), Error> {
        self.add_with_cost(error, Cost::Repairable(effect.to_string()))
    }

    pub(super) fn add_with_cost(&mut self, error: Error, cost: Cost) -> Result<(), Error> {
        let is_loss = matches!(cost, Cost::Loss(_));
        let (Cost::Loss(effect) | Cost::Repairable(effect)) = cost;
        let (path, cause) = match error {
            Error::Corrupt { path, detail } => (path, detail),
            Error::Io { path, source } => (path, source.to_string()),
            error => return Err(error),
        };
        self.problems.push(Problem { path, detail: format!("{cause}; {effect}"), is_loss });
        Ok(())
    }
}

/// One piece of damage. It displays its file, and what is lost.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Problem {
    /// The damaged or missing file.
    pub path: PathBuf,
    /// What is wrong with it, and what is lost.
    pub detail: String,
    pub(super) is_loss: bool,
}

impl Problem {
    /// Whether data is gone, or may be. If not, the damage is only to what
    /// [`Store::repair`](crate::Store::repair) makes again: an index, the manifest or a spare copy.
    ///
    /// `verify` judges each file by itself, so `repair` can find that an index makes good a loss.
    pub fn is_loss(&self) -> bool {
        self.is_loss
    }
}

impl fmt::Display for Problem {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}: {}", self.path.display(), self.detail)
    }
}
