//! Long chains of transactions, each begun on the last. What they hold is counted, not timed.

use std::collections::VecDeque;

use super::disk::TestDisk;
use crate::read::Stack;
use crate::tests::reference::{Rows, full_key, rows_of};
use crate::{Durability, Retention, Snapshot, Store, Transaction};

/// How many of a chain's transactions are not yet committed.
const WINDOW: usize = 3;

fn open(disk: &TestDisk) -> Store {
    let options = disk.options().durability(Durability::Deferred);
    options.retention(Retention::Versions(1)).open(disk.new_path()).unwrap()
}

fn stack_of(snapshot: &Snapshot) -> Stack {
    snapshot.source().as_base().0.stack()
}

/// Runs a chain that counts, writes a key and deletes an earlier one. Returns the most layers and
/// rows that a state of it held, and the most versions by which its files lagged behind the head.
fn run(length: u64, mut between: impl FnMut(&Store, u64)) -> [u64; 3] {
    let disk = TestDisk::simulated(1);
    let store = open(&disk);
    store.put("shared", "old").unwrap();
    let (mut window, mut last) = (VecDeque::<Transaction>::new(), store.snapshot());
    let (mut rows, mut most): (Rows, _) = (rows_of(&last), [0; 3]);
    for turn in 1..=length {
        let mut next = store.begin_on(&last);
        let count = next.get("count").unwrap().map(|count| count.to_vec());
        assert_eq!(count, (turn > 1).then(|| (turn - 1).to_be_bytes().to_vec()));
        let (key, gone) = (format!("key {turn:09}"), format!("key {:09}", turn.saturating_sub(9)));
        next.put("count", turn.to_be_bytes()).put(&key, "");
        _ = if turn % 5 == 0 { next.delete_range("key"..=&gone) } else { next.delete(&gone) };
        rows.extend([
            (full_key("", "count"), turn.to_be_bytes().into()),
            (full_key("", key), [].into()),
        ]);
        rows.remove(&full_key("", gone));
        last = next.snapshot();
        window.push_back(next);
        if window.len() > WINDOW {
            window.pop_front().unwrap().commit().unwrap();
            between(&store, turn);
        }
        assert!(rows_of(&store.begin_on(&last).snapshot()) == rows, "turn {turn}");

        let (stack, mut held) = (stack_of(&last), 0);
        stack.overlays.iter().for_each(|overlay| overlay.writes.for_each_point(|_, _| held += 1));
        let now = [stack.overlays.len() as u64, held, store.head() - stack.root.version];
        most = std::array::from_fn(|at| most[at].max(now[at]));
        if turn % 7 == 0 {
            store.settle().unwrap();
        }
    }
    most
}

#[test]
fn an_endless_chain_holds_only_what_is_not_yet_committed() {
    assert_eq!(run(500, |_, _| {}), [WINDOW as u64 + 1, 3 * WINDOW as u64, 0]);
}

#[test]
fn a_chain_stays_small_and_reads_the_same_after_other_writers_come_between() {
    let once =
        run(1000, |store, turn| _ = (turn == 10).then(|| store.put("shared", "new").unwrap()));
    let always = run(1000, |store, turn| _ = store.put("shared", turn.to_string()).unwrap());
    for [layers, rows, lag] in [once, always] {
        assert!(layers <= 20 && rows <= 100 && lag <= 100, "{once:?} and {always:?}");
    }
}

#[test]
fn a_chain_does_not_copy_more_than_it_has_written_itself() {
    let disk = TestDisk::simulated(2);
    let store = open(&disk);
    store.put("large", vec![1; 1 << 20]).unwrap();
    let mut last = store.snapshot();
    store.delete("large").unwrap();
    for _ in 0..100 {
        let next = store.begin_on(&last);
        last = next.snapshot();
        next.commit().unwrap();
    }
    let stack = stack_of(&last);
    assert!(stack.root.version == 1 && stack.overlays.len() <= 17);
    assert_eq!(last.get("large").unwrap().unwrap().len(), 1 << 20);
    assert_eq!(last.history("large").count(), 1);
}

#[test]
fn a_clone_and_a_snapshot_share_all_writes() {
    let disk = TestDisk::simulated(3);
    let mut transaction = open(&disk).begin();
    (0..1000u32).for_each(|key| _ = transaction.put(key.to_be_bytes(), ""));
    transaction.delete_range("a".."b");
    let copies = [transaction.snapshot(), transaction.clone().snapshot()];
    let writes = |snapshot| stack_of(snapshot).overlays[0].writes.clone();
    assert!(writes(&copies[0]).is_same(&writes(&copies[1])));
    let later = transaction.put("one more", "").snapshot();
    assert!(!writes(&copies[0]).is_same(&writes(&later)));
}
