//! Times as text.

use std::time::SystemTime;

use jiff::civil::DateTime;
use jiff::tz::{AmbiguousOffset, TimeZone};
use jiff::{SignedDuration, Timestamp};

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

/// The last instant of a local day or minute, as in `2026-03-01` or `2026-03-01 14:30`, if `text`
/// has one of those forms.
pub fn end_of_local(text: &str) -> Option<Result<SystemTime, String>> {
    let shape: String = text.chars().map(|c| if c.is_ascii_digit() { '0' } else { c }).collect();
    let minute = match shape.as_str() {
        "0000-00-00" => format!("{text} 23:59"),
        "0000-00-00 00:00" | "0000-00-00T00:00" => text.into(),
        _ => return None,
    };
    let zone = match TimeZone::try_system() {
        Err(_) if std::env::var_os("TZ").is_some() => {
            return Some(Err("the variable TZ names no known time zone".into()));
        }
        // A system that names no zone keeps UTC.
        zone => zone.unwrap_or(TimeZone::UTC),
    };
    let end = minute.parse().and_then(|minute| end_of_minute(minute, &zone));
    let end = end.ok().and_then(|end| SystemTime::try_from(end).ok());
    Some(end.ok_or_else(|| format!("there is no such date or time as {}", excerpt(text))))
}

/// Where the clocks go back, this is the end of the second such minute. Where they jump over it,
/// it is the instant before the jump.
fn end_of_minute(minute: DateTime, zone: &TimeZone) -> Result<Timestamp, jiff::Error> {
    let start = zone.to_ambiguous_timestamp(minute);
    let jump = match start.offset() {
        AmbiguousOffset::Gap { .. } => zone.following(start.earlier()?).next(),
        _ => None,
    };
    let next = match jump {
        Some(jump) => jump.timestamp(),
        None => start.later()?.checked_add(SignedDuration::from_mins(1))?,
    };
    next.checked_sub(SignedDuration::from_nanos(1))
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
