//! The laws of `TableKey`, on random keys. `VARVEMAP_CASES` sets the number of cases for each type.

use std::fmt::Debug;

use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::select;
use proptest::test_runner::{Config, RngSeed, TestRunner};
use varvemap::TableKey;

use crate::encoded;

fn runner() -> TestRunner {
    let cases = std::env::var("VARVEMAP_CASES");
    TestRunner::new(Config {
        cases: cases.map_or(128, |n| n.parse().expect("VARVEMAP_CASES is a number")),
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..Config::default()
    })
}

/// Checks that keys round-trip, sort as `Ord` does and are not prefixes of one another, and that
/// decoding accepts no bytes but a key's own encoding.
fn check_laws<K: TableKey + Ord + Debug>(keys: impl Strategy<Value = K>) {
    let outcome = runner().run(&(vec(keys, 8), vec(byte(), 0..20)), |(keys, noise)| {
        let encodings: Vec<_> = keys.iter().map(encoded).collect();
        for (key, bytes) in keys.iter().zip(&encodings) {
            let followed = [&bytes[..], &noise].concat();
            let mut input = &followed[..];
            let decoded = K::decode(&mut input).ok();
            prop_assert_eq!(decoded.as_ref(), Some(key));
            prop_assert_eq!(input, &noise[..]);
            for cut in 0..bytes.len() {
                prop_assert!(K::decode(&mut &bytes[..cut]).is_err());
            }
            for (other, other_bytes) in keys.iter().zip(&encodings) {
                prop_assert_eq!(bytes.cmp(other_bytes), key.cmp(other));
                prop_assert_eq!(bytes.starts_with(other_bytes), key == other);
            }
        }
        let mut input = &noise[..];
        if let Ok(key) = K::decode(&mut input) {
            prop_assert_eq!(&[&encoded(&key), input].concat(), &noise);
        }
        Ok(())
    });
    if let Err(failure) = outcome {
        panic!("{}: {failure}", K::name());
    }
}

// Small alphabets make keys that share prefixes and are full of the bytes that need escaping.
fn byte() -> impl Strategy<Value = u8> {
    prop_oneof![4 => select(&[0, 1, 0xfe, 0xff]), 1 => any::<u8>()]
}

fn bytes() -> impl Strategy<Value = Vec<u8>> {
    vec(byte(), 0..5)
}

fn text() -> impl Strategy<Value = String> {
    let letter =
        prop_oneof![4 => select(&['\0', '\u{1}', 'a', 'ÿ', char::MAX]), 1 => any::<char>()];
    vec(letter, 0..5).prop_map(String::from_iter)
}

#[test]
fn integer_and_bool_keys_round_trip_in_order_and_prefix_free() {
    macro_rules! check {
        ($($int:ident)*) => {$(
            let edges = vec![$int::MIN, $int::MIN + 1, !0, 0, 1, $int::MAX - 1, $int::MAX];
            let any_size = (any::<$int>(), 0..$int::BITS).prop_map(|(n, shift)| n >> shift);
            check_laws(prop_oneof![select(edges), any::<$int>(), any_size]);
        )*};
    }
    check!(u8 u16 u32 u64 u128 usize i8 i16 i32 i64 i128 isize);
    check_laws(any::<bool>());
}

#[test]
fn string_and_byte_keys_round_trip_in_order_and_prefix_free() {
    check_laws(text());
    check_laws(bytes());
    check_laws(Just([0u8; 0]));
    check_laws([byte(), byte(), byte()]);
    check_laws(any::<[u8; 32]>());
}

#[test]
fn tuple_keys_round_trip_in_order_and_prefix_free() {
    let flag = any::<bool>;
    check_laws((text(),));
    check_laws((bytes(), byte()));
    check_laws((bytes(), bytes(), text()));
    check_laws((flag(), (text(), -2..2i64), [byte(), byte()], bytes()));
    check_laws((flag(), flag(), flag(), flag(), text()));
    check_laws((flag(), flag(), flag(), flag(), flag(), bytes()));
    check_laws((flag(), flag(), flag(), flag(), flag(), flag(), -2..2i8));
    check_laws((flag(), flag(), flag(), flag(), flag(), flag(), flag(), byte()));
}
