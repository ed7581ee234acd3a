//! Which version a retention rule would make the oldest.

use std::sync::atomic::{AtomicU64, Ordering};
use std::time::{Duration, SystemTime};

use super::pace::Pace;
use crate::catalog::Catalog;
use crate::error::Result;
use crate::options::Retention;
use crate::table::CommitMeta;
use crate::tuning::Tuning;

/// Two clocks can differ by this much without either being wrong.
const CLOCK_SKEW: Duration = Duration::from_secs(300);

/// Tells the user of a version whose time lies ahead. Times never go back, so all later versions
/// have that time too, and a rule by age keeps them until it has passed.
#[derive(Debug, Default)]
pub(super) struct TimeWarning {
    /// The time that was last warned of, in seconds since 1970.
    given_for: AtomicU64,
}

impl TimeWarning {
    pub fn check(&self, catalog: &Catalog, rule: Retention) -> Result<()> {
        let (Retention::Age(_), now) = (rule, SystemTime::now()) else { return Ok(()) };
        let lead = |meta: &CommitMeta| meta.time.duration_since(now).unwrap_or_default();
        if lead(&catalog.head) <= CLOCK_SKEW {
            self.given_for.store(0, Ordering::Relaxed);
            return Ok(());
        }
        // A clock that runs ahead steadily is worth one warning, and a further leap another.
        let time = catalog.head.time.duration_since(SystemTime::UNIX_EPOCH).unwrap_or_default();
        let given_for = self.given_for.load(Ordering::Relaxed);
        if time.as_secs().saturating_sub(given_for) < lead(&catalog.head).as_secs() / 2 {
            return Ok(());
        }
        let last_right = catalog.last_commit_where(|meta| lead(meta) <= CLOCK_SKEW)?;
        let ordinal = last_right.map_or(0, |meta| meta.ordinal() + 1);
        let first = catalog.commit_with_ordinal(ordinal.max(catalog.oldest().ordinal()))?;
        log::warn!(
            "{}: the time of version {} lies {} s ahead of the clock, so retention by age keeps it \
             and all later versions until then; set the clock right, roll back to before that \
             version, or use `cleanup` or `Retention::Versions` meanwhile",
            catalog.store_dir.dir.root().display(),
            first.version(),
            lead(&first).as_secs(),
        );
        self.given_for.store(time.as_secs(), Ordering::Relaxed);
        Ok(())
    }
}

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
