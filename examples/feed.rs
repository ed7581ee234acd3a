//! A change feed that keeps a mirror right through rollbacks.
//!
//! The follower holds the snapshot that its mirror shows. When the head moves, the diff from that
//! snapshot is what the mirror lacks, whether the store went forward, back, or back and then
//! forward to the same id. So the follower has no code for rollbacks.
//!
//! Its handle is read-only, so it could as well be another process.
//!
//! Run it with `cargo run --example feed`.

use std::collections::BTreeMap;
use std::sync::mpsc::{self, Receiver, Sender, TryRecvError};
use std::thread;
use std::time::Duration;

use varvemap::{Batch, BoxError, Options, Snapshot, Store};

type Result<T = ()> = std::result::Result<T, BoxError>;

/// It stands for a search index, a cache or another database.
type Mirror = BTreeMap<String, String>;
/// The mirror, with the fingerprint of the version that it shows. An id can be used twice.
type Progress = (u128, Mirror);

const LAST_TAG: &[u8] = b"closing";
const PATIENCE: Duration = Duration::from_secs(60);

/// Mirrors the store, starting from the empty state `shown`, up to the version with the last tag.
fn follow(store: &Store, mut shown: Snapshot, progress: &Sender<Progress>) -> Result {
    let mut mirror = Mirror::new();
    while shown.info()?.tag.as_deref() != Some(LAST_TAG) {
        let head = store.wait_for_change(&shown, PATIENCE)?.ok_or("the writer went quiet")?;
        println!("  feed: from version {} to version {}", shown.version(), head.version());
        for change in shown.diff(&head) {
            let change = change?;
            let key = String::from_utf8(change.key.into())?;
            if let Some(value) = change.new {
                let value = String::from_utf8(value.into())?;
                println!("    set {key} to {value}");
                mirror.insert(key, value);
            } else {
                println!("    remove {key}");
                mirror.remove(&key);
            }
        }
        shown = head;
        progress.send((shown.info()?.fingerprint, mirror.clone()))?;
    }
    Ok(())
}

fn write(store: &Store, progress: &Receiver<Progress>) -> Result {
    // Waits for the follower to reach the head, and checks its mirror.
    let expect = |rows: &[(&str, &str)]| -> Result {
        let head = store.snapshot().info()?.fingerprint;
        let mirror = progress.iter().find(|(shown, _)| *shown == head);
        let (_, mirror) = mirror.ok_or("the follower stopped")?;
        let found: Vec<_> = mirror.iter().map(|(key, value)| (&key[..], &value[..])).collect();
        assert_eq!(found, rows);
        Ok(())
    };

    println!("writer: opens two accounts");
    let opened = store.commit(Batch::new().put("alice", "10").put("bob", "5"))?;
    expect(&[("alice", "10"), ("bob", "5")])?;

    println!("writer: bob leaves all to carol");
    store.commit(Batch::new().delete("bob").put("carol", "5"))?;
    expect(&[("alice", "10"), ("carol", "5")])?;

    println!("writer: rolls that back");
    store.rollback(opened)?;
    expect(&[("alice", "10"), ("bob", "5")])?;

    println!("writer: alice pays dave");
    let paid = store.commit(Batch::new().put("alice", "7").put("dave", "3"))?;
    expect(&[("alice", "7"), ("bob", "5"), ("dave", "3")])?;

    println!("writer: rolls back, and at once pays erin under the same id");
    store.rollback(opened)?;
    assert_eq!(store.commit(Batch::new().put("alice", "7").put("erin", "3"))?, paid);
    expect(&[("alice", "7"), ("bob", "5"), ("erin", "3")])?;

    println!("writer: closes an account, and cleans up what the follower still shows");
    let last = store.commit(Batch::new().delete("erin").set_tag(LAST_TAG))?;
    store.cleanup(last)?;
    expect(&[("alice", "7"), ("bob", "5")])
}

fn main() -> Result {
    let dir = tempfile::tempdir()?;
    let store = Store::open(&dir)?;
    let reader = Options::new().read_only(true).open(&dir)?;
    let empty = reader.snapshot();
    let (sender, progress) = mpsc::channel();
    let follower = thread::spawn(move || follow(&reader, empty, &sender));

    let written = write(&store, &progress);
    // After a failed write the follower would wait for a last version that never comes.
    if written.is_ok() || progress.try_recv() == Err(TryRecvError::Disconnected) {
        follower.join().map_err(|_| "the follower panicked")??;
    }
    written?;
    println!("the mirror was right after every step");
    Ok(store.close()?)
}
