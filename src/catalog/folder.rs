//! What a folder holds: a store, the remains of one, somebody else's files, or nothing.

use std::io::ErrorKind;
use std::path::Path;

use super::manifest::Manifest;
use super::names::{self, BASE, FOLDERS, INDEX, MANIFEST, OLD, UNFINISHED, UPDATES};
use crate::error::{Error, Result};
use crate::fs::{Dir, Mode, TEMP_FOLDER, is_temp_name, name_in};
use crate::options::Options;
use crate::pack::address;

#[derive(Debug)]
pub(crate) enum FolderContents {
    /// Nothing, or no more than a cut-off creation leaves.
    Empty,
    Store(Box<Manifest>),
    /// A fork, backup or repair that was cut off, and the name of its marker.
    Unfinished(String),
    Foreign,
}

/// Opens a store's folder, and makes it if the options allow that.
pub(crate) fn open_folder(options: &Options, path: &Path) -> Result<Dir> {
    let create = options.create && !options.read_only;
    match Dir::open(&options.disk, path, create) {
        Err(error)
            if error.is_io(ErrorKind::NotADirectory)
                || !create && error.is_io(ErrorKind::NotFound) =>
        {
            Err(Error::NotAStore { path: path.to_owned() })
        }
        opened => opened,
    }
}

impl FolderContents {
    /// Looks, and changes nothing. A store whose manifest cannot be read is an error.
    pub fn of(dir: &Dir) -> Result<Self> {
        let names = dir.list(".")?;
        match names.iter().find(|name| name.starts_with(UNFINISHED)) {
            Some(marker) => Ok(Self::Unfinished(marker.clone())),
            None => Self::beside_marker(dir, &names),
        }
    }

    /// What the folder holds apart from a marker. `names` is its listing.
    pub fn beside_marker(dir: &Dir, names: &[String]) -> Result<Self> {
        let has_manifest = names.iter().any(|name| name == MANIFEST);
        if !has_manifest && is_unused(dir, names)? {
            return Ok(Self::Empty);
        }
        match Manifest::read(dir, MANIFEST) {
            Ok(manifest) => Ok(Self::Store(Box::new(manifest))),
            Err(error)
                if (error.is_corrupt() || error.is_io(ErrorKind::IsADirectory))
                    && !has_own_files(dir)? =>
            {
                Ok(Self::Foreign)
            }
            Err(error) => Err(error),
        }
    }

    pub fn into_manifest(self, dir: &Dir) -> Result<Manifest> {
        match self {
            Self::Store(manifest) => Ok(*manifest),
            Self::Unfinished(_) => Err(Error::corrupt(
                dir.root(),
                "it is a copy that was cut off, and must be made again",
            )),
            Self::Empty | Self::Foreign => Err(Error::NotAStore { path: dir.path(".") }),
        }
    }
}

fn is_unused(dir: &Dir, names: &[String]) -> Result<bool> {
    for name in names {
        let is_left_over: fn(&str) -> bool = match name.as_str() {
            TEMP_FOLDER => is_temp_name,
            OLD => |name| format!("{OLD}/{name}") == names::generation(1),
            // Made beforehand, as links to another disk.
            UPDATES | INDEX | BASE => is_the_systems,
            _ if is_the_systems(name) || is_temp_name(name) || name.starts_with(UNFINISHED) => {
                continue;
            }
            _ => return Ok(false),
        };
        if !dir.is_folder(name)? || !dir.list(name)?.iter().all(|name| is_left_over(name)) {
            return Ok(false);
        }
    }
    Ok(true)
}

fn is_the_systems(name: &str) -> bool {
    name.starts_with('.') || name == "lost+found"
}

fn has_own_files(dir: &Dir) -> Result<bool> {
    for folder in address::list_folders(dir)? {
        if !address::list(dir, &folder)?.is_empty() {
            return Ok(true);
        }
    }
    Ok(!names::list_generations(dir)?.is_empty()
        || !names::list_merged(dir, INDEX)?.is_empty()
        || !names::list_merged(dir, BASE)?.is_empty())
}

/// Makes the subfolders that are missing, and removes the temporary files of an earlier writer.
pub(crate) fn create_folders(dir: &Dir) -> Result<()> {
    let names = dir.list(".")?;
    for folder in FOLDERS {
        if folder != "." && !names.iter().any(|name| name == folder) {
            dir.create_folder(folder)?;
        }
        let mut left_over = dir.list(folder)?.into_iter().filter(|name| is_temp_name(name));
        left_over.try_for_each(|name| dir.remove(&name_in(folder, &name)))?;
    }
    Ok(())
}

/// From here on the folder does not open, until [`mark_finished`].
pub(crate) fn mark_unfinished(dir: &Dir, source: u128) -> Result<()> {
    // That of an earlier try must stay, or its files would be unmarked for a moment.
    let marker = names::unfinished(source);
    if dir.find(&marker, Mode::Read)?.is_none() {
        dir.create(&marker)?;
    }
    dir.sync(".")
}

pub(crate) fn mark_finished(dir: &Dir, source: u128) -> Result<()> {
    dir.sync_parents()?;
    dir.remove(&names::unfinished(source))?;
    dir.sync(".")
}
