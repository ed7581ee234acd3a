//! Bounds the stack, memory and time that bincode spends on bytes that may be anything.
//!
//! Left alone, bincode allocates whatever a string's length claims, loops for as long as a
//! collection's length claims, and recurses as deep as the bytes say. [`Guard`] sits between it and
//! the value's `Deserialize`, and wraps everything that passes from one to the other.

use std::cell::Cell;
use std::fmt;

use serde::de::{
    DeserializeSeed, Deserializer, EnumAccess, Error, MapAccess, SeqAccess, VariantAccess, Visitor,
};

// Stored values may reach these limits, so they can rise but never fall. A level takes about
// 2 KiB of stack in a debug build, more for a wide struct, and a thread has 2 MiB by default.
const MAX_DEPTH: usize = 256;
const MAX_EMPTY_ITEMS: usize = 1 << 20;

/// What one value may still spend.
pub(super) struct Budget {
    input_len: usize,
    levels: Cell<usize>,
    items: Cell<usize>,
}

impl Budget {
    pub(super) fn for_input(input: &[u8]) -> Self {
        // An item that is not empty has a byte that belongs to no item inside it.
        let items = input.len().saturating_add(MAX_EMPTY_ITEMS);
        Self { input_len: input.len(), levels: Cell::new(MAX_DEPTH), items: Cell::new(items) }
    }

    /// Runs `visit` one level deeper.
    fn nest<T, E: Error>(&self, visit: impl FnOnce() -> Result<T, E>) -> Result<T, E> {
        let levels = self.levels.get();
        if levels == 0 {
            return Err(E::custom(format_args!("it nests more than {MAX_DEPTH} deep")));
        }
        self.levels.set(levels - 1);
        let result = visit();
        self.levels.set(levels);
        result
    }

    /// Pays for a collection before any of it is read. bincode's hint is the length it will yield.
    fn claim<E: Error>(&self, hint: Option<usize>) -> Result<(), E> {
        let (items, bytes) = (hint.unwrap_or(0), self.input_len);
        let too_many = || E::custom(format_args!("it claims {items} items in {bytes} bytes"));
        let left = self.items.get().checked_sub(items).ok_or_else(too_many)?;
        self.items.set(left);
        Ok(())
    }

    /// Some collections allocate all that a hint says, so they get none that outruns the input.
    fn plausible(&self, hint: Option<usize>) -> Option<usize> {
        hint.filter(|&items| items <= self.input_len)
    }
}

/// A seed, deserializer, visitor or accessor that is held to a budget.
pub(super) struct Guard<'b, T> {
    inner: T,
    budget: &'b Budget,
}

impl<'b, T> Guard<'b, T> {
    pub(super) fn new(inner: T, budget: &'b Budget) -> Self {
        Self { inner, budget }
    }
}

impl<'de, S: DeserializeSeed<'de>> DeserializeSeed<'de> for Guard<'_, S> {
    type Value = S::Value;

    fn deserialize<D: Deserializer<'de>>(self, from: D) -> Result<S::Value, D::Error> {
        self.inner.deserialize(Guard::new(from, self.budget))
    }
}

/// Forwards methods whose visitor gets nothing that nests or allocates.
macro_rules! leaves {
    ($($method:ident)*) => {$(
        fn $method<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Self::Error> {
            self.inner.$method(visitor)
        }
    )*};
}

/// Forwards methods with their visitor guarded.
macro_rules! guarded {
    ($($method:ident($($arg:ident: $type:ty),*))*) => {$(
        fn $method<V>(self, $($arg: $type,)* visitor: V) -> Result<V::Value, Self::Error>
        where
            V: Visitor<'de>,
        {
            self.inner.$method($($arg,)* Guard::new(visitor, self.budget))
        }
    )*};
}

impl<'de, D: Deserializer<'de>> Deserializer<'de> for Guard<'_, D> {
    type Error = D::Error;

    leaves! {
        deserialize_bool deserialize_char deserialize_f32 deserialize_f64 deserialize_unit
        deserialize_i8 deserialize_i16 deserialize_i32 deserialize_i64 deserialize_i128
        deserialize_u8 deserialize_u16 deserialize_u32 deserialize_u64 deserialize_u128
        deserialize_str deserialize_bytes
    }

    // bincode refuses these.
    leaves! { deserialize_any deserialize_identifier deserialize_ignored_any }

