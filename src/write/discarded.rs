//! The commits that this handle has rolled back.
//!
//! Once the versions around it are cleaned up, no file tells a discarded commit from one that was
//! cleaned up too. A transaction that was begun on it needs to know.

use std::sync::Mutex;

use crate::sync::lock;
use crate::table::SeqNo;

/// For each rollback that no later one covers, the commit that it kept and the head that it left.
/// They ascend, and do not overlap.
#[derive(Debug, Default)]
pub(crate) struct DiscardedCommits(Mutex<Vec<(SeqNo, SeqNo)>>);

impl DiscardedCommits {
    /// Notes that the commits after `kept`, up to `old_head`, are gone. The commit lock must be held.
    pub(super) fn add(&self, kept: SeqNo, mut old_head: SeqNo) {
        let mut rollbacks = lock(&self.0);
        while let Some((_, last)) = rollbacks.pop_if(|(earlier, _)| *earlier >= kept) {
            old_head = old_head.max(last);
        }
        debug_assert!(
            rollbacks.last().is_none_or(|(_, last)| *last < kept),
            "a rollback keeps no commit that an earlier one discarded"
        );
        rollbacks.push((kept, old_head));
    }

    pub fn contains(&self, seq: SeqNo) -> bool {
        let rollbacks = lock(&self.0);
        let before = rollbacks.partition_point(|(kept, _)| *kept < seq);
        rollbacks[..before].last().is_some_and(|(_, last)| seq <= *last)
    }
}
