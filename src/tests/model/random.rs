//! Random histories. `VARVEMAP_CASES` sets how many each test runs, and `VARVEMAP_SEED` which.

use proptest::strategy::Strategy;
use proptest::test_runner::{Config, RngSeed, TestError, TestRunner};

use super::coverage::Coverage;
use super::disk::TestDisk;
use super::ops::{self, Op};
use super::run::run_case;
use crate::Io;
use crate::tests::setting;

const CASES: u32 = 50;
const MOST_OPS: usize = 300;

fn run(
    ops: impl Strategy<Value = Op>,
    cases: u32,
    seed: u64,
    io: Io,
    disk: fn(u64) -> TestDisk,
) -> Coverage {
    let seed = setting("VARVEMAP_SEED", 0u64).wrapping_mul(16).wrapping_add(seed);
    let config = Config {
        cases,
        rng_seed: RngSeed::Fixed(seed),
        failure_persistence: None,
        max_shrink_iters: setting("PROPTEST_MAX_SHRINK_ITERS", 2000),
        ..Config::default()
    };
    let coverage = Coverage::default();
    let result = TestRunner::new(config).run(&ops::cases(ops, MOST_OPS), |case| {
        run_case(&case, io, &disk(case.seed), &coverage);
        Ok(())
    });
    if let Err(TestError::Fail(why, case)) = &result {
        let ops: String = case.ops.iter().map(|op| format!("  {op:?}\n")).collect();
        panic!("{why}\nwith seed {}, {:?} and\n{ops}", case.seed, case.settings);
    }
    result.unwrap();
    coverage
}

/// The run must reach each event that has `topic` in its name.
fn run_simulated(ops: impl Strategy<Value = Op>, topic: &str, seed: u64, io: Io) {
    let coverage = run(ops, setting("VARVEMAP_CASES", CASES), seed, io, TestDisk::simulated);
    println!("{coverage:?}");
    let missed = coverage.missed().into_iter().filter(|event| event.contains(topic));
    assert_eq!(Vec::from_iter(missed), [""; 0], "the run was too shallow");
}

#[test]
fn random_histories_read_as_the_model_through_mappings() {
    run_simulated(ops::ops(), "", 1, Io::Mmap);
}

#[test]
fn random_histories_read_as_the_model_through_read_calls() {
    run_simulated(ops::ops(), "", 2, Io::Pread);
}

#[test]
fn random_histories_read_as_the_model_on_the_real_disk() {
    let cases = setting("VARVEMAP_CASES", CASES).div_ceil(30);
    run(ops::ops(), cases, 3, Io::Mmap, |_| TestDisk::real());
    run(ops::ops(), cases, 4, Io::Pread, |_| TestDisk::real());
}

#[test]
fn transactions_read_as_the_model_and_conflict_exactly_when_it_does() {
    run_simulated(ops::ops_with_transactions(), "transaction", 5, Io::Mmap);
}
