//! The codec for values that other programs read.

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::codec::Codec;
use crate::error::BoxError;

/// The [`Codec`] that stores a serde type as compact JSON in UTF-8. Needs the feature `json`.
///
/// The command and programs in other languages can read such values. They name their fields, so a
/// type can gain one that is an `Option` or has `#[serde(default)]`, and old values still decode.
///
/// ```
/// use serde::{Deserialize, Serialize};
/// use varvemap::{Batch, Json, Store, Table};
///
/// #[derive(Serialize, Deserialize)]
/// struct User {
///     name: String,
///     email: Option<String>,
/// }
///
/// const USERS: Table<u32, User, Json> = Table::new("users");
///
/// # let dir = tempfile::tempdir()?;
/// # let store = Store::open(&dir)?;
/// let mut batch = Batch::new();
/// batch.table(USERS).put(&7, &User { name: "Al".into(), email: None })?;
/// store.commit(&batch)?;
///
/// let (_, text) = store.snapshot().keyspace("users").first_key_value()?.unwrap();
/// assert_eq!(text, r#"{"name":"Al","email":null}"#);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
///
/// As in any program that links `serde_json`, numbers then also compare with its `Value`, so the
/// `[]` in `assert_eq!(numbers, [])` needs a type.
///
/// # What JSON cannot hold
///
/// Encoding decodes its own output once, so a value that would be unreadable is
/// [`Error::Codec`](crate::Error::Codec) at `put` and is never stored. That goes for a float that is
/// not finite, a map whose keys are not strings or numbers, and nesting 128 deep. The check cannot
/// see a value that reads back as another: `Some(None)`, `Some(())` and `Some(f64::NAN)` are all
/// written as `null`, which is `None`.
#[derive(Clone, Copy, Debug)]
pub struct Json;

impl<V: Serialize + DeserializeOwned> Codec<V> for Json {
    fn name() -> String {
        "Json".into()
    }

    fn encode(value: &V, out: &mut Vec<u8>) -> Result<(), BoxError> {
        let start = out.len();
        serde_json::to_writer(&mut *out, value)?;
        match <Self as Codec<V>>::decode(&out[start..]) {
            Ok(_) => Ok(()),
            Err(cause) => Err(format!("it would not read back: {cause}").into()),
        }
    }

    fn decode(bytes: &[u8]) -> Result<V, BoxError> {
        Ok(serde_json::from_slice(bytes)?)
    }
}
