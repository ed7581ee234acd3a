//! Any damage to any one file: reads give the right data or name the file, `verify` reports it,
//! and `repair` saves the rest.

use super::reads::{Answer, errors_of, read_all};
use super::recorder::Recorder;
use super::rounds;
use super::sample::{STORE, Sample, assert_corrupt, contents, options, own_packs, path, replace};
use super::saved::{FileMap, check_repair};
use crate::catalog::names::MANIFEST;
use crate::fs::sim::SimDisk;
use crate::tests::reference::put;
use crate::{Error, Io};

const PAGE: usize = 4096;

/// How many cases there were, how many of them a read met, and how many cost data in a repair.
#[derive(Debug, Default)]
struct Counts {
    cases: u64,
    met: u64,
    losses: u64,
}

/// Tries each of the `changes` of each file. `None` removes it.
fn sweep(sample: &Sample, changes: impl Fn(&str, &[u8]) -> Vec<Option<Vec<u8>>>) {
    let store = options(&sample.disk).read_only(true).open(STORE).unwrap();
    sample.model.assert_is_in(&store, "undamaged");
    let right = read_all(&store, &sample.model);
    assert!(right.iter().flatten().all(|answer| answer.error.is_none()));
    let mut counts = Counts::default();
    for name in sample.files() {
        let (old, map) = (sample.bytes(&name), FileMap::of(sample, &name));
        for (number, new) in changes(&name, &old).into_iter().enumerate() {
            let case = format!("change {number} of {name}");
            let (disk, new) = (sample.with(&name, new.as_deref()), new.unwrap_or_default());
            counts.cases += 1;
            counts.losses += u64::from(check_repair(sample, &map, &disk, &name, &new, &case));
            // Only padding, which is zeros, has no checksum.
            let must_show = old.len() != new.len()
                || old.iter().zip(&new).any(|(old, new)| old != new && *old != 0);
            let [first, second] =
                if number % 2 == 0 { [Io::Mmap, Io::Pread] } else { [Io::Pread, Io::Mmap] };
            let met = [(first, true), (second, false)].map(|(io, read_only)| {
                let opened = options(&disk).io(io).read_only(read_only).open(STORE);
                check_reads(opened, &sample.model, &right, &name, must_show, &case)
            });
            assert_eq!(met[0], met[1], "{case}");
            counts.met += u64::from(met[0]);
        }
    }
    println!("{counts:?}");
    assert!(counts.met > 0 && counts.losses > 0, "{counts:?}");
}

/// Returns whether opening or reading met the damage.
fn check_reads(
    opened: crate::Result<crate::Store>,
    model: &Recorder,
    right: &[Vec<Answer>],
    name: &str,
    must_show: bool,
    case: &str,
) -> bool {
    let errors = match opened {
        Ok(store) => {
            let (errors, report) =
                (errors_of(read_all(&store, model), right, case), store.verify().unwrap());
            assert!(
                report.problems.iter().all(|problem| problem.path == path(name)),
                "{case}: {report:?}"
            );
            assert!(!report.is_ok() || errors.is_empty() && !must_show, "{case}: verify missed it");
            errors
        }
        Err(error) => vec![error],
    };
    for error in &errors {
        assert!(
            matches!(error, Error::Corrupt { path: file, .. } if *file == path(name)),
            "{case}: {error}"
        );
    }
    !errors.is_empty()
}

fn flipped(bytes: &[u8], at: usize, bit: u64) -> Option<Vec<u8>> {
    let mut bytes = bytes.to_vec();
    bytes[at] ^= 1 << ((at as u64 + bit) % 8);
    Some(bytes)
}

#[test]
fn a_flip_of_any_byte_is_harmless_or_named_and_costs_only_what_it_touched() {
    let flips = |bytes: &[u8], bit| (0..bytes.len()).map(|at| flipped(bytes, at, bit)).collect();
    for bit in 0..rounds().min(8) {
        sweep(&Sample::small(1), |_, bytes| flips(bytes, bit));
        sweep(&Sample::shared(), |name, bytes| {
            if name.ends_with(".pack") { flips(bytes, bit) } else { Vec::new() }
        });
    }
}

#[test]
fn a_cut_at_any_length_is_named_and_costs_only_what_it_touched() {
    sweep(&Sample::small(1), |_, bytes| {
        (0..bytes.len()).map(|len| Some(bytes[..len].to_vec())).collect()
    });
    sweep(&Sample::shared(), |name, bytes| {
        (0..bytes.len())
            .filter(|_| name.ends_with(".pack"))
            .map(|len| Some(bytes[..len].to_vec()))
            .collect()
    });
}

