//! The codec for serde types.

use std::marker::PhantomData;

use bincode::config::{self, Configuration};
use bincode::error::{DecodeError, EncodeError};
use serde::Serialize;
use serde::de::DeserializeOwned;

use super::codec::Codec;
use super::guard::{Budget, Guard};
use crate::error::BoxError;

/// Little-endian, with variable-length integers. It has no byte limit, which would be a constant:
/// [`Guard`] holds each value to its own length instead.
const FORMAT: Configuration = config::standard();

/// The [`Codec`] for serde types, in the standard format of bincode 2. Needs the default feature
/// `bincode`.
///
/// The bytes hold no field names and no types. So adding, removing or reordering fields, or
/// reordering an enum's variants, changes what stored values mean: give the table a new
/// [`schema`](crate::Table::schema) when you do. Adding variants at the end is safe.
///
/// # The bincode crate is no longer maintained
///
/// `cargo audit` reports that as RUSTSEC-2025-0141, which names no vulnerability. This crate pins
/// version 2.0.1, because stored values must keep their meaning, and sets the limits below itself.
/// To leave bincode out of a build, turn off the default features and implement [`Codec`].
///
/// # What bincode cannot read back
///
/// - `#[serde(flatten)]`
/// - `#[serde(untagged)]` and `#[serde(tag = "..")]`, with or without `content`
/// - `#[serde(skip_serializing_if = "..")]`
/// - `#[serde(skip_serializing)]` or `#[serde(skip_deserializing)]` alone
/// - `#[serde(skip)]` on an enum variant that is not the last; on a field it is fine
/// - types that ask the format what comes next, such as `serde_json::Value`
///
/// Encoding decodes its own output once, so a value that would be unreadable is
/// [`Error::Codec`](crate::Error::Codec) at `put` and is never stored. That check cannot see a
/// skipped field or variant whose bytes happen to decode as some other value.
///
/// # Limits
///
/// A value can have any size. So that bad bytes cannot exhaust the stack, the memory or the clock:
///
/// - It nests at most 256 deep. Each struct, tuple, enum, collection and `Some` is one level, and
///   the fields of a struct or tuple variant are another.
/// - Its collections together have at most 2<sup>20</sup> more items than it has bytes. Only items
///   that take no bytes, such as `()`, can reach that.
#[derive(Clone, Copy, Debug)]
pub struct Bincode;

impl<V: Serialize + DeserializeOwned> Codec<V> for Bincode {
    fn name() -> String {
        "Bincode".into()
    }

    fn encode(value: &V, out: &mut Vec<u8>) -> Result<(), BoxError> {
        let start = out.len();
        bincode::serde::encode_into_std_write(value, out, FORMAT).map_err(explain_encode)?;
        match <Self as Codec<V>>::decode(&out[start..]) {
            Ok(_) => Ok(()),
            Err(cause) => Err(format!("it would not read back: {cause}").into()),
        }
    }

    fn decode(bytes: &[u8]) -> Result<V, BoxError> {
        let budget = Budget::for_input(bytes);
        let seed = Guard::new(PhantomData::<V>, &budget);
        let (value, used) =
            bincode::serde::seed_decode_from_slice(seed, bytes, FORMAT).map_err(explain_decode)?;
        if used < bytes.len() {
            return Err(format!("the value ends after {used} of {} bytes", bytes.len()).into());
        }
        Ok(value)
    }
}

const UNSUPPORTED: &str = "the type uses a serde feature that bincode lacks (see `Bincode`'s docs)";

// bincode displays its errors in their `Debug` form, so the common ones get words here.
fn explain_encode(error: EncodeError) -> BoxError {
    match error {
        EncodeError::OtherString(message) => message.into(),
        EncodeError::Serde(_) => UNSUPPORTED.into(),
        other => other.to_string().into(),
    }
}

fn explain_decode(error: DecodeError) -> BoxError {
    match error {
        DecodeError::OtherString(message) => message.into(),
        DecodeError::Serde(_) => UNSUPPORTED.into(),
        DecodeError::UnexpectedEnd { .. } => "the value ends early".into(),
        other => other.to_string().into(),
    }
}
