//! The names of the files in a store's folder. The store deletes no file with any other name.

use crate::error::Result;
use crate::fs::{Dir, is_id_name};
use crate::table::SeqNo;

pub(crate) const MANIFEST: &str = "MANIFEST";
pub(crate) const RESERVE: &str = "RESERVE";
/// Holds each manifest that may still be in use, under its generation.
pub(crate) const OLD: &str = "old";
pub(crate) const UPDATES: &str = "updates";
pub(crate) const INDEX: &str = "index";
pub(crate) const BASE: &str = "base";
/// Starts the name of the file that marks a fork, backup or repair as unfinished.
pub(crate) const UNFINISHED: &str = "unfinished-copy-";

const FILES_PER_FOLDER: u64 = 1000;

pub(crate) fn update_folder(file: SeqNo) -> String {
    format!("{UPDATES}/{:03}", file.0 / FILES_PER_FOLDER)
}

pub(crate) fn update(file: SeqNo) -> String {
    format!("{UPDATES}/{:03}/{:06}.update", file.0 / FILES_PER_FOLDER, file.0)
}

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

/// The first number of each subfolder of update files, in order.
pub(crate) fn list_update_folders(dir: &Dir) -> Result<Vec<SeqNo>> {
    let parse = |name: &String| {
        let first = SeqNo(name.parse::<u64>().ok()?.checked_mul(FILES_PER_FOLDER)?);
        (update_folder(first) == format!("{UPDATES}/{name}")).then_some(first)
    };
    let mut folders: Vec<SeqNo> = dir.list(UPDATES)?.iter().filter_map(parse).collect();
    folders.sort_unstable();
    Ok(folders)
}

/// The update files, empty ones too, in the subfolder that `member` belongs to.
pub(crate) fn list_updates(dir: &Dir, member: SeqNo) -> Result<Vec<SeqNo>> {
    let folder = update_folder(member);
    let parse = |name: &String| {
        let file = SeqNo(name.strip_suffix(".update")?.parse().ok()?);
        (update(file) == format!("{folder}/{name}")).then_some(file)
    };
    Ok(dir.list(&folder)?.iter().filter_map(parse).collect())
}

/// Whether two update files share a subfolder.
pub(crate) fn same_folder(a: SeqNo, b: SeqNo) -> bool {
    a.0 / FILES_PER_FOLDER == b.0 / FILES_PER_FOLDER
}
