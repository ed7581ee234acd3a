//! `Bincode` on bad bytes, on large values and on types that it cannot serve.

use std::collections::BTreeMap;
use std::ffi::CString;
use std::fmt;

use serde::de::{DeserializeOwned, SeqAccess, Visitor};
use serde::{Deserialize, Deserializer, Serialize};
use varvemap::{Batch, Bincode, BoxError, Codec, Result, Table};

use crate::{assert_codec_error, new_store, put_all, put_bytes};

/// Stores `bytes` as a value and reads it as a `V`.
fn read<V: Serialize + DeserializeOwned>(bytes: &[u8]) -> Result<Option<V>> {
    let (_dir, store) = new_store();
    put_bytes(&store, "t", &[0], bytes)?;
    store.snapshot().table(Table::<u8, V, Bincode>::new("t"))?.get(&0)
}

fn put<V: Serialize + DeserializeOwned>(value: &V) -> Result<()> {
    let table = Table::<u8, V, Bincode>::new("t");
    Batch::new().table(table).put(&0, value).map(drop)
}

/// The length `len`, and then a few bytes.
fn claim(len: u64) -> Vec<u8> {
    [&[0xfd], &len.to_le_bytes()[..], b"\x01\x01\x01\x01"].concat()
}

#[test]
fn a_false_length_is_refused_without_being_allocated_or_counted_to() {
    for len in [1 << 30, 1 << 60, u64::MAX] {
        let bytes = claim(len);
        assert_codec_error(read::<String>(&bytes), &["ends early"]);
        assert_codec_error(read::<CString>(&bytes), &["ends early"]);
        assert_codec_error(read::<Vec<u64>>(&bytes), &["claims"]);
        assert_codec_error(read::<Vec<()>>(&bytes), &["claims"]);
        assert_codec_error(read::<BTreeMap<(), ()>>(&bytes), &["claims"]);
    }
}

#[test]
fn a_false_length_is_refused_wherever_it_is_nested() {
    #[derive(Debug, Serialize, Deserialize)]
    struct Name(String);

    #[derive(Debug, Serialize, Deserialize)]
    struct Couple((), String);

    #[derive(Debug, Serialize, Deserialize)]
    enum Holder {
        Newtype(Name),
        Tuple((), Couple),
        Struct { text: Option<String> },
        List(Vec<(String,)>),
        MapKey(BTreeMap<String, ()>),
        MapValue(BTreeMap<(), String>),
    }

    let paths: [&[u8]; 6] = [&[0], &[1], &[2, 1], &[3, 1], &[4, 1], &[5, 1]];
    for path in paths {
        let bytes = [path, &claim(1 << 60)].concat();
        assert_codec_error(read::<Holder>(&bytes), &["ends early"]);
    }
}

#[test]
fn a_collection_gets_no_size_hint_beyond_the_input() -> Result<()> {
    #[derive(Debug, PartialEq, Serialize)]
    struct Hint(Option<usize>);

    impl<'de> Visitor<'de> for Hint {
        type Value = Hint;

        fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
            f.write_str("a sequence")
        }

        fn visit_seq<A: SeqAccess<'de>>(self, seq: A) -> Result<Hint, A::Error> {
            Ok(Hint(seq.size_hint()))
        }
    }

    impl<'de> Deserialize<'de> for Hint {
        fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
            from.deserialize_seq(Hint(None))
        }
    }

    assert_eq!(read(&[1])?, Some(Hint(Some(1))));
    assert_eq!(read(&[200])?, Some(Hint(None)));
    Ok(())
}

#[test]
fn empty_items_are_limited_over_the_whole_value() {
    assert!(put(&vec![(); 1 << 20]).is_ok());
    assert_codec_error(put(&vec![vec![(); 1 << 19]; 3]), &["read back", "claims"]);
}

#[test]
fn missing_trailing_and_invalid_bytes_are_refused() {
    assert_codec_error(read::<u32>(b""), &["ends early"]);
    assert_codec_error(read::<Vec<u8>>(b"\x03ab"), &["ends early"]);
    assert_codec_error(read::<u32>(b"\x01\x02"), &["after 1 of 2 bytes"]);
    assert_codec_error(read::<String>(b"\x01\xff"), &["Utf8"]);
    assert_codec_error(read::<Chain>(b"\x02"), &["variant"]);
}

