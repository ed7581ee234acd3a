//! The operations on transactions: interleaved, cloned and stacked.

use std::path::PathBuf;
use std::rc::Rc;

use super::check::ModelSnapshot;
use super::data;
use super::harness::Harness;
use super::iterators::finish;
use super::ops::{Edit, TransactionOp};
use super::pending::{ModelBase, PendingModel, Verdict};
use super::pending_reads::{Reader, unnoted};
use super::write::{Outcome, PreparedWrite, actions};
use crate::tests::reference::Action;
use crate::{Error, Snapshot, Transaction};

/// How many transactions, bases and iterators are kept at most.
const MOST_KEPT: usize = 5;
/// Deeper chains fold their history, which `chains` tests.
const MOST_STACKED: usize = 8;

fn keep<T>(list: &mut Vec<T>, item: T) {
    list.drain(..list.len().saturating_sub(MOST_KEPT - 1));
    list.push(item);
}

fn write(transaction: &mut Transaction, model: &mut PendingModel, edit: Edit) {
    for action in actions(edit) {
        match (&action, action.keyspace()) {
            (Action::Put((_, key), value), "") => _ = transaction.put(key, value),
            (Action::Delete((_, key)), "") => _ = transaction.delete(key),
            (Action::DeleteRange(_, bounds), "") => _ = transaction.delete_range(bounds.clone()),
            (Action::Put((_, key), value), name) => _ = transaction.keyspace(name).put(key, value),
            (Action::Delete((_, key)), name) => _ = transaction.keyspace(name).delete(key),
            (Action::DeleteRange(_, bounds), name) => {
                _ = transaction.keyspace(name).delete_range(bounds.clone())
            }
        }
        model.actions.push(action);
        model.fate = Rc::default();
    }
}

