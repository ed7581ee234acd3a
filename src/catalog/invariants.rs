//! What must hold of every catalog that a writer shows.

use super::state::Catalog;
use crate::table::SeqRange;

impl Catalog {
    /// Panics with the name of the first rule that is broken. It reads no file. Debug builds call
    /// it at each edit, and the tests after each of their steps.
    pub fn check_invariants(&self) {
        let mut recorded = self.clone();
        recorded.update_manifest();
        if let Some(rule) = recorded.manifest.broken_invariant() {
            panic!("broken invariant: {rule}");
        }
        let live = &recorded.manifest.live;
        let live_in = |range: SeqRange| live.rank(range.last.0) - live.rank(range.first.0 - 1);
        for (index, run) in self.runs.iter().enumerate() {
            assert!(
                self.position_before(index).seq < run.first()
                    && live_in(run.seq_range(self.head.seq()))
                        == self.totals(index..index + 1).versions,
                "broken invariant: runs are adjacent, and cover each live commit once"
            );
        }
        let records = self.packs.iter().map(|pack| pack.record());
        let packed: u64 =
            records.map(|pack| live_in(SeqRange { first: pack.first, last: pack.last })).sum();
        assert!(
            packed + live.rank(self.packs.format1_upto().seq.0) == live.len(),
            "broken invariant: each live commit lies in one pack"
        );
        assert!(
            self.base().shards().iter().all(|shard| {
                shard.files.is_sorted_by(|a, b| a.upto <= b.upto)
                    && shard.files.iter().all(|file| file.upto <= shard.upto)
            }),
            "broken invariant: a shard's files are stacked from the oldest to the newest"
        );
    }
}
