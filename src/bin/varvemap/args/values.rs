//! Parsers of single arguments, each with a plain reason for what it refuses.

use std::num::NonZeroU64;
use std::path::PathBuf;

use clap::builder::{PathBufValueParser, TypedValueParser};
use encoding_rs::Encoding;

/// A store's folder. A URL is never taken for one, or `s3://bucket` would become a folder `s3:`.
pub fn folder() -> impl TypedValueParser<Value = PathBuf> {
    PathBufValueParser::new().try_map(|path| match is_url(path.as_os_str().as_encoded_bytes()) {
        true => Err("this is a URL, and object storage needs a build with the feature `remote`: \
                     install the command again with `--features cli,remote` \
                     (for a folder of this name, put ./ before it)"),
        false => Ok(path),
    })
}

/// Whether the text starts with a scheme and `://`. A single letter is a drive on Windows.
fn is_url(text: &[u8]) -> bool {
    let is_of_scheme = |c: &&u8| c.is_ascii_alphanumeric() || b"+-.".contains(c);
    let (scheme, rest) = text.split_at(text.iter().take_while(is_of_scheme).count());
    scheme.len() > 1 && scheme[0].is_ascii_alphabetic() && rest.starts_with(b"://")
}

pub fn encoding(label: &str) -> Result<&'static Encoding, &'static str> {
    Encoding::for_label_no_replacement(label.as_bytes()).ok_or(
        "unknown encoding; some known ones are utf-8, utf-16le, windows-1252, \
         windows-1251, shift_jis, gbk and euc-kr",
    )
}

pub fn kept_versions(text: &str) -> Result<NonZeroU64, &'static str> {
    let count = text.parse().map_err(|_| "this is not a number of versions")?;
    NonZeroU64::new(count).ok_or(
        "a store always keeps its head, so keep at least 1 version; to keep all, leave out --keep",
    )
}

pub fn field_name(name: &str) -> Result<String, &'static str> {
    if name.trim().is_empty() { Err("a field's name cannot be empty") } else { Ok(name.into()) }
}
