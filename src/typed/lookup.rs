//! What can stand for a key, or for its leading fields, in a call.
//!
//! "Every key stands for itself" and "a tuple of stand-ins stands for a tuple" overlap, so they
//! cannot both be impls. Instead the rules are impls on [`Pair`], which no other crate can add to.
//! That lets the compiler prove that a [`Borrowed`] form is never the key itself, and so tell
//! tuples apart by their first borrowed field.

use std::marker::PhantomData;

use super::key::{TableKey, encode_bytes, for_each_tuple};

/// A key of type `K`, or a borrowed form of one.
///
/// | For | Pass a reference to |
/// |---|---|
/// | any key `K` | `K` or `&K` |
/// | `String` | `str` or `&str` |
/// | `Vec<u8>` | `[u8]`, `[u8; N]` or a reference to either |
/// | a tuple | a tuple with any of these as its fields, as in `&("alice", 7)`, or a reference to one |
///
/// There is nothing to implement: [`TableKey`] brings this with it.
#[diagnostic::on_unimplemented(message = "`{Self}` cannot stand for a key of type `{K}`")]
pub trait AsKey<K> {
    /// Appends the bytes of the key that this stands for. Not part of the API.
    #[doc(hidden)]
    fn encode_key(&self, out: &mut Vec<u8>);
}

/// The leading fields of a tuple key `K`, each in any form that [`AsKey`] allows.
///
/// For `(String, u32, bool)` these are `"alice"`, `("alice",)`, `("alice", 7)` and
/// `("alice", 7, true)`. There is nothing to implement.
#[diagnostic::on_unimplemented(message = "`{K}` is not a tuple that begins with `{Self}`")]
pub trait KeyPrefix<K> {
    /// Appends the bytes that all keys with these leading fields begin with. Not part of the API.
    #[doc(hidden)]
    fn encode_prefix(&self, out: &mut Vec<u8>);
}

#[diagnostic::do_not_recommend]
impl<Q: ?Sized, K> AsKey<K> for Q
where
    Pair<Q, K>: Whole<Form = Q>,
{
    fn encode_key(&self, out: &mut Vec<u8>) {
        <Pair<Q, K> as Whole>::encode(self, out);
    }
}

#[diagnostic::do_not_recommend]
impl<Q: ?Sized, K> KeyPrefix<K> for Q
where
    Pair<Q, K>: Leading<Form = Q>,
{
    fn encode_prefix(&self, out: &mut Vec<u8>) {
        <Pair<Q, K> as Leading>::encode(self, out);
    }
}

pub(super) fn key_bytes<K>(key: &(impl AsKey<K> + ?Sized)) -> Vec<u8> {
    let mut bytes = Vec::new();
    key.encode_key(&mut bytes);
    bytes
}

/// An argument's type `Q` beside a table's key type `K`. In each trait below, `Form` is `Q`.
#[derive(Debug)]
pub struct Pair<Q: ?Sized, K>(PhantomData<K>, PhantomData<Q>);

/// `Q` stands for `K`, and is neither `K` nor a tuple.
pub trait Borrowed {
    type Form: ?Sized;
    fn encode(form: &Self::Form, out: &mut Vec<u8>);
}

/// `Q` stands for `K`.
pub trait Whole {
    type Form: ?Sized;
    fn encode(form: &Self::Form, out: &mut Vec<u8>);
}

/// `Q` stands for the leading fields of `K`.
pub trait Leading {
    type Form: ?Sized;
    fn encode(form: &Self::Form, out: &mut Vec<u8>);
}

/// States one rule: `[generics] Trait: form => key, where [bounds], |form, out| how to encode`.
macro_rules! rule {
    (
        [$($generics:tt)*] $relation:ident: $form:ty => $key:ty,
        $(where [$($bounds:tt)*],)?
        |$value:ident, $out:ident| $encode:expr
    ) => {
        impl<$($generics)*> $relation for Pair<$form, $key> $(where $($bounds)*)? {
            type Form = $form;

            fn encode($value: &Self::Form, $out: &mut Vec<u8>) {
                $encode
            }
        }
    };
}

