//! What the flags of `load` add to the rows, and ask of them.

use varvemap::Version;

use crate::args::Load;
use crate::escape::excerpt;
use crate::input::Row;
use crate::revision::named;

pub struct Given {
    pub version: Option<Version>,
    tag: Option<Vec<u8>>,
    keyspace: Option<String>,
    pub resume: bool,
    pub replace: bool,
    /// Whether the load will discard versions.
    pub discards: bool,
}

impl Given {
    pub fn new(args: &Load) -> Self {
        Self {
            version: args.version,
            tag: args.tag.as_ref().map(|tag| tag.as_encoded_bytes().to_vec()),
            keyspace: args.keyspace.clone(),
            resume: args.resume,
            replace: args.replace,
            discards: args.keep.is_some(),
        }
    }

    /// The flag that allows only one version in the input, if any does.
    pub fn one_version(&self) -> Option<&'static str> {
        let flags = [
            (self.replace, "--replace"),
            (self.version.is_some(), "--version"),
            (self.tag.is_some(), "--tag"),
        ];
        flags.into_iter().find_map(|(is_given, flag)| is_given.then_some(flag))
    }

    /// Fills in what the row leaves out. A flag never overrules a row, nor a row a flag.
    pub fn complete(&self, row: &mut Row, is_first: bool) -> Result<(), String> {
        let clash = |flag: &str, own: String| {
            Err(format!("the file names the {flag} {own} itself, so leave out --{flag}"))
        };
        if let Some(version) = self.version
            && *row.version.get_or_insert(version) != version
        {
            return clash("version", row.version.unwrap_or_default().to_string());
        }
        match (&self.tag, &row.tag) {
            (Some(tag), Some(own)) if tag != own => return clash("tag", named(own)),
            (Some(_), None) if is_first => row.tag.clone_from(&self.tag),
            _ => {}
        }
        match &self.keyspace {
            Some(name) if row.keyspace.is_empty() => row.keyspace.push_str(name),
            Some(name) if row.keyspace != *name => {
                return clash("keyspace", excerpt(&row.keyspace));
            }
            _ => {}
        }
        Ok(())
    }
}
