//! A node that follows a chain of unspent outputs, with typed tables and an index by owner.
//!
//! Each block runs in a transaction on the block before it, and is committed only when two more
//! stand on it. An invalid block is dropped, and a better branch replaces committed blocks in one
//! step. No code undoes anything.
//!
//! Run it with `cargo run --example chain`.

use std::collections::{BTreeMap, VecDeque};

use serde::{Deserialize, Serialize};
use varvemap::{Bincode, BoxError, Options, Raw, Retention, Snapshot, Store, Table, Transaction};

type Result<T = ()> = std::result::Result<T, BoxError>;

/// What each block adds to the supply, and how many blocks wait uncommitted.
const REWARD: u64 = 50;
const NOT_FINAL: usize = 2;

/// The id of the payment that made an output, and the output's place in it.
type OutPoint = (String, u32);

#[derive(Clone, Serialize, Deserialize)]
struct Output {
    owner: String,
    amount: u64,
}

const UNSPENT: Table<OutPoint, Output, Bincode> = Table::new("unspent").schema("output/1");
const BY_OWNER: Table<(String, OutPoint), (), Raw> = Table::new("unspent_by_owner");

struct Payment {
    id: &'static str,
    inputs: Vec<(&'static str, u32)>,
    outputs: Vec<(&'static str, u64)>,
}

struct Block {
    hash: &'static str,
    parent: &'static str,
    miner: &'static str,
    payments: Vec<Payment>,
}

fn create(state: &mut Transaction, at: OutPoint, owner: &str, amount: u64) -> Result {
    state.table(UNSPENT)?.put(&at, &Output { owner: owner.into(), amount })?;
    state.table(BY_OWNER)?.put(&(owner, at), &())?;
    Ok(())
}

/// Removes an output and returns its amount. It may have been made earlier in the same block.
fn spend(state: &mut Transaction, at: OutPoint) -> Result<u64> {
    let mut unspent = state.table(UNSPENT)?;
    let output = unspent.get(&at)?.ok_or_else(|| format!("{at:?} is unknown or spent"))?;
    unspent.delete(&at);
    state.table(BY_OWNER)?.delete(&(output.owner, at));
    Ok(output.amount)
}

/// Runs a block on its parent's state. If it is invalid, the transaction is simply dropped.
fn run(store: &Store, parent: &Snapshot, block: &Block) -> Result<Transaction> {
    if parent.info()?.tag.unwrap_or_default() != block.parent {
        return Err(format!("it does not follow the block before it, but {}", block.parent).into());
    }
    let mut state = store.begin_on(parent);
    state.set_version(parent.version() + 1).set_tag(block.hash);
    create(&mut state, (block.hash.into(), 0), block.miner, REWARD)?;
    for payment in &block.payments {
        let inputs =
            payment.inputs.iter().map(|&(id, place)| spend(&mut state, (id.into(), place)));
        if inputs.sum::<Result<u64>>()? != payment.outputs.iter().map(|out| out.1).sum::<u64>() {
            return Err(format!("the payment {} does not add up", payment.id).into());
        }
        for (place, &(owner, amount)) in (0..).zip(&payment.outputs) {
            create(&mut state, (payment.id.into(), place), owner, amount)?;
        }
    }
    Ok(state)
}

struct Node {
    store: Store,
    /// The blocks above the store's head, oldest first. Each is begun on the one before.
    not_final: VecDeque<Transaction>,
}

impl Node {
    fn tip(&self) -> Snapshot {
        self.not_final.back().map_or_else(|| self.store.snapshot(), Transaction::snapshot)
    }

    fn accept(&mut self, block: &Block) -> Result {
        self.not_final.push_back(run(&self.store, &self.tip(), block)?);
        let now_final = self.not_final.len().saturating_sub(NOT_FINAL);
        for block in self.not_final.drain(..now_final) {
            block.commit()?;
        }
        Ok(())
    }

    /// Switches to a branch that leaves the chain at a committed block. All of it runs first, so
    /// a branch with an invalid block changes nothing.
    fn switch_to(&mut self, branch: &[Block]) -> Result {
        let fork = self.store.version_by_tag(branch[0].parent)?.ok_or("the fork is not kept")?;
        let (mut state, mut batches) = (self.store.snapshot_at(fork)?, Vec::new());
        for block in branch {
            let ran = run(&self.store, &state, block)?;
            batches.push(ran.to_batch());
            state = ran.snapshot();
        }
        self.store.reorganize(fork, &batches)?;
        self.not_final.clear();
        Ok(())
    }
}

/// Each owner's balance by way of the index. This reads committed and pending states alike.
fn balances(state: &Snapshot) -> Result<BTreeMap<String, u64>> {
    let (unspent, index) = (state.table(UNSPENT)?, state.table(BY_OWNER)?);
    let mut balances = BTreeMap::new();
    for entry in index.iter().keys() {
        let (owner, at) = entry?;
        let output = unspent.get(&at)?.ok_or("the index lists a spent output")?;
        assert_eq!(output.owner, owner);
        *balances.entry(owner).or_default() += output.amount;
    }
    assert_eq!(index.len()?, unspent.len()?, "the index lists every output");
    assert_eq!(balances.values().sum::<u64>(), REWARD * state.version(), "only rewards make money");
    Ok(balances)
}

/// Prints and checks the tip, and checks every kept version.
fn expect(node: &Node, stage: &str, committed: u64, expected: &[(&str, u64)]) -> Result {
    let (tip, head) = (node.tip(), node.store.head());
    let found = balances(&tip)?;
    println!("{stage}: height {}, committed up to {head}, {found:?}", tip.version());
    assert!(found.iter().map(|(owner, sum)| (&owner[..], *sum)).eq(expected.iter().copied()));
    assert_eq!(head, committed);
    (node.store.oldest()..=head).try_for_each(|it| balances(&node.store.snapshot_at(it)?).map(drop))
}

fn main() -> Result {
    let dir = tempfile::tempdir()?;
    let store = Options::new().retention(Retention::Versions(100)).open(&dir)?;
    let mut node = Node { store, not_final: VecDeque::new() };
    let block = |hash, parent, miner, payments| Block { hash, parent, miner, payments };
    let pay =
        |id, input, outputs: &[_]| Payment { id, inputs: vec![input], outputs: outputs.into() };

    node.accept(&block("a1", "", "alice", vec![]))?;
    let to_bob = pay("p1", ("a1", 0), &[("bob", 30), ("alice", 20)]);
    let on_to_carol = pay("p2", ("p1", 0), &[("carol", 30)]);
    node.accept(&block("a2", "a1", "alice", vec![to_bob, on_to_carol]))?;
    expect(&node, "two blocks, neither final", 0, &[("alice", 70), ("carol", 30)])?;

    node.accept(&block("a3", "a2", "bob", vec![pay("p3", ("p2", 0), &[("bob", 30)])]))?;
    node.accept(&block("a4", "a3", "bob", vec![]))?;
    expect(&node, "four blocks", 2, &[("alice", 70), ("bob", 130)])?;

    let twice = || vec![pay("p4", ("p2", 0), &[("mallory", 30)])];
    let refusal = node.accept(&block("a5", "a4", "mallory", twice())).err();
    println!("block a5 is refused: {}", refusal.ok_or("a double spend was accepted")?);
    let forged = [block("m2", "a1", "mallory", vec![]), block("m3", "m2", "mallory", twice())];
    let refusal = node.switch_to(&forged).err();
    println!("branch m is refused: {}", refusal.ok_or("an invalid branch was accepted")?);
    expect(&node, "nothing has changed", 2, &[("alice", 70), ("bob", 130)])?;

    let before = node.store.snapshot();
    node.switch_to(&[
        block("b2", "a1", "dave", vec![pay("p5", ("a1", 0), &[("dave", 50)])]),
        block("b3", "b2", "dave", vec![]),
        block("b4", "b3", "erin", vec![]),
        block("b5", "b4", "erin", vec![pay("p6", ("b2", 0), &[("alice", 5), ("dave", 45)])]),
    ])?;
    expect(&node, "reorganised", 5, &[("alice", 5), ("dave", 145), ("erin", 100)])?;
    assert_eq!(balances(&before)?["carol"], 30, "a reader on the old branch goes on reading it");
    Ok(())
}
