//! Tables and their records through the store's history.

use varvemap::{Batch, Codec, Raw, Result, Store, Table, TableKey, Version};

use crate::{Decimal, all, assert_codec_error, new_store, put_all, put_bytes};

const SCORES: Table<u8, u32, Decimal> = Table::new("scores").schema("points");
/// These two can decode the bytes of `SCORES`, so only the record tells them apart.
const RESCALED: Table<u8, u32, Decimal> = SCORES.schema("percent");
const AS_TEXT: Table<u8, String, Raw> = Table::new("scores");

/// Makes versions 1 to 4.
fn play(store: &Store) -> Result<()> {
    put_all(store, SCORES, [(1, 10), (2, 20)])?;
    put_all(store, SCORES, [(1, 11)])?;
    let mut batch = Batch::new();
    batch.table(SCORES).delete(&1).put(&3, &30)?;
    store.commit(&batch)?;
    put_all(store, SCORES, [(1, 12)])?;
    Ok(())
}

fn rescale(store: &Store) -> Result<Version> {
    let mut batch = Batch::new();
    batch.keyspace(".tables").delete(SCORES.name());
    batch.table(RESCALED).delete_range(..).put(&1, &99)?;
    store.commit(&batch)
}

fn scores_at(store: &Store, version: Version) -> Result<Vec<(u8, u32)>> {
    store.snapshot_at(version)?.table(SCORES)?.iter().collect()
}

#[test]
fn every_version_reads_as_it_was_committed_after_compacting_and_reopening() -> Result<()> {
    let (dir, store) = new_store();
    play(&store)?;
    store.compact()?;
    store.close()?;

    let store = Store::open(&dir)?;
    assert_eq!(scores_at(&store, 0)?, []);
    assert_eq!(scores_at(&store, 1)?, [(1, 10), (2, 20)]);
    assert_eq!(scores_at(&store, 2)?, [(1, 11), (2, 20)]);
    assert_eq!(scores_at(&store, 3)?, [(2, 20), (3, 30)]);
    assert_eq!(scores_at(&store, 4)?, [(1, 12), (2, 20), (3, 30)]);
    assert_codec_error(store.snapshot().table(AS_TEXT), &["Decimal", "Raw"]);
    Ok(())
}

#[test]
fn rollback_restores_rows_and_leaves_open_views_alone() -> Result<()> {
    let (_dir, store) = new_store();
    play(&store)?;
    let before = store.snapshot().table(SCORES)?;
    store.rollback(2)?;
    assert_eq!(scores_at(&store, store.head())?, [(1, 11), (2, 20)]);
    assert_eq!(all(before.iter()), [(1, 12), (2, 20), (3, 30)]);
    Ok(())
}

#[test]
fn rollback_past_the_first_commit_frees_the_name() -> Result<()> {
    let (_dir, store) = new_store();
    play(&store)?;
    store.rollback(0)?;
    put_all(&store, AS_TEXT, [(1, "ten".into())])?;
    assert_eq!(all(store.snapshot().table(AS_TEXT)?.iter()), [(1, "ten".into())]);
    assert_codec_error(store.snapshot().table(SCORES), &["Raw", "Decimal"]);
    Ok(())
}

#[test]
fn cleanup_of_the_first_commit_keeps_rows_and_record() -> Result<()> {
    let (_dir, store) = new_store();
    play(&store)?;
    store.cleanup(3)?;
    store.compact()?;
    assert_eq!(scores_at(&store, 3)?, [(2, 20), (3, 30)]);
    assert_eq!(all(store.snapshot().table(SCORES)?.history(&2)), [(3, Some(20))]);
    assert_codec_error(store.snapshot().table(RESCALED), &["points", "percent"]);
    assert_codec_error(put_all(&store, RESCALED, [(1, 1)]), &["points", "percent"]);
    Ok(())
}

