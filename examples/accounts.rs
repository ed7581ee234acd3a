//! Typed accounts and an index by owner, kept in step through a rollback.
//!
//! Each change writes both tables in one batch. So every version has an index that matches its
//! accounts, and a rollback needs no code to undo anything.
//!
//! Run it with `cargo run --example accounts`.

use serde::{Deserialize, Serialize};
use varvemap::{Batch, Bincode, BoxError, Result, Snapshot, Store, Table, Version};

#[derive(Debug, PartialEq, Serialize, Deserialize)]
struct Account {
    owner: String,
    cents: u64,
}

const ACCOUNTS: Table<u64, Account, Bincode> = Table::new("accounts").schema("account/1");
/// The key is (owner, account id), and says all there is to say.
const BY_OWNER: Table<(String, u64), (), Bincode> = Table::new("accounts_by_owner");

/// Creates or replaces an account, or with `None` closes it.
fn set_account(store: &Store, id: u64, account: Option<&Account>) -> Result<Version> {
    let snapshot = store.snapshot();
    let mut batch = Batch::new();
    // The old owner is read from this snapshot, so the commit must fail if the store has moved on.
    batch.based_on(&snapshot);
    if let Some(old) = snapshot.table(ACCOUNTS)?.get(&id)? {
        batch.table(ACCOUNTS).delete(&id);
        batch.table(BY_OWNER).delete(&(old.owner, id));
    }
    if let Some(new) = account {
        batch.table(ACCOUNTS).put(&id, new)?;
        batch.table(BY_OWNER).put(&(&new.owner, id), &())?;
    }
    store.commit(&batch)
}

fn accounts_of(snapshot: &Snapshot, owner: &str) -> Result<Vec<u64>> {
    let entries = snapshot.table(BY_OWNER)?.prefix(owner);
    entries.map(|entry| entry.map(|((_, id), ())| id)).collect()
}

/// Checks that each version's index is just what its accounts imply.
fn check_index(store: &Store) -> Result<()> {
    for version in store.oldest()..=store.head() {
        let snapshot = store.snapshot_at(version)?;
        let mut implied = Vec::new();
        for row in snapshot.table(ACCOUNTS)?.iter() {
            let (id, account) = row?;
            implied.push(((account.owner, id), ()));
        }
        implied.sort();
        let index: Vec<_> = snapshot.table(BY_OWNER)?.iter().collect::<Result<_>>()?;
        assert_eq!(index, implied, "at version {version}");
    }
    Ok(())
}

/// Prints and checks who holds what at head.
fn expect(store: &Store, stage: &str, alice: &[u64], bob: &[u64]) -> Result<()> {
    let head = store.snapshot();
    let held = (accounts_of(&head, "alice")?, accounts_of(&head, "bob")?);
    println!("version {}, {stage}: alice holds {:?}, bob {:?}", head.version(), held.0, held.1);
    assert_eq!(held, (alice.to_vec(), bob.to_vec()));
    check_index(store)
}

fn main() -> Result<(), BoxError> {
    let dir = tempfile::tempdir()?;
    let store = Store::open(&dir)?;
    let account = |owner: &str, cents| Account { owner: owner.into(), cents };

    set_account(&store, 1, Some(&account("alice", 1_000)))?;
    set_account(&store, 2, Some(&account("alice", 250)))?;
    let opened = set_account(&store, 3, Some(&account("bob", 75)))?;
    expect(&store, "accounts opened", &[1, 2], &[3])?;

    set_account(&store, 2, Some(&account("bob", 200)))?;
    set_account(&store, 1, None)?;
    expect(&store, "2 handed over and 1 closed", &[], &[2, 3])?;

    store.rollback(opened)?;
    expect(&store, "rolled back", &[1, 2], &[3])?;
    let restored = store.snapshot().table(ACCOUNTS)?.get(&2)?;
    assert_eq!(restored, Some(account("alice", 250)));

    set_account(&store, 3, Some(&account("alice", 75)))?;
    expect(&store, "3 handed over instead", &[1, 2, 3], &[])?;
    Ok(())
}
