//! What transactions cost as they grow: a clone and a snapshot beside a million writes, and the
//! memory of a million transactions that are each begun on the last.
//!
//! ```text
//! cargo bench --bench transactions
//! cargo bench --bench transactions -- --quick
//! ```

mod common;

use std::collections::VecDeque;
use std::hint::black_box;

use varvemap::{Durability, Options, Retention, Store, Transaction};

use common::heap::Heap;
use common::report::Target::AtMost;
use common::report::{figure, heading, judged};
use common::{ROUNDS, Result, bytes_of, ensure, medians, scaled, scratch, timed};

#[global_allocator]
static HEAP: Heap = Heap::new();

/// How many of the chain's transactions are not yet committed.
const WINDOW: usize = 8;
/// The chain overwrites these in turn, so that the store itself does not grow.
const KEYS: u64 = 1000;

fn main() -> Result {
    copies()?;
    chain("each on the last", false)?;
    chain("each on the last, and another writer's commit after every hundredth", true)
}

fn copies() -> Result {
    let (dir, many, calls) = (scratch()?, scaled(1_000_000), scaled(500_000));
    let store = Store::open(&dir)?;
    heading(format_args!("A transaction with {many} writes, against one with 10"));
    let [small, large] = [10, many].map(|writes| {
        let mut transaction = store.begin();
        (0..writes).for_each(|key| _ = transaction.put(bytes_of::<32>(key), bytes_of::<100>(key)));
        transaction
    });
    let clone: fn(&Transaction) = |transaction| drop(black_box(transaction.clone()));
    let snapshot: fn(&Transaction) = |transaction| drop(black_box(transaction.snapshot()));
    for (name, copy) in [("clone", clone), ("snapshot", snapshot)] {
        let nanos = |transaction| -> Result<f64> {
            let repeat = || {
                (0..calls).for_each(|_| copy(transaction));
                Ok(())
            };
            Ok(timed(repeat)?.0 * 1e9 / calls as f64)
        };
        let [few, many] = medians(ROUNDS, || Ok([nanos(&small)?, nanos(&large)?]))?;
        figure(name, many, "ns");
        judged("  against 10 writes", many / few, "x", AtMost(1.2));
    }
    Ok(())
}

fn chain(name: &str, is_interrupted: bool) -> Result {
    let (dir, count) = (scratch()?, scaled(1_000_000));
    let options = Options::new().durability(Durability::Deferred);
    let store = options.retention(Retention::Versions(1)).open(&dir)?;
    heading(format_args!("{count} transactions, {name}"));
    let (mut window, mut last, mut peaks) = (VecDeque::new(), store.snapshot(), Vec::new());
    HEAP.take_peak();
    let (seconds, ()) = timed(|| {
        for turn in 0..count {
            let mut next = store.begin_on(&last);
            let seen = next.get("turn")?.unwrap_or_default();
            ensure(turn == 0 || seen == (turn - 1).to_be_bytes(), "a stacked read is wrong")?;
            next.put("turn", turn.to_be_bytes());
            next.put(bytes_of::<32>(turn % KEYS), bytes_of::<100>(turn));
            last = next.snapshot();
            window.push_back(next);
            for oldest in window.drain(..window.len().saturating_sub(WINDOW)) {
                oldest.commit()?;
            }
            if is_interrupted && turn % 100 == 50 {
                store.put("other", turn.to_be_bytes())?;
            }
            if (turn + 1) % (count / 10) == 0 {
                peaks.push(HEAP.take_peak());
            }
        }
        Ok(())
    })?;
    let peak = |tenths: &[f64]| tenths.iter().copied().fold(0.0, f64::max);
    figure("transactions a second", count as f64 / seconds, "");
    figure("heap of the process, at its peak", peak(&peaks), "MiB");
    judged(
        "  last three tenths against the first three",
        peak(&peaks[7..]) / peak(&peaks[..3]),
        "x",
        AtMost(1.5),
    );
    Ok(())
}
