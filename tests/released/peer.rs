//! The other side of `tests/store/hosts/released.rs`. `.ci/hosts` builds it on the last release.
//!
//! It carries out one request a line on the store that its argument names, and answers each with
//! `ok` or the error.

use varvemap::{Batch, BoxError, Options, Store};

const KEYS: u8 = 40;

fn value(key: u8) -> Vec<u8> {
    let mut bytes = vec![0; 100_000];
    fastrand::Rng::with_seed(key.into()).fill(&mut bytes);
    bytes
}

fn carry_out(request: &str, dir: &str, held: &mut Option<Store>) -> Result<(), BoxError> {
    match (request, held.as_ref()) {
        ("open", None) => *held = Some(Store::open(dir)?),
        ("open read-only", None) => *held = Some(Options::new().read_only(true).open(dir)?),
        ("close", Some(_)) => *held = None,
        ("write values", Some(store)) => {
            for key in 0..KEYS {
                store.commit(Batch::new().put([key], value(key)))?;
            }
            store.compact()?;
        }
        ("delete everything", Some(store)) => {
            store.cleanup(store.commit(Batch::new().delete_range(..))?)?;
            store.compact()?;
        }
        ("check values", Some(store)) => {
            for key in 0..KEYS {
                store.get([key])?.filter(|found| *found == value(key)).ok_or("a wrong value")?;
            }
        }
        _ => return Err("no such request".into()),
    }
    Ok(())
}

fn main() -> Result<(), BoxError> {
    let (dir, mut held) = (std::env::args().nth(1).ok_or("name a store")?, None);
    for request in std::io::stdin().lines() {
        match carry_out(&request?, &dir, &mut held) {
            Ok(()) => println!("ok"),
            Err(error) => println!("{error}"),
        }
    }
    Ok(())
}