    guarded! {
        deserialize_option()
        deserialize_unit_struct(name: &'static str)
        deserialize_newtype_struct(name: &'static str)
        deserialize_tuple(len: usize)
        deserialize_tuple_struct(name: &'static str, len: usize)
        deserialize_struct(name: &'static str, fields: &'static [&'static str])
        deserialize_enum(name: &'static str, variants: &'static [&'static str])
    }

    fn deserialize_string<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, D::Error> {
        self.inner.deserialize_str(Copied(visitor))
    }

    fn deserialize_byte_buf<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, D::Error> {
        self.inner.deserialize_bytes(Copied(visitor))
    }

    fn deserialize_seq<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, D::Error> {
        self.inner.deserialize_seq(Counted(Guard::new(visitor, self.budget)))
    }

    fn deserialize_map<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, D::Error> {
        self.inner.deserialize_map(Counted(Guard::new(visitor, self.budget)))
    }

    fn is_human_readable(&self) -> bool {
        self.inner.is_human_readable()
    }
}

/// Forwards visits one level deeper, with what they hand over guarded.
macro_rules! nested {
    ($($method:ident($source:ident))*) => {$(
        fn $method<A: $source<'de>>(self, source: A) -> Result<Self::Value, A::Error> {
            self.budget.nest(|| self.inner.$method(Guard::new(source, self.budget)))
        }
    )*};
}

impl<'de, V: Visitor<'de>> Visitor<'de> for Guard<'_, V> {
    type Value = V::Value;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.inner.expecting(f)
    }

    fn visit_none<E: Error>(self) -> Result<V::Value, E> {
        self.inner.visit_none()
    }

    fn visit_unit<E: Error>(self) -> Result<V::Value, E> {
        self.inner.visit_unit()
    }

    nested! {
        visit_some(Deserializer)
        visit_newtype_struct(Deserializer)
        visit_seq(SeqAccess)
        visit_map(MapAccess)
        visit_enum(EnumAccess)
    }
}

/// Visits a collection whose length comes from the input, where a tuple's comes from its type.
struct Counted<'b, V>(Guard<'b, V>);

impl<'de, V: Visitor<'de>> Visitor<'de> for Counted<'_, V> {
    type Value = V::Value;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.expecting(f)
    }

    fn visit_seq<A: SeqAccess<'de>>(self, seq: A) -> Result<V::Value, A::Error> {
        self.0.budget.claim(seq.size_hint())?;
        self.0.visit_seq(seq)
    }

    fn visit_map<A: MapAccess<'de>>(self, map: A) -> Result<V::Value, A::Error> {
        self.0.budget.claim(map.size_hint())?;
        self.0.visit_map(map)
    }
}

/// Makes an owned string from a borrowed one, which bincode has already found inside the input.
struct Copied<V>(V);

impl<'de, V: Visitor<'de>> Visitor<'de> for Copied<V> {
    type Value = V::Value;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.expecting(f)
    }

    fn visit_str<E: Error>(self, text: &str) -> Result<V::Value, E> {
        self.0.visit_string(text.to_owned())
    }

    fn visit_bytes<E: Error>(self, bytes: &[u8]) -> Result<V::Value, E> {
        self.0.visit_byte_buf(bytes.to_vec())
    }
}

impl<'de, A: SeqAccess<'de>> SeqAccess<'de> for Guard<'_, A> {
    type Error = A::Error;

    fn next_element_seed<S: DeserializeSeed<'de>>(
        &mut self,
        seed: S,
    ) -> Result<Option<S::Value>, A::Error> {
        self.inner.next_element_seed(Guard::new(seed, self.budget))
    }

    fn size_hint(&self) -> Option<usize> {
        self.budget.plausible(self.inner.size_hint())
    }
}

impl<'de, A: MapAccess<'de>> MapAccess<'de> for Guard<'_, A> {
    type Error = A::Error;

    fn next_key_seed<S: DeserializeSeed<'de>>(
        &mut self,
        seed: S,
    ) -> Result<Option<S::Value>, A::Error> {
        self.inner.next_key_seed(Guard::new(seed, self.budget))
    }

    fn next_value_seed<S: DeserializeSeed<'de>>(&mut self, seed: S) -> Result<S::Value, A::Error> {
        self.inner.next_value_seed(Guard::new(seed, self.budget))
    }

    fn size_hint(&self) -> Option<usize> {
        self.budget.plausible(self.inner.size_hint())
    }
}

impl<'de, 'b, A: EnumAccess<'de>> EnumAccess<'de> for Guard<'b, A> {
    type Error = A::Error;
    type Variant = Guard<'b, A::Variant>;

    fn variant_seed<S: DeserializeSeed<'de>>(
        self,
        seed: S,
    ) -> Result<(S::Value, Self::Variant), A::Error> {
        let (index, variant) = self.inner.variant_seed(seed)?;
        Ok((index, Guard::new(variant, self.budget)))
    }
}

impl<'de, A: VariantAccess<'de>> VariantAccess<'de> for Guard<'_, A> {
    type Error = A::Error;

    fn unit_variant(self) -> Result<(), A::Error> {
        self.inner.unit_variant()
    }

    fn newtype_variant_seed<S: DeserializeSeed<'de>>(self, seed: S) -> Result<S::Value, A::Error> {
        self.inner.newtype_variant_seed(Guard::new(seed, self.budget))
    }

    guarded! {
        tuple_variant(len: usize)
        struct_variant(fields: &'static [&'static str])
    }
}
