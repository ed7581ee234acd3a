//! A node follows a generated chain of a million changes, reads an old balance, survives a
//! reorganisation by rollback, and cleans up.
//!
//! Each block is one version, with its height as the id and its hash as the tag. At every stage the
//! store is checked against balances that are worked out in memory, from the chain alone.
//!
//! Run it with `cargo run --release --example ledger`.

use std::collections::BTreeMap;
use std::time::Instant;

use varvemap::{Batch, BoxError, Error, Snapshot, Store, Version};

type Result<T = ()> = std::result::Result<T, BoxError>;

const BLOCKS: usize = 1_000;
/// A transfer changes two balances.
const TRANSFERS_PER_BLOCK: usize = 500;
const ACCOUNTS: u32 = 200_000;
const OPENING_BALANCE: u64 = 1_000;

#[derive(Clone)]
struct Block {
    height: Version,
    hash: [u8; 32],
    /// From, to and amount.
    transfers: Vec<(u32, u32, u64)>,
}

/// Adds random blocks to a chain.
fn mine(chain: &mut Vec<Block>, blocks: usize, seed: u64) {
    let mut random = fastrand::Rng::with_seed(seed);
    for _ in 0..blocks {
        let mut hash = [0; 32];
        random.fill(&mut hash);
        let transfers = (0..TRANSFERS_PER_BLOCK)
            .map(|_| (random.u32(..ACCOUNTS), random.u32(..ACCOUNTS), random.u64(1..200)))
            .collect();
        chain.push(Block { height: chain.len() as Version + 1, hash, transfers });
    }
}

/// An account has no key until its first transfer.
fn balance(state: &Snapshot, account: u32) -> Result<u64> {
    match state.get(account.to_be_bytes())? {
        Some(bytes) => Ok(u64::from_le_bytes(bytes[..].try_into()?)),
        None => Ok(OPENING_BALANCE),
    }
}

/// Reads the balances that a block touches, and commits the new ones. Returns their number.
fn apply(store: &Store, block: &Block) -> Result<usize> {
    let parent = store.snapshot();
    let mut touched = BTreeMap::new();
    let current = |touched: &BTreeMap<u32, u64>, account| match touched.get(&account) {
        Some(&amount) => Ok(amount),
        None => balance(&parent, account),
    };
    for &(from, to, amount) in &block.transfers {
        // An account cannot pay more than it has.
        if let Some(left) = current(&touched, from)?.checked_sub(amount) {
            touched.insert(from, left);
            touched.insert(to, current(&touched, to)? + amount);
        }
    }
    let mut batch = Batch::new();
    batch.set_version(block.height).set_tag(block.hash);
    for (account, amount) in &touched {
        batch.put(account.to_be_bytes(), amount.to_le_bytes());
    }
    store.commit(&batch)?;
    Ok(batch.len())
}

/// Makes `chain` the store's history, whatever chain it followed before.
fn follow(store: &Store, chain: &[Block]) -> Result {
    let mut ancestor = 0;
    for block in chain.iter().rev() {
        if let Some(version) = store.version_by_tag(block.hash)? {
            ancestor = version;
            break;
        }
    }
    if ancestor < store.head() {
        let (orphans, start) = (store.head() - ancestor, Instant::now());
        store.rollback(ancestor)?;
        println!("rolled back {orphans} blocks to block {ancestor} in {:.1?}", start.elapsed());
    }

    let (new, start) = (&chain[ancestor as usize..], Instant::now());
    let changes = new.iter().map(|block| apply(store, block)).sum::<Result<usize>>()?;
    let elapsed = start.elapsed();
    println!(
        "committed {} blocks with {changes} changes in {elapsed:.1?}: {:.0} changes a second, \
         each read first and each block durable",
        new.len(),
        changes as f64 / elapsed.as_secs_f64()
    );
    Ok(())
}

/// Checks every balance at the chain's last block.
fn check(store: &Store, chain: &[Block]) -> Result {
    let mut expected = vec![OPENING_BALANCE; ACCOUNTS as usize];
    for &(from, to, amount) in chain.iter().flat_map(|block| &block.transfers) {
        if expected[from as usize] >= amount {
            expected[from as usize] -= amount;
            expected[to as usize] += amount;
        }
    }
    let (state, start) = (store.snapshot_at(chain.len() as Version)?, Instant::now());
    for (account, expected) in (0..).zip(expected) {
        assert_eq!(balance(&state, account)?, expected, "account {account}");
    }
    let each = start.elapsed() / ACCOUNTS;
    println!("  all {ACCOUNTS} balances at block {} are right ({each:?} a read)", chain.len());
    Ok(())
}

fn main() -> Result {
    let dir = tempfile::tempdir()?;
    let store = Store::open(&dir)?;
    let mut chain = Vec::new();
    mine(&mut chain, BLOCKS, 1);
    follow(&store, &chain)?;
    check(&store, &chain)?;

    let old = BLOCKS / 4;
    let (account, ..) = chain[old].transfers[0];
    let then = balance(&store.snapshot_at(old as Version)?, account)?;
    let now = balance(&store.snapshot(), account)?;
    println!("account {account} held {then} at block {old}, and holds {now} now");
    check(&store, &chain[..old])?;

    println!("a longer chain appears, which branches off 100 blocks back");
    chain.truncate(BLOCKS - 100);
    mine(&mut chain, 110, 2);
    follow(&store, &chain)?;
    check(&store, &chain)?;

    let oldest = chain.len() - 199;
    let megabytes = |store: &Store| store.stats().disk_bytes as f64 / 1e6;
    let (before, start) = (megabytes(&store), Instant::now());
    store.cleanup(oldest as Version)?;
    // The space would return in the background. This waits for it.
    store.compact()?;
    let (after, elapsed) = (megabytes(&store), start.elapsed());
    println!("cleaned up before block {oldest} in {elapsed:.1?}: {before:.1} MB to {after:.1} MB");
    assert!(after < before);
    match store.snapshot_at(old as Version) {
        Err(refusal @ Error::UnknownVersion { .. }) => println!("  {refusal}"),
        other => panic!("block {old} should be gone, but gave {other:?}"),
    }

    store.close()?;
    let start = Instant::now();
    let store = Store::open(&dir)?;
    println!("reopened in {:.1?}", start.elapsed());
    check(&store, &chain[..oldest])?;
    check(&store, &chain)?;
    Ok(store.close()?)
}
