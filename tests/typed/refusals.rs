//! Tables used as what they are not, and rows that do not decode.

use varvemap::{Batch, Codec, Error, Raw, Result, Table, TableKey};

use crate::{Decimal, UserId, all, assert_codec_error, new_store, put_all, put_bytes};

const SCORES: Table<u16, u32, Decimal> = Table::new("scores").schema("v1");

/// Asserts that `other` can neither read nor write `SCORES`, and that each error has `names`.
#[track_caller]
fn assert_refused<K: TableKey, V, C: Codec<V>>(
    other: Table<K, V, C>,
    key: K,
    value: V,
    names: [&str; 2],
) -> Result<()> {
    let (_dir, store) = new_store();
    let head = put_all(&store, SCORES, [(1, 10)])?;
    let parts = ["scores", names[0], names[1]];
    assert_codec_error(store.snapshot().table(other), &parts);

    let mut batches = [Batch::new(), Batch::new(), Batch::new()];
    batches[0].table(other).put(&key, &value)?;
    batches[1].table(other).delete(&key);
    batches[2].table(other).delete_range(..);
    for batch in &mut batches {
        batch.keyspace("bystander").put("k", "v");
        assert_codec_error(store.commit(batch), &parts);
    }
    assert_eq!(store.head(), head);
    assert_eq!(store.snapshot().keyspaces()?, [".tables", "scores"]);
    assert_eq!(all(store.snapshot().table(SCORES)?.iter()), [(1, 10)]);
    Ok(())
}

#[test]
fn another_key_type_is_refused_naming_both() -> Result<()> {
    let other = Table::<UserId, u32, Decimal>::new("scores").schema("v1");
    assert_refused(other, UserId(1), 11, ["u16", "UserId"])
}

#[test]
fn another_codec_is_refused_naming_both() -> Result<()> {
    let other = Table::<u16, String, Raw>::new("scores").schema("v1");
    assert_refused(other, 1, "11".into(), ["Decimal", "Raw"])
}

#[test]
fn another_schema_or_none_is_refused_naming_both() -> Result<()> {
    assert_refused(SCORES.schema("v2"), 1, 11, ["v1", "v2"])?;
    let bare = Table::<u16, u32, Decimal>::new("scores");
    assert_refused(bare, 1, 11, ["v1", r#"used as key="u16" codec="Decimal""#])
}

#[test]
fn one_batch_cannot_use_a_new_table_in_two_ways() -> Result<()> {
    let (_dir, store) = new_store();
    let mut batch = Batch::new();
    batch.table(SCORES).put(&1, &10)?;
    batch.table(SCORES.schema("v2")).put(&2, &20)?;
    assert_codec_error(store.commit(&batch), &["scores", "v1", "v2"]);
    assert_eq!(store.head(), 0);
    Ok(())
}

#[test]
fn a_cleared_batch_forgets_its_tables() -> Result<()> {
    let (_dir, store) = new_store();
    let mut batch = Batch::new();
    batch.table(SCORES).put(&1, &10)?;
    batch.clear();
    batch.table(SCORES.schema("v2")).put(&2, &20)?;
    store.commit(&batch)?;
    assert_eq!(all(store.snapshot().table(SCORES.schema("v2"))?.iter()), [(2, 20)]);
    Ok(())
}

#[test]
fn a_value_that_the_codec_refuses_leaves_no_trace() -> Result<()> {
    let (_dir, store) = new_store();
    let mut batch = Batch::new();
    assert_codec_error(batch.table(SCORES).put(&1, &13), &["scores", "unlucky"]);
    store.commit(&batch)?;
    assert!(store.snapshot().keyspaces()?.is_empty());

    let mut scores = batch.table(SCORES);
    assert!(scores.put(&1, &13).is_err());
    scores.put(&2, &20)?;
    store.commit(&batch)?;
    assert_eq!(all(store.snapshot().table(SCORES)?.iter()), [(2, 20)]);
    Ok(())
}

#[test]
fn a_value_that_does_not_decode_fails_each_read_of_it_and_ends_iteration() -> Result<()> {
    let (_dir, store) = new_store();
    put_all(&store, SCORES, [(1, 10), (2, 20), (3, 30)])?;
    put_bytes(&store, "scores", &[0, 2], b"twenty")?;
    let scores = store.snapshot().table(SCORES)?;
    let parts = ["scores", r"\x00\x02", "Decimal", "invalid digit"];

    assert_codec_error(scores.get(&2), &parts);
    assert!(scores.contains_key(&2)?);
    assert_eq!(scores.get(&3)?, Some(30));

    let mut history = scores.history(&2);
    assert_codec_error(history.next().transpose(), &parts);
    assert!(history.next().is_none());

    let (mut up, mut down) = (scores.iter(), scores.iter().rev());
    assert_codec_error(up.nth(1).transpose(), &parts);
    assert_codec_error(down.nth(1).transpose(), &parts);
    assert!(up.next().is_none() && down.next().is_none());
    Ok(())
}

fn first_row<K: TableKey, V>(key: &[u8], value: &[u8]) -> Result<Option<(K, V)>>
where
    Raw: Codec<V>,
{
    let (_dir, store) = new_store();
    put_bytes(&store, "t", key, value)?;
    let table = store.snapshot().table(Table::<K, V, Raw>::new("t"))?;
    table.iter().next().transpose()
}

#[test]
fn a_key_that_does_not_decode_is_a_codec_error() {
    assert_codec_error(first_row::<u16, String>(b"a", b""), &["u16", "ends early"]);
    assert_codec_error(first_row::<u16, String>(b"abc", b""), &["abc", "follow"]);
    assert_codec_error(first_row::<bool, String>(b"\x02", b""), &["not a bool"]);
    assert_codec_error(first_row::<String, String>(b"a\0\x01", b""), &["escape"]);
    assert_codec_error(first_row::<String, String>(b"\xff\0\0", b""), &["utf-8"]);
}

#[test]
fn an_error_shows_only_the_start_of_a_long_key() {
    let shown = format!("\"{}...\"", "k".repeat(64));
    assert_codec_error(first_row::<u8, String>(&[b'k'; 60_000], b""), &[&shown]);
}

#[test]
fn raw_refuses_bytes_that_do_not_fit_the_type() {
    assert_codec_error(first_row::<u8, [u8; 2]>(b"k", b"abc"), &["3, not 2"]);
    assert_codec_error(first_row::<u8, String>(b"k", b"\xff"), &["utf-8"]);
}

#[test]
fn the_key_limit_counts_encoded_bytes() -> Result<()> {
    let (_dir, store) = new_store();
    let put = |len| {
        let table = Table::<Vec<u8>, u32, Decimal>::new("t");
        put_all(&store, table, [(vec![1; len], 0)])
    };
    put(65_533)?;
    assert!(matches!(put(65_534), Err(Error::TooLarge { .. })));
    Ok(())
}

#[test]
#[should_panic(expected = "cannot be a table")]
fn the_keyspace_of_records_cannot_be_a_table() {
    let _ = Table::<String, String, Raw>::new(".tables");
}
