//! Keys as bytes that sort as the keys do.

use crate::error::BoxError;

/// A type that can be the key of a [`Table`](crate::Table), or a field of a tuple that is.
///
/// It is implemented for the integers, `bool`, `String`, `Vec<u8>`, `[u8; N]`, and tuples of one to
/// eight keys. Their names and encodings are part of the file format.
///
/// # Your own key type
///
/// Encodings must sort, as bytes, in the order of the type's `Ord`, and none may be a prefix of
/// another. Encoding each field in turn with its own `TableKey` gives both:
///
/// ```
/// use varvemap::{BoxError, TableKey};
///
/// #[derive(Debug, PartialEq, Eq, PartialOrd, Ord)]
/// struct Date {
///     year: i16,
///     day: u16,
/// }
///
/// impl TableKey for Date {
///     fn name() -> String {
///         "Date".into()
///     }
///
///     fn encode(&self, out: &mut Vec<u8>) {
///         self.year.encode(out);
///         self.day.encode(out);
///     }
///
///     fn decode(input: &mut &[u8]) -> Result<Self, BoxError> {
///         Ok(Date { year: i16::decode(input)?, day: u16::decode(input)? })
///     }
/// }
///
/// let mut bytes = Vec::new();
/// Date { year: 1912, day: 60 }.encode(&mut bytes);
/// assert_eq!(Date::decode(&mut &bytes[..])?, Date { year: 1912, day: 60 });
/// # Ok::<(), BoxError>(())
/// ```
pub trait TableKey: Sized {
    /// The name under which the store records this encoding. Keep it when the type is renamed, and
    /// change it when the encoding changes.
    fn name() -> String;

    /// Appends the key's bytes to `out`.
    fn encode(&self, out: &mut Vec<u8>);

    /// Reads one key from the front of `input`, and leaves in `input` what follows it.
    fn decode(input: &mut &[u8]) -> Result<Self, BoxError>;
}

const ENDS_EARLY: &str = "the key ends early";

impl<const N: usize> TableKey for [u8; N] {
    fn name() -> String {
        format!("[u8; {N}]")
    }

    fn encode(&self, out: &mut Vec<u8>) {
        out.extend_from_slice(self);
    }

    fn decode(input: &mut &[u8]) -> Result<Self, BoxError> {
        let (bytes, rest) = input.split_first_chunk().ok_or(ENDS_EARLY)?;
        *input = rest;
        Ok(*bytes)
    }
}

// XOR with `MIN` flips a signed type's sign bit, which puts negative numbers first, and leaves an
// unsigned type alone.
macro_rules! integer_keys {
    ($($int:ident)*) => {$(
        impl TableKey for $int {
            fn name() -> String {
                stringify!($int).into()
            }

            fn encode(&self, out: &mut Vec<u8>) {
                out.extend_from_slice(&(self ^ Self::MIN).to_be_bytes());
            }

            fn decode(input: &mut &[u8]) -> Result<Self, BoxError> {
                Ok(Self::from_be_bytes(TableKey::decode(input)?) ^ Self::MIN)
            }
        }
    )*};
}
integer_keys!(u8 u16 u32 u64 u128 i8 i16 i32 i64 i128);

// These take 64 bits on every target, so that a store can move between machines.
macro_rules! pointer_sized_keys {
    ($($int:ident as $stored:ident),*) => {$(
        impl TableKey for $int {
            fn name() -> String {
                stringify!($int).into()
            }

            fn encode(&self, out: &mut Vec<u8>) {
                (*self as $stored).encode(out);
            }

            fn decode(input: &mut &[u8]) -> Result<Self, BoxError> {
                Ok($stored::decode(input)?.try_into()?)
            }
        }
    )*};
}
pointer_sized_keys!(usize as u64, isize as i64);

impl TableKey for bool {
    fn name() -> String {
        "bool".into()
    }

