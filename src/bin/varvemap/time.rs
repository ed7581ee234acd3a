//! Times as RFC 3339 text.

use std::time::SystemTime;

use jiff::Timestamp;

use crate::escape::excerpt;

/// A time with no offset is refused, since its meaning would depend on the machine.
pub fn parse(text: &str) -> Result<SystemTime, String> {
    text.parse::<Timestamp>().ok().and_then(|time| SystemTime::try_from(time).ok()).ok_or_else(
        || {
            format!(
                "{} is not an RFC 3339 time with an offset, such as 2024-05-01T12:00:00Z",
                excerpt(text)
            )
        },
    )
}

/// In UTC, with every digit that `parse` needs to give the same time back.
pub fn exact(time: SystemTime) -> String {
    timestamp(time).to_string()
}

/// The same, but of one width. A time that was cut shorter would name an earlier version.
pub fn for_column(time: SystemTime) -> String {
    format!("{:.9}", timestamp(time))
}

/// RFC 3339 has four digits for the year, so a time beyond them shows as the nearest one.
fn timestamp(time: SystemTime) -> Timestamp {
    Timestamp::try_from(time).unwrap_or(if time < SystemTime::UNIX_EPOCH {
        Timestamp::MIN
    } else {
        Timestamp::MAX
    })
}