#[test]
fn a_zeroed_page_is_named_and_costs_only_what_it_touched() {
    sweep(&Sample::large(), |_, bytes| {
        let zeroed = |at: usize| {
            let mut bytes = bytes.to_vec();
            bytes[at..].iter_mut().take(PAGE).for_each(|byte| *byte = 0);
            Some(bytes)
        };
        (0..bytes.len()).step_by(PAGE).map(zeroed).collect()
    });
}

#[test]
fn a_missing_file_is_named_and_costs_only_what_it_held() {
    sweep(&Sample::small(1), |_, _| vec![None]);
    sweep(&Sample::shared(), |_, _| vec![None]);
    sweep(&Sample::large(), |_, _| vec![None]);
}

#[test]
fn a_file_swapped_for_another_of_the_store_is_named() {
    let sample = Sample::small(1);
    sweep(&sample, |name, _| {
        sample
            .files()
            .iter()
            .filter(|other| *other != name)
            .map(|other| Some(sample.bytes(other)))
            .collect()
    });
}

#[test]
fn a_file_swapped_for_its_like_from_another_store_gives_no_wrong_data() {
    let (sample, other) = (Sample::small(1), SimDisk::new(5));
    let (store, mut model) = (own_packs(&other).open(STORE).unwrap(), Recorder::default());
    for version in 1..=6 {
        model.commit(&store, version, [put("", "a", "xx"), put("", "e", "yy")]);
    }
    drop(store);
    let others = contents(&other);
    sweep(&sample, |name, _| {
        others
            .get(name)
            .filter(|_| name != MANIFEST)
            .map(|bytes| Some(bytes.clone()))
            .into_iter()
            .collect()
    });

    let opened = options(&sample.with(MANIFEST, Some(&others[MANIFEST]))).open(STORE);
    assert!(matches!(opened, Err(Error::Corrupt { .. })), "{opened:?}");
}

#[test]
fn a_file_cut_while_the_store_is_open_is_an_error_with_pread() {
    let sample = Sample::small(1);
    for name in sample.files().into_iter().filter(|name| name != MANIFEST) {
        let disk = sample.with(&name, Some(&sample.bytes(&name)));
        let store = options(&disk).io(Io::Pread).open(STORE).unwrap();
        let right = read_all(&store, &sample.model);
        disk.damage(path(&name), |bytes| bytes.truncate(65));
        let errors = errors_of(read_all(&store, &sample.model), &right, &name);
        assert!(!errors.is_empty(), "{name}");
        errors.into_iter().for_each(|error| assert_corrupt::<()>(Err(error), &name));
    }
}

#[test]
fn losing_the_newest_file_of_a_closed_store_is_no_step_back() {
    // With two commits or more, closing puts an index in the place of the tail.
    for commits in [1, 3] {
        let (disk, mut model) = (SimDisk::new(1), Recorder::default());
        let store = options(&disk).open(STORE).unwrap();
        (1..=commits).for_each(|version| {
            model.commit(&store, version, [put("", "k", format!("v{version}"))])
        });
        drop(store);
        let sample = Sample { disk, model };
        let newest = sample.files_in("updates").pop().unwrap();
        let bytes = sample.bytes(&newest);
        for new in
            [None, Some(&[][..]), Some(&bytes[..bytes.len() / 2]), Some(&vec![0; bytes.len()])]
        {
            for read_only in [false, true] {
                assert_corrupt(
                    options(&sample.with(&newest, new)).read_only(read_only).open(STORE),
                    &newest,
                );
            }
        }
    }
}

#[test]
fn without_its_manifest_a_store_points_to_repair_and_is_left_alone() {
    let sample = Sample::small(1);
    for (new, keeps_generations) in [(None, true), (None, false), (Some(&[][..]), true)] {
        let disk = sample.with(MANIFEST, new);
        let generations = disk
            .files(STORE)
            .into_iter()
            .filter(|name| !keeps_generations && name.starts_with("old/"));
        generations.for_each(|name| replace(&disk, &name, None));
        let before = contents(&disk);
        for read_only in [false, true] {
            let error = options(&disk).read_only(read_only).open(STORE).unwrap_err();
            assert!(error.to_string().contains("`repair`"), "{error}");
            assert_corrupt::<()>(Err(error), MANIFEST);
        }
        assert!(contents(&disk) == before);
    }
}