rule!(['a, K: TableKey] Borrowed: &'a K => K, |key, out| K::encode(key, out));
rule!([] Borrowed: str => String, |text, out| encode_bytes(text.as_bytes(), out));
rule!(['a] Borrowed: &'a str => String, |text, out| encode_bytes(text.as_bytes(), out));
rule!([] Borrowed: [u8] => Vec<u8>, |bytes, out| encode_bytes(bytes, out));
rule!(['a] Borrowed: &'a [u8] => Vec<u8>, |bytes, out| encode_bytes(bytes, out));
rule!([const N: usize] Borrowed: [u8; N] => Vec<u8>, |bytes, out| encode_bytes(bytes, out));
rule!(['a, const N: usize] Borrowed: &'a [u8; N] => Vec<u8>, |data, out| encode_bytes(*data, out));

rule!([K: TableKey] Whole: K => K, |key, out| key.encode(out));
rule!(
    [Q: ?Sized, K] Whole: Q => K,
    where [Pair<Q, K>: Borrowed<Form = Q>],
    |form, out| <Pair<Q, K> as Borrowed>::encode(form, out)
);

/// Two rules for each field of a tuple, given the fields before it in brackets.
macro_rules! field_rules {
    ([$($_before:tt)*]) => {};
    (
        [$($before:ident $before_form:ident $before_index:tt)*]
        $field:ident $form:ident $index:tt
        $($after:ident $after_form:ident $after_index:tt)*
    ) => {
        // This is the first field that is borrowed.
        rule!(
            [$($before: TableKey,)* $field, $form, $($after, $after_form),*]
            Whole: ($($before,)* $form, $($after_form,)*) => ($($before,)* $field, $($after,)*),
            where [
                Pair<$form, $field>: Borrowed<Form = $form>,
                $(Pair<$after_form, $after>: Whole<Form = $after_form>,)*
            ],
            |tuple, out| {
                $(tuple.$before_index.encode(out);)*
                <Pair<$form, $field> as Borrowed>::encode(&tuple.$index, out);
                $(<Pair<$after_form, $after> as Whole>::encode(&tuple.$after_index, out);)*
            }
        );
        // Likewise behind a reference, as in a list of keys.
        rule!(
            ['a, $($before: TableKey,)* $field, $form, $($after, $after_form),*]
            Whole: &'a ($($before,)* $form, $($after_form,)*) => ($($before,)* $field, $($after,)*),
            where [
                Pair<$form, $field>: Borrowed<Form = $form>,
                $(Pair<$after_form, $after>: Whole<Form = $after_form>,)*
            ],
            |tuple, out| {
                <Pair<($($before,)* $form, $($after_form,)*), ($($before,)* $field, $($after,)*)> as Whole>::encode(*tuple, out)
            }
        );
        // This is the last field of a prefix.
        rule!(
            [$($before, $before_form,)* $field, $form, $($after),*]
            Leading: ($($before_form,)* $form,) => ($($before,)* $field, $($after,)*),
            where [
                $(Pair<$before_form, $before>: Whole<Form = $before_form>,)*
                Pair<$form, $field>: Whole<Form = $form>,
            ],
            |tuple, out| {
                $(<Pair<$before_form, $before> as Whole>::encode(&tuple.$before_index, out);)*
                <Pair<$form, $field> as Whole>::encode(&tuple.$index, out);
            }
        );
        field_rules!(
            [$($before $before_form $before_index)* $field $form $index]
            $($after $after_form $after_index)*
        );
    };
}

macro_rules! tuple_rules {
    ($first:ident $form:ident $index:tt $($rest:ident $rest_form:ident $rest_index:tt)*) => {
        field_rules!([] $first $form $index $($rest $rest_form $rest_index)*);
        // The first field is a prefix without a tuple around it, too.
        rule!(
            [$first: TableKey, $($rest),*] Leading: $first => ($first, $($rest,)*),
            |first, out| first.encode(out)
        );
        rule!(
            [$form: ?Sized, $first, $($rest),*] Leading: $form => ($first, $($rest,)*),
            where [Pair<$form, $first>: Borrowed<Form = $form>],
            |first, out| <Pair<$form, $first> as Borrowed>::encode(first, out)
        );
    };
}

for_each_tuple!(tuple_rules);
