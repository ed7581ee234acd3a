//! The reads of a transaction and of its snapshots: each is checked, and noted in the model.

use std::collections::VecDeque;
use std::io::Read;
use std::ops::Bound::{Included, Unbounded};
use std::rc::Rc;

use fastrand::Rng;

use super::check::{ModelSnapshot, draw_bound};
use super::data::{self, KeyspaceId};
use super::iterators::{Brief, IterCheck, brief, comparable, finish};
use super::pending::{ModelBase, PendingModel};
use crate::tests::reference::{Bounds, Bytes, State, contains, full_key};
use crate::{Error, Iter, Snapshot, Store, Transaction};

/// What a read goes through.
pub(super) enum Reader<'a> {
    Transaction(&'a mut Transaction),
    Snapshot(&'a Snapshot),
}

/// Makes a call that the types have in common, though they share no trait.
macro_rules! call {
    ($reader:expr, $space:expr, $($call:tt)+) => {
        match (&mut $reader, $space) {
            (Reader::Transaction(transaction), "") => transaction.$($call)+,
            (Reader::Transaction(transaction), name) => transaction.keyspace(name).$($call)+,
            (Reader::Snapshot(snapshot), name) => snapshot.keyspace(name).$($call)+,
        }
    };
}

impl Reader<'_> {
    fn snapshot(&self) -> Snapshot {
        match self {
            Self::Transaction(transaction) => transaction.snapshot(),
            Self::Snapshot(snapshot) => Snapshot::clone(snapshot),
        }
    }

    /// Makes one read. An iterator is returned before its first row.
    pub fn read(mut self, model: &PendingModel, store: &Store, rng: &mut Rng) -> Option<IterCheck> {
        let (state, id) = (model.state(), KeyspaceId(rng.u8(..2)));
        let (space, kind) = (&id.name()[..], rng.u8(..40));
        let mut key = || data::contended_key(id, rng.u8(..)).bytes();
        let (a, b) = (key(), key());
        let noted = |key: &[u8]| {
            model.note_key(&full_key(space, key));
            state.rows.get(&full_key(space, key)).map(brief)
        };
        let passed = |bounds| model.reads.borrow_mut().stretches.push((space.to_owned(), bounds));
        let (first, last) = (state.rows_in(space).next(), state.rows_in(space).last());
        let up_to =
            |row: Option<(&Bytes, _)>| row.map_or(Unbounded, |(key, _)| Included(key.to_vec()));
        match kind {
            0..6 => assert_eq!(call!(self, space, get(&a)).unwrap().map(brief), noted(&a)),
            6..8 => assert_eq!(call!(self, space, contains_key(&a)).unwrap(), noted(&a).is_some()),
            8..11 => {
                let values = call!(self, space, get_many(&[&a, &b])).unwrap().into_iter();
                assert_eq!(Vec::from_iter(values.map(|it| it.map(brief))), [noted(&a), noted(&b)]);
            }
            11 => {
                let (reader, mut bytes) = (self.snapshot().keyspace(space).reader(&a), Vec::new());
                let read =
                    reader.unwrap().map(|mut reader| reader.read_to_end(&mut bytes).unwrap());
                assert_eq!(read.map(|_| brief(bytes)), noted(&a));
            }
            12..14 => {
                assert_eq!(call!(self, space, first_key_value()).unwrap().map(row), first.map(row));
                passed((Unbounded, up_to(first)));
            }
            14..16 => {
                assert_eq!(call!(self, space, last_key_value()).unwrap().map(row), last.map(row));
                passed((up_to(last), Unbounded));
            }
            16 => {
                assert_eq!(self.snapshot().keyspace(space).is_empty().unwrap(), first.is_none());
                passed((Unbounded, up_to(first)));
            }
            17 => {
                let len = self.snapshot().keyspace(space).len().unwrap();
                assert_eq!(len, state.rows_in(space).count() as u64);
                passed((Unbounded, Unbounded));
            }
            18..20 => read_everything(self.snapshot(), model, store, rng),
            20..26 => check_unnoted(&self.snapshot(), model, store, rng),
            _ => {
                let bounds = (draw_bound((&a).min(&b).clone(), rng), draw_bound(a.max(b), rng));
                let iter = call!(self, space, range(bounds.clone()));
                return Some(rows(iter, model, &state, space.to_owned(), bounds));
            }
        }
        None
    }
}

fn row((key, value): (impl AsRef<[u8]>, impl AsRef<[u8]>)) -> [Brief; 2] {
    [brief(key), brief(value)]
}

/// Takes rows from either end, and notes how far each end has come.
fn rows(
    mut iter: Iter,
    model: &PendingModel,
    state: &State,
    space: String,
    bounds: Bounds,
) -> IterCheck {
    let within = state.rows_in(&space).filter(|(key, _)| contains(&bounds, key));
    let (mut expected, reads) = (VecDeque::from_iter(within.map(row)), Rc::clone(&model.reads));
    Box::new(move |rng| {
        let back = rng.u8(..3) == 0;
        let want = if back { expected.pop_back() } else { expected.pop_front() };
        let got = if back { iter.next_back() } else { iter.next() };
        assert_eq!(got.transpose().unwrap().map(row), want, "{bounds:?}, from the back: {back}");
        let mut passed = bounds.clone();
        if let Some([key, _]) = &want {
            *(if back { &mut passed.0 } else { &mut passed.1 }) = Included(key.0.to_vec());
        }
        reads.borrow_mut().stretches.push((space.clone(), passed));
        want.is_some()
    })
}

/// Makes one of the reads after which a transaction needs its base as the head.
fn read_everything(snapshot: Snapshot, model: &PendingModel, store: &Store, rng: &mut Rng) {
    match rng.u8(..4) {
        0 => drop(snapshot.history("key")),
        1 => drop(snapshot.keyspaces().unwrap()),
        2 => drop(snapshot.diff(&store.snapshot())),
        _ => drop(store.snapshot().diff(&snapshot)),
    }
    model.reads.borrow_mut().everything = true;
}

/// The same rows under an empty transaction, whose reads are its own affair.
pub(super) fn unnoted(snapshot: &Snapshot, model: &PendingModel, store: &Store) -> ModelSnapshot {
    let snapshot = store.begin_on(snapshot).set_time(model.time).snapshot();
    let base = ModelBase::Pending(Rc::new(model.clone()));
    let past = PendingModel::on(base, model.home.clone(), model.time).past();
    past.head().fingerprint.set(snapshot.info().unwrap().fingerprint).unwrap();
    ModelSnapshot { snapshot, past }
}

/// Checks `info`, and then every kind of read in a way that the transaction does not count.
fn check_unnoted(snapshot: &Snapshot, model: &PendingModel, store: &Store, rng: &mut Rng) {
    let state = model.state();
    assert_eq!(snapshot.version(), state.version);
    match snapshot.info() {
        Err(Error::VersionTooLow { .. }) if model.has_bad_id() => {}
        info => {
            let info = info.unwrap();
            assert!(!model.has_bad_id() && info.fingerprint != 0);
            state.fingerprint.set(info.fingerprint).unwrap();
            assert_eq!(comparable(info), comparable(state.info()));
        }
    }
    let view = unnoted(snapshot, model, store);
    view.probe(rng);
    view.scan(rng);
    finish(view.diff(&view), rng);
}
