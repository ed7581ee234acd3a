//! Telling damage from other errors.

use std::io::ErrorKind;

use crate::error::{Error, Result};

/// Sets damage, which a repair works round, apart from the errors that end it.
pub(super) fn damage<T>(result: Result<T>) -> Result<Result<T>> {
    match result {
        Err(error) if error.is_io(ErrorKind::PermissionDenied) || error.is_shortage() => Err(error),
        Ok(_) | Err(Error::Corrupt { .. } | Error::Io { .. }) => Ok(result),
        Err(error) => Err(error),
    }
}
