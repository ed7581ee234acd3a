//! Parsers of single arguments, each with a plain reason for what it refuses.

use std::borrow::Cow;
use std::ffi::OsStr;
use std::num::NonZeroU64;
use std::path::{Path, PathBuf};

use clap::builder::{PathBufValueParser, TypedValueParser};
use clap::error::ErrorKind;
use clap::{Arg, Command, Error};
use encoding_rs::Encoding;

pub const NEEDS_FEATURE: &str = "object storage needs a build with the feature `remote`: install \
    the command again with `--features cli,remote`";
const NEEDS_FOLDER: &str = "a local folder is needed here: `pull` makes one from object storage, \
    and `push` sends one there";

/// Takes a URL only if it `allows_url`. A URL is never taken for a folder, or `s3://bucket` would
/// become a folder `s3:`.
#[derive(Clone)]
pub struct PlaceParser {
    allows_url: bool,
}

pub fn folder() -> PlaceParser {
    PlaceParser { allows_url: false }
}

/// The store of a command that only reads.
pub fn folder_or_url() -> PlaceParser {
    PlaceParser { allows_url: cfg!(feature = "remote") }
}

impl TypedValueParser for PlaceParser {
    type Value = PathBuf;

    fn parse_ref(
        &self,
        command: &Command,
        arg: Option<&Arg>,
        value: &OsStr,
    ) -> Result<PathBuf, Error> {
        if self.allows_url || !is_url(value.as_encoded_bytes()) {
            return PathBufValueParser::new().parse_ref(command, arg, value);
        }
        // The usual message would repeat the URL, which may hold a password.
        let name = arg.map(ToString::to_string).unwrap_or_default();
        let why = if cfg!(feature = "remote") { NEEDS_FOLDER } else { NEEDS_FEATURE };
        let message = format!("{name} is a URL, and {why} (for a folder, put ./ before it)\n");
        Err(Error::raw(ErrorKind::ValueValidation, message).with_cmd(command))
    }
}

/// The URL that [`folder_or_url`] has let through, if it is one.
pub fn as_url(place: &Path) -> Option<Cow<'_, str>> {
    is_url(place.as_os_str().as_encoded_bytes()).then(|| place.to_string_lossy())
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
