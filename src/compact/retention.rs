//! Which version a retention rule would make the oldest.

use std::time::SystemTime;

use super::pace::Pace;
use crate::catalog::Catalog;
use crate::error::Result;
use crate::options::Retention;
use crate::table::CommitMeta;
use crate::tuning::Tuning;

/// The new oldest version, if a cleanup is due.
pub(super) fn due(
    catalog: &Catalog,
    rule: Retention,
    pace: Pace,
    tuning: &Tuning,
) -> Result<Option<CommitMeta>> {
    let kept = catalog.ordinals();
    let target = match rule {
        Retention::All => None,
        Retention::Versions(count) => {
            let first = kept.end.saturating_sub(count.max(1));
            (first > kept.start).then(|| catalog.commit_with_ordinal(first)).transpose()?
        }
        Retention::Age(age) => match SystemTime::now().checked_sub(age) {
            Some(since) => catalog.last_commit_where(|meta| meta.time <= since)?,
            None => None,
        },
    };
    Ok(target.filter(|target| {
        let overdue = target.position.totals - catalog.oldest().position.totals;
        let in_bulk = overdue.versions >= tuning.retention_slack
            && overdue.bytes >= tuning.retention_bytes
            || overdue.bytes >= tuning.absorb_bytes / 2;
        overdue.versions > 0 && (in_bulk || pace != Pace::Busy)
    }))
}
