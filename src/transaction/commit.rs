//! Committing a transaction.

use std::sync::Arc;

use super::conflict::{any_differs, is_discarded};
use super::fold;
use super::handle::Transaction;
use crate::catalog::Catalog;
use crate::error::{Error, Result};
use crate::read::{FoldBudget, Layer, Outcome, Underlay, View};
use crate::table::CommitMeta;
use crate::version::Version;
use crate::write::Writer;

impl Transaction {
    /// Puts the writes on the head as it now is, as one version, and returns its id. Like a batch, it
    /// makes a version even if it is empty.
    ///
    /// # Conflicts
    ///
    /// Transactions are serializable. A commit is [`Error::Conflict`], before any other refusal of
    /// its contents, in these cases and no others. Begin a new transaction then, and do the work again.
    ///
    /// 1. A key that it read from its base, or a stretch of keys that its iterators passed over,
    ///    differs between its base and the head. Absent keys count, and `contains_key` and `len` read
    ///    the value too. An iterator has read up to the last row that it returned, and to the end of
    ///    its range once it returns `None`. A write is no read, nor is a `get` that its own put, delete
    ///    or range delete answers, nor a typed table's record.
    /// 2. The head is not its base, and it used `history`, `keyspaces` or either side of a `diff`, or
    ///    outgrew its record of reads, which holds at least 100,000.
    /// 3. Its base is pending, and the transaction under it has not been committed with exactly the
    ///    writes that the base shows. A clone with no write since counts, and
    ///    [`to_batch`](Self::to_batch) does not. Id, tag and time do not matter.
    /// 4. The committed version under it, or the one that a pending base became, was discarded: by this
    ///    handle's `rollback` or `reorganize`, whatever was cleaned up since, or else as far as the
    ///    kept fingerprints show. A cleanup of it is no conflict.
    ///
    /// The check is free while the head is the base, and otherwise costs about what the reads did at
    /// most. A pending base counts as the version that it became, if that was committed on its own base.
    ///
    /// ```
    /// use varvemap::Error;
    ///
    /// # let dir = tempfile::tempdir()?;
    /// # let store = varvemap::Store::open(&dir)?;
    /// let [mut alice, mut bob, mut carol] = [(); 3].map(|()| store.begin());
    /// for (booking, seat) in [(&mut alice, "1A"), (&mut bob, "1A"), (&mut carol, "2C")] {
    ///     if !booking.contains_key(seat)? {
    ///         booking.put(seat, "taken");
    ///     }
    /// }
    /// alice.commit()?;
    /// assert!(matches!(bob.commit(), Err(Error::Conflict { .. })));
    /// carol.commit()?;
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    ///
    /// # Other errors
    ///
    /// A base from another store is [`Error::InvalidInput`]. The rest mean what they do for
    /// [`Store::commit`](crate::Store::commit). To try again after one, commit a clone.
    pub fn commit(self) -> Result<Version> {
        let writer = self.store.writer()?;
        if self.parent.store != self.store.published().peek().manifest.identity.store {
            return Err(Error::invalid("the transaction was begun on a snapshot of another store"));
        }
        let under = match &self.layer.base {
            Underlay::Committed(view) => {
                Outcome { commit: view.meta()?, is_exact: true, fold_budget: FoldBudget::default() }
            }
            Underlay::Pending(state, _) => {
                let outcome = state.outcome().clone();
                outcome.ok_or_else(|| self.conflict(self.store.head()))?
            }
        };
        // If nothing else holds the state, nothing can ask what became of it.
        let state = self.state.get().filter(|state| Arc::strong_count(state) > 1);
        let mut outcome = state.map(|state| state.outcome());
        let earlier = outcome.as_ref().and_then(|outcome| outcome.as_ref());

        let (mut is_exact, mut is_first) = (false, true);
        let commit = writer.commit_if(&self.to_batch(), |head| {
            is_exact = under.is_exact && under.commit.id == head.head.id;
            if !is_exact && self.conflicts_with(head, &under.commit, writer)? {
                return Err(self.conflict(head.head.version()));
            }
            // Of clones with the same writes, the first counts for as long as it is not discarded.
            if let Some(earlier) = earlier {
                is_first = is_discarded(&earlier.commit, head, writer.discarded())?;
            }
            Ok(())
        })?;

        let version = commit.version();
        if let Some((state, outcome)) = state.zip(outcome.as_mut()).filter(|_| is_first) {
            let (view, mut fold_budget) = (self.view_of(&commit), under.fold_budget);
            fold_budget.earned += commit.changes + 1;
            let lighter = match view {
                Some(view) if is_exact => {
                    fold_budget = FoldBudget::default();
                    Some(Layer::on(Underlay::Committed(view)))
                }
                view => fold::if_deep(self.layer.stack(version), view, &mut fold_budget),
            };
            lighter.into_iter().for_each(|layer| state.replace_layer(layer));
            **outcome = Some(Outcome { commit, is_exact, fold_budget });
        }
        Ok(version)
    }

    /// For a head that is not the base. `under` is the commit that the base is, or became.
    fn conflicts_with(
        &self,
        head: &Arc<Catalog>,
        under: &CommitMeta,
        writer: &Writer,
    ) -> Result<bool> {
        if is_discarded(under, head, writer.discarded())? {
            return Ok(true);
        }
        self.log.key_set().map_or(Ok(true), |read| any_differs(read, self.layer.base.stack(), head))
    }

    fn conflict(&self, head: Version) -> Error {
        Error::Conflict { based_on: self.layer.base.version(), head }
    }

    /// A commit as a state to read, unless another thread has already cleaned it up or rolled it back.
    fn view_of(&self, commit: &CommitMeta) -> Option<View> {
        let view = View::at(self.store.published().load(), commit.version()).ok()?;
        (view.seq == commit.seq() && !view.catalog.is_closed()).then_some(view)
    }
}
