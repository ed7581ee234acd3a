//! The names of the files in a store's folder. The store deletes no file with any other name.

use crate::error::Result;
use crate::fs::{Dir, TEMP_FOLDER, is_id_name};
pub(crate) use crate::pack::address::UPDATES;

pub(crate) const MANIFEST: &str = "MANIFEST";
pub(crate) const RESERVE: &str = "RESERVE";
/// Holds numbered empty files, whose inodes are a part of the reserve.
pub(crate) const SPARE_INODES: &str = "RESERVE.inodes";
/// Holds each manifest that may still be in use, under its generation.
pub(crate) const OLD: &str = "old";
pub(crate) const INDEX: &str = "index";
pub(crate) const BASE: &str = "base";
/// The store's folder, and then the subfolders that every store has.
pub(crate) const FOLDERS: [&str; 6] = [".", TEMP_FOLDER, OLD, UPDATES, INDEX, BASE];
/// Starts the name of the file that marks a fork, backup or repair as unfinished.
pub(crate) const UNFINISHED: &str = "unfinished-copy-";

pub(crate) fn index(id: u128) -> String {
    format!("{INDEX}/{id:032x}.{INDEX}")
}

pub(crate) fn base(id: u128) -> String {
    format!("{BASE}/{id:032x}.{BASE}")
}

pub(crate) fn generation(generation: u64) -> String {
    format!("{OLD}/{generation}.manifest")
}

pub(crate) fn unfinished(source: u128) -> String {
    format!("{UNFINISHED}{source:032x}")
}

/// The generations that have a name.
pub(crate) fn list_generations(dir: &Dir) -> Result<Vec<u64>> {
    let parse = |name: &String| {
        let number = name.strip_suffix(".manifest")?.parse().ok()?;
        (generation(number) == format!("{OLD}/{name}")).then_some(number)
    };
    Ok(dir.list(OLD)?.iter().filter_map(parse).collect())
}

/// The paths of the store's own files in the folder [`INDEX`] or [`BASE`].
pub(crate) fn list_merged(dir: &Dir, folder: &str) -> Result<Vec<String>> {
    let ending = format!(".{folder}");
    let own = dir.list(folder)?.into_iter().filter(|name| is_id_name(name, &ending));
    Ok(own.map(|name| format!("{folder}/{name}")).collect())
}
