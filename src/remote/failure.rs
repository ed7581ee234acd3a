//! What a failed request means, and when it is worth sending again.

use std::fmt::Write;
use std::io::{self, ErrorKind};
use std::time::{Duration, Instant};

use object_store::Error as ClientError;

use crate::error::Result;

/// How long a request may take.
pub(super) const REQUEST_TIME: Duration = Duration::from_secs(25);
/// A retry starts within this time. So a request that stalls has one, and still ends in a minute.
pub(super) const RETRY_TIME: Duration = Duration::from_secs(27);
pub(super) const RETRIES: usize = 8;
/// After a failure this quick, a second request with its retries still ends within the minute.
pub(super) const QUICK_FAILURE: Duration = Duration::from_secs(5);

/// Refusals that the client tells only in its text, as it does for all listings.
const REFUSALS: [(&str, ErrorKind); 7] = [
    ("401 Unauthorized", ErrorKind::PermissionDenied),
    ("403 Forbidden", ErrorKind::PermissionDenied),
    ("ExpiredToken", ErrorKind::PermissionDenied),
    ("InvalidToken", ErrorKind::PermissionDenied),
    ("NoSuchBucket", ErrorKind::NotFound),
    // The bucket is not in that region.
    ("AuthorizationHeaderMalformed", ErrorKind::NotFound),
    ("redirect without LOCATION", ErrorKind::NotFound),
];

/// A gateway also answers 404 while the service behind it is away, which is no loss of data.
pub(super) fn is_missing_object(error: &ClientError) -> bool {
    let text = error.to_string();
    matches!(error, ClientError::NotFound { .. })
        && (text.contains("NoSuchKey") || !text.contains("status code: 404"))
}

/// The kind of a failure, and its text down to the first cause. That text may hold a secret.
pub(super) fn explain(error: &ClientError) -> (ErrorKind, String) {
    let mut message = error.to_string();
    let mut kind = match error {
        ClientError::PermissionDenied { .. } | ClientError::Unauthenticated { .. } => {
            ErrorKind::PermissionDenied
        }
        _ => {
            let refusal = REFUSALS.iter().find(|(text, _)| message.contains(text));
            refusal.map_or(ErrorKind::Other, |(_, kind)| *kind)
        }
    };
    let mut cause = std::error::Error::source(error);
    while let Some(error) = cause {
        kind = error.downcast_ref::<io::Error>().map_or(kind, io::Error::kind);
        cause = error.source();
        if cause.is_none() && !message.contains(&error.to_string()) {
            let _ = write!(message, ": {error}");
        }
    }
    // Programs take a broken pipe for the end of their own output, and exit in silence.
    if kind == ErrorKind::BrokenPipe {
        kind = ErrorKind::ConnectionAborted;
    }
    (kind, message)
}

/// Sends a request again if its connection broke. The client does not for a create-only write or a
/// deletion, which it cannot know to be harmless, nor in the middle of any reply but an object.
/// MinIO ends a connection after a write that it refuses, and any service may end an idle one.
pub(super) fn despite_resets<T>(request: impl Fn() -> Result<T>) -> Result<T> {
    const BROKEN: [ErrorKind; 3] =
        [ErrorKind::ConnectionReset, ErrorKind::ConnectionAborted, ErrorKind::UnexpectedEof];
    let started = Instant::now();
    for _ in 0..RETRIES {
        match request() {
            Err(error)
                if BROKEN.iter().any(|kind| error.is_io(*kind))
                    && started.elapsed() < QUICK_FAILURE => {}
            outcome => return outcome,
        }
    }
    request()
}
