//! Values as bytes.

use crate::error::BoxError;

/// A way to store values of type `V` in a [`Table`](crate::Table).
///
/// [`Raw`], `Bincode` and `Json` are built in. A codec is a type with no data, so any format can be added:
///
/// ```
/// use std::net::IpAddr;
/// use varvemap::{BoxError, Codec, Table};
///
/// struct Text;
///
/// impl Codec<IpAddr> for Text {
///     fn name() -> String {
///         "Text".into()
///     }
///
///     fn encode(value: &IpAddr, out: &mut Vec<u8>) -> Result<(), BoxError> {
///         out.extend_from_slice(value.to_string().as_bytes());
///         Ok(())
///     }
///
///     fn decode(bytes: &[u8]) -> Result<IpAddr, BoxError> {
///         Ok(str::from_utf8(bytes)?.parse()?)
///     }
/// }
///
/// const HOSTS: Table<String, IpAddr, Text> = Table::new("hosts");
/// ```
pub trait Codec<V> {
    /// The name under which the store records this encoding. Keep it when the codec is renamed, and
    /// change it when the encoding changes.
    fn name() -> String;

    /// Appends the value's bytes to `out`.
    fn encode(value: &V, out: &mut Vec<u8>) -> Result<(), BoxError>;

    /// Reads a value from all of `bytes`, which may be anything.
    fn decode(bytes: &[u8]) -> Result<V, BoxError>;
}

/// The [`Codec`] that stores a `Vec<u8>`, a `[u8; N]` or a `String` as its bytes and nothing more.
///
/// It stores `()` as no bytes, for a table whose keys say it all, such as a secondary index.
#[derive(Clone, Copy, Debug)]
pub struct Raw;

macro_rules! raw_value {
    ([$($generics:tt)*] $value:ty, |$bytes:ident| $decode:expr) => {
        impl<$($generics)*> Codec<$value> for Raw {
            fn name() -> String {
                "Raw".into()
            }

            fn encode(value: &$value, out: &mut Vec<u8>) -> Result<(), BoxError> {
                out.extend_from_slice(value.as_ref());
                Ok(())
            }

            fn decode($bytes: &[u8]) -> Result<$value, BoxError> {
                $decode
            }
        }
    };
}

raw_value!([] Vec<u8>, |bytes| Ok(bytes.to_vec()));
raw_value!([] String, |bytes| Ok(str::from_utf8(bytes)?.to_owned()));
raw_value!([const N: usize] [u8; N], |bytes| {
    let wrong_length = |_| format!("its length is {}, not {N}", bytes.len()).into();
    bytes.try_into().map_err(wrong_length)
});

impl Codec<()> for Raw {
    fn name() -> String {
        "Raw".into()
    }

    fn encode(_: &(), _: &mut Vec<u8>) -> Result<(), BoxError> {
        Ok(())
    }

    fn decode(bytes: &[u8]) -> Result<(), BoxError> {
        <Self as Codec<[u8; 0]>>::decode(bytes).map(drop)
    }
}