    fn encode(&self, out: &mut Vec<u8>) {
        out.push(u8::from(*self));
    }

    fn decode(input: &mut &[u8]) -> Result<Self, BoxError> {
        match u8::decode(input)? {
            0 => Ok(false),
            1 => Ok(true),
            other => Err(format!("{other} is not a bool").into()),
        }
    }
}

/// Ends a byte string. It sorts below anything that could continue one.
const END: [u8; 2] = [0, 0];
/// Stands for a zero inside a byte string.
const ZERO: [u8; 2] = [0, 0xff];

/// Appends the encoding that `Vec<u8>`, `String` and their borrowed forms share.
pub(super) fn encode_bytes(bytes: &[u8], out: &mut Vec<u8>) {
    out.reserve(bytes.len() + END.len());
    for (i, run) in bytes.split(|&byte| byte == 0).enumerate() {
        if i > 0 {
            out.extend_from_slice(&ZERO);
        }
        out.extend_from_slice(run);
    }
    out.extend_from_slice(&END);
}

impl TableKey for Vec<u8> {
    fn name() -> String {
        "Vec<u8>".into()
    }

    fn encode(&self, out: &mut Vec<u8>) {
        encode_bytes(self, out);
    }

    fn decode(input: &mut &[u8]) -> Result<Self, BoxError> {
        let mut bytes = Vec::new();
        loop {
            let zero = input.iter().position(|&byte| byte == 0);
            let (run, rest) = input.split_at(zero.ok_or(ENDS_EARLY)?);
            bytes.extend_from_slice(run);
            *input = rest;
            match TableKey::decode(input)? {
                END => return Ok(bytes),
                ZERO => bytes.push(0),
                [_, other] => return Err(format!("00 {other:02x} is not an escape").into()),
            }
        }
    }
}

impl TableKey for String {
    fn name() -> String {
        "String".into()
    }

    fn encode(&self, out: &mut Vec<u8>) {
        encode_bytes(self.as_bytes(), out);
    }

    fn decode(input: &mut &[u8]) -> Result<Self, BoxError> {
        Ok(String::from_utf8(Vec::decode(input)?)?)
    }
}

fn tuple_name(fields: &[String]) -> String {
    match fields {
        [only] => format!("({only},)"),
        _ => format!("({})", fields.join(", ")),
    }
}

macro_rules! tuple_key {
    ($($field:ident $_form:ident $index:tt)+) => {
        impl<$($field: TableKey),+> TableKey for ($($field,)+) {
            fn name() -> String {
                tuple_name(&[$($field::name()),+])
            }

            fn encode(&self, out: &mut Vec<u8>) {
                $(self.$index.encode(out);)+
            }

            fn decode(input: &mut &[u8]) -> Result<Self, BoxError> {
                Ok(($($field::decode(input)?,)+))
            }
        }
    };
}

/// Calls a macro for each size of tuple that is a key. For each field it passes a name for its
/// type, a name for the type that stands for it in a lookup, and its index.
macro_rules! for_each_tuple {
    ($call:ident) => {
        $call!(A Qa 0);
        $call!(A Qa 0 B Qb 1);
        $call!(A Qa 0 B Qb 1 C Qc 2);
        $call!(A Qa 0 B Qb 1 C Qc 2 D Qd 3);
        $call!(A Qa 0 B Qb 1 C Qc 2 D Qd 3 E Qe 4);
        $call!(A Qa 0 B Qb 1 C Qc 2 D Qd 3 E Qe 4 F Qf 5);
        $call!(A Qa 0 B Qb 1 C Qc 2 D Qd 3 E Qe 4 F Qf 5 G Qg 6);
        $call!(A Qa 0 B Qb 1 C Qc 2 D Qd 3 E Qe 4 F Qf 5 G Qg 6 H Qh 7);
    };
}
pub(super) use for_each_tuple;

for_each_tuple!(tuple_key);
