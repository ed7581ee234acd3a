//! Stopping all writes once the outcome of one is unknown.

use std::path::PathBuf;
use std::sync::OnceLock;

use crate::error::{Error, Result};

/// Why writes have stopped, if they have. Only opening the store again ends a halt.
#[derive(Debug)]
pub(super) struct Halt {
    store: PathBuf,
    cause: OnceLock<String>,
}

impl Halt {
    pub fn new(store: PathBuf) -> Self {
        Self { store, cause: OnceLock::new() }
    }

    /// Fails if writes are halted.
    #[inline]
    pub fn check(&self) -> Result<()> {
        self.cause.get().map_or(Ok(()), |cause| Err(Error::Halted { cause: cause.clone() }))
    }

    /// Halts all writes if `result` says that the disk's state is unknown.
    pub fn on_unknown_outcome<T>(&self, result: Result<T>) -> Result<T> {
        if let Err(Error::Halted { cause }) = &result
            && self.cause.set(cause.clone()).is_ok()
        {
            log::error!("{}: writes are halted: {cause}", self.store.display());
        }
        result
    }
}