impl Harness<'_> {
    /// `which` picks among the open transactions, or among the bases.
    pub fn transact(&mut self, which: usize, op: &TransactionOp) {
        let all = &mut self.transactions;
        let (at, base_at) = (which % all.open.len().max(1), which % all.bases.len().max(1));
        match (op, all.open.get_mut(at)) {
            (TransactionOp::KeepVersion(target), _) => {
                let follower = self.follower.as_ref().filter(|_| which.is_multiple_of(2));
                let (store, seen) = follower.map_or((&self.store, &self.timeline), |(a, b)| (a, b));
                if let Some(view) = ModelSnapshot::at(store, seen, target.in_timeline(seen)) {
                    let base = ModelBase::Committed(view.past);
                    keep(&mut all.bases, (view.snapshot, base, self.path.clone()));
                }
            }
            (TransactionOp::BeginOnKept, _) if !all.bases.is_empty() => {
                let (snapshot, base, home) = all.bases[base_at].clone();
                self.begin(Some(&snapshot), base, home);
            }
            (TransactionOp::ReadKept, _) if !all.bases.is_empty() => {
                if let (snapshot, ModelBase::Pending(model), _) = &all.bases[base_at] {
                    let iterator =
                        Reader::Snapshot(snapshot).read(model, &self.store, &mut self.rng);
                    iterator.into_iter().for_each(|iterator| keep(&mut all.iterators, iterator));
                }
            }
            (TransactionOp::Iterate, _) if !all.iterators.is_empty() => {
                let at = which % all.iterators.len();
                all.iterators[at](&mut self.rng);
            }
            (TransactionOp::Chain(edits), _) => self.chain(edits),
            (TransactionOp::Begin, _) | (_, None) => {
                self.begin(None, ModelBase::Committed(self.timeline.clone()), self.path.clone());
            }
            (TransactionOp::Write(edits), Some((transaction, model))) => {
                edits.iter().for_each(|&edit| write(transaction, model, edit));
            }
            (&TransactionOp::Name { gap, tag }, Some((transaction, model))) => {
                let (version, tag) = (model.base.state().version + gap, data::tag(tag));
                transaction.set_version(version).set_tag(&tag);
                (model.version, model.tag) = (Some(version), Some(tag));
            }
            (TransactionOp::Clone, Some(open)) => {
                let clone = open.clone();
                keep(&mut all.open, clone);
            }
            (TransactionOp::KeepSnapshot | TransactionOp::Stack, Some((transaction, model))) => {
                let (snapshot, home) = (transaction.snapshot(), model.home.clone());
                let base = ModelBase::Pending(Rc::new(model.clone()));
                match op {
                    TransactionOp::Stack => self.begin(Some(&snapshot), base, home),
                    _ => keep(&mut all.bases, (snapshot, base, home)),
                }
            }
            (TransactionOp::Diff, Some((transaction, model))) => {
                let view = unnoted(&transaction.snapshot(), model, &self.store);
                let other = match all.bases.get(base_at) {
                    Some((snapshot, ModelBase::Pending(model), _)) => {
                        unnoted(snapshot, model, &self.store)
                    }
                    _ => ModelSnapshot::any(&self.store, &self.timeline, &mut self.rng),
                };
                finish(view.diff(&other), &mut self.rng);
                keep(&mut all.iterators, other.diff(&view));
            }
            (TransactionOp::CommitBatch, Some((transaction, model))) => {
                let prepared = PreparedWrite::of_batch(transaction.to_batch(), model);
                self.commit(prepared);
            }
            (TransactionOp::Commit, Some(_)) => self.commit_transaction(at),
            (_, Some((transaction, model))) => {
                let reader = Reader::Transaction(transaction);
                if let Some(mut iterator) = reader.read(model, &self.store, &mut self.rng) {
                    (0..self.rng.u8(..4)).for_each(|_| _ = iterator(&mut self.rng));
                    keep(&mut all.iterators, iterator);
                }
            }
        }
    }

    fn chain(&mut self, edits: &[Edit]) {
        self.transact(0, &TransactionOp::Begin);
        for &edit in edits {
            for op in [TransactionOp::Stack, TransactionOp::Read, TransactionOp::Write(vec![edit])]
            {
                self.transact(self.transactions.open.len() - 1, &op);
            }
            self.commit_transaction(self.transactions.open.len() - 2);
        }
    }

    fn begin(&mut self, snapshot: Option<&Snapshot>, base: ModelBase, home: PathBuf) {
        if base.depth() < MOST_STACKED {
            let (store, time) = (&self.store, data::hour(self.hour));
            let mut transaction = snapshot.map_or_else(|| store.begin(), |it| store.begin_on(it));
            transaction.set_time(time);
            keep(&mut self.transactions.open, (transaction, PendingModel::on(base, home, time)));
        }
    }

    fn commit_transaction(&mut self, at: usize) {
        let (transaction, model) = self.transactions.open.remove(at);
        if model.home != self.path {
            return assert!(matches!(transaction.commit(), Err(Error::InvalidInput { .. })));
        }
        let verdict = model.verdict(&self.timeline, &self.transactions.discarded);
        for (other, event) in Verdict::EVENTS {
            self.coverage.note(event, verdict == other);
        }
        let is_cleaned_up = model.base.state().version < self.timeline.oldest().version;
        let prepared = PreparedWrite::of_transaction(transaction, &model, verdict.conflicts());
        let made = self.commit(prepared) == Outcome::Made;
        let (is_exact, depth) = (verdict == Verdict::OnItsBase, model.base.depth());
        self.coverage.note("a commit of a transaction on a cleaned-up base", made && is_cleaned_up);
        self.coverage.note("a commit of a transaction on two others", made && depth >= 2);
        self.coverage.note("a stacked transaction on a later head", made && depth > 0 && !is_exact);
        if made {
            let mut fate = model.fate.borrow_mut();
            fate.commits.push((self.timeline.head().clone(), is_exact));
            if is_exact {
                fate.became = Some(self.timeline.clone());
            }
        }
    }
}