#[test]
fn history_lists_puts_and_deletes_up_to_the_views_version() -> Result<()> {
    let (_dir, store) = new_store();
    play(&store)?;
    let scores = store.snapshot_at(3)?.table(SCORES)?;
    assert_eq!(all(scores.history(&1)), [(3, None), (2, Some(11)), (1, Some(10))]);
    assert_eq!(all(scores.history(&9)), []);
    Ok(())
}

#[test]
fn history_stops_at_a_value_written_under_another_schema() -> Result<()> {
    let (_dir, store) = new_store();
    play(&store)?;
    rescale(&store)?;
    put_all(&store, RESCALED, [(1, 100)])?;

    let mut history = store.snapshot().table(RESCALED)?.history(&1);
    assert_eq!(all(history.by_ref().take(2)), [(6, Some(100)), (5, Some(99))]);
    assert_codec_error(history.next().transpose(), &["points", "percent"]);
    assert!(history.next().is_none());
    Ok(())
}

#[test]
fn rows_written_before_any_record_are_read_as_asked() -> Result<()> {
    let (_dir, store) = new_store();
    put_bytes(&store, "scores", &[1], b"10")?;
    assert_eq!(scores_at(&store, 1)?, [(1, 10)]);
    put_all(&store, SCORES, [(1, 11)])?;
    let scores = store.snapshot().table(SCORES)?;
    assert_eq!(all(scores.history(&1)), [(2, Some(11)), (1, Some(10))]);
    Ok(())
}

#[test]
fn a_new_schema_applies_from_its_version_until_it_is_rolled_back() -> Result<()> {
    let (_dir, store) = new_store();
    let old = put_all(&store, SCORES, [(2, 20)])?;
    let new = rescale(&store)?;
    assert_eq!(all(store.snapshot().table(RESCALED)?.iter()), [(1, 99)]);
    assert_codec_error(scores_at(&store, new), &["percent", "points"]);
    assert_eq!(scores_at(&store, old)?, [(2, 20)]);

    store.rollback(old)?;
    assert_codec_error(put_all(&store, RESCALED, [(1, 1)]), &["points", "percent"]);
    let head = put_all(&store, SCORES, [(3, 30)])?;
    assert_eq!(scores_at(&store, head)?, [(2, 20), (3, 30)]);
    Ok(())
}

#[test]
fn diff_has_rows_that_decode_and_the_record_only_at_first() -> Result<()> {
    let (_dir, store) = new_store();
    play(&store)?;
    let diff = |from, to| -> Result<Vec<_>> {
        store.snapshot_at(from)?.diff(&store.snapshot_at(to)?).collect()
    };

    let first = diff(0, 1)?;
    let keyspaces: Vec<_> = first.iter().map(|change| &*change.keyspace).collect();
    assert_eq!(keyspaces, [".tables", SCORES.name(), SCORES.name()]);

    let value = |bytes: Option<&[u8]>| bytes.map(|bytes| Decimal::decode(bytes).expect("a score"));
    let later = diff(1, 4)?.into_iter().map(|change| {
        let key = u8::decode(&mut &change.key[..]).expect("a key");
        (key, value(change.old.as_deref()), value(change.new.as_deref()))
    });
    assert_eq!(Vec::from_iter(later), [(1, Some(10), Some(12)), (3, None, Some(30))]);
    Ok(())
}

#[test]
fn fork_takes_rows_and_record_and_then_goes_its_own_way() -> Result<()> {
    let (_dir, store) = new_store();
    play(&store)?;
    let fork_dir = tempfile::tempdir().expect("a temporary folder");
    let fork = store.fork(2, &fork_dir)?;
    assert_eq!(scores_at(&fork, fork.head())?, [(1, 11), (2, 20)]);
    assert_codec_error(put_all(&fork, RESCALED, [(1, 1)]), &["points", "percent"]);

    rescale(&fork)?;
    assert_eq!(all(fork.snapshot().table(RESCALED)?.iter()), [(1, 99)]);
    assert_eq!(scores_at(&store, 3)?, [(2, 20), (3, 30)]);
    Ok(())
}