#[derive(Debug, PartialEq, Serialize, Deserialize)]
enum Chain {
    End,
    Link(Box<Chain>),
}

#[test]
fn endless_nesting_is_refused_before_the_stack_runs_out() {
    #[derive(Debug, Serialize, Deserialize)]
    #[serde(transparent)]
    struct Options(Option<Box<Options>>);

    #[derive(Debug, Serialize, Deserialize)]
    #[serde(transparent)]
    struct Lists(Vec<Lists>);

    #[derive(Debug, Serialize, Deserialize)]
    #[serde(transparent)]
    struct Maps(BTreeMap<u8, Maps>);

    #[derive(Debug, Serialize, Deserialize)]
    struct Wrappers(Box<Wrappers>);

    #[derive(Debug, Serialize, Deserialize)]
    struct Tree {
        name: String,
        counts: [u64; 8],
        labels: BTreeMap<u8, String>,
        children: Vec<Tree>,
    }

    let ones = vec![1; 1 << 20];
    assert_codec_error(read::<Chain>(&ones), &["256 deep"]);
    assert_codec_error(read::<Options>(&ones), &["256 deep"]);
    assert_codec_error(read::<Lists>(&ones), &["256 deep"]);
    assert_codec_error(read::<Maps>(&ones), &["256 deep"]);
    assert_codec_error(read::<Wrappers>(&ones), &["256 deep"]);
    assert_codec_error(read::<Tree>(&ones), &["256 deep"]);
}

#[test]
fn the_deepest_value_that_can_be_read_is_the_deepest_that_can_be_put() -> Result<()> {
    let chain = |levels| (1..levels).fold(Chain::End, |rest, _| Chain::Link(rest.into()));
    let bytes = [vec![1; 255], vec![0]].concat();
    assert_eq!(read(&bytes)?, Some(chain(256)));
    put(&chain(256))?;
    assert_codec_error(put(&chain(257)), &["read back", "256 deep"]);
    Ok(())
}

#[test]
fn large_values_round_trip() -> Result<()> {
    type Large = (String, Vec<u8>, Vec<Option<u16>>);
    let table = Table::<u8, Large, Bincode>::new("t");
    let large: Large = ("é".repeat(10 << 20), vec![7; 1_200_000], vec![Some(300); 2_000]);
    let (_dir, store) = new_store();
    put_all(&store, table, [(0, large.clone())])?;
    assert!(store.snapshot().table(table)?.get(&0)? == Some(large));
    Ok(())
}

#[test]
fn attributes_that_bincode_cannot_read_back_are_refused_at_put() {
    #[derive(Serialize, Deserialize)]
    struct Inner {
        n: u8,
    }

    #[derive(Serialize, Deserialize)]
    struct Outer {
        #[serde(flatten)]
        inner: Inner,
    }

    #[derive(Serialize, Deserialize)]
    #[serde(untagged)]
    enum Untagged {
        A(u8),
    }

    #[derive(Serialize, Deserialize)]
    #[serde(tag = "type")]
    enum Tagged {
        A(Inner),
    }

    #[derive(Serialize, Deserialize)]
    #[serde(tag = "type", content = "content")]
    enum Adjacent {
        A(u8),
    }

    #[derive(Serialize, Deserialize)]
    struct Sometimes {
        #[serde(skip_serializing_if = "Option::is_none")]
        n: Option<u8>,
    }

    let unsupported = ["serde feature that bincode lacks"];
    assert_codec_error(put(&Outer { inner: Inner { n: 1 } }), &unsupported);
    assert_codec_error(put(&Untagged::A(1)), &unsupported);
    assert_codec_error(put(&Tagged::A(Inner { n: 1 })), &unsupported);
    assert_codec_error(put(&Adjacent::A(1)), &unsupported);
    assert_codec_error(put(&Sometimes { n: None }), &["read back"]);
}

#[test]
fn a_skipped_field_reads_back_as_its_default() -> Result<(), BoxError> {
    #[derive(Debug, PartialEq, Serialize, Deserialize)]
    struct Cached {
        #[serde(skip)]
        cache: u8,
        n: u8,
    }

    let mut bytes = Vec::new();
    Bincode::encode(&Cached { cache: 9, n: 1 }, &mut bytes)?;
    assert_eq!(read(&bytes)?, Some(Cached { cache: 0, n: 1 }));
    Ok(())
}
