//! Makes a store for a command that may yet be refused, and takes it away again if it is.

use std::ffi::OsString;
use std::fs;
use std::io;
use std::path::{Path, PathBuf};

use varvemap::{Error, Options, Store};

/// What making a store added to the file system.
pub struct Created {
    /// What the library put in the store's folder.
    entries: Vec<PathBuf>,
    /// That folder and its parents, as far as they are new, innermost first.
    folders: Vec<PathBuf>,
}

pub fn open_or_create(options: Options, dir: &Path) -> varvemap::Result<(Store, Option<Created>)> {
    match options.clone().create(false).open(dir) {
        Err(Error::NotAStore { .. }) => {}
        opened => return opened.map(|store| (store, None)),
    }
    let is_missing = |path: &&Path| {
        !path.as_os_str().is_empty()
            && path.symlink_metadata().is_err_and(|error| error.kind() == io::ErrorKind::NotFound)
    };
    let folders = dir.ancestors().take_while(is_missing).map(PathBuf::from).collect();
    // A new store may share its folder with these alone. All else there is an earlier try's.
    let mut others = names_in(dir);
    others.retain(|name| name.as_encoded_bytes().starts_with(b".") || name == "lost+found");

    let store = options.open(dir)?;
    let own = names_in(dir).into_iter().filter(|name| !others.contains(name));
    Ok((store, Some(Created { entries: own.map(|name| dir.join(name)).collect(), folders })))
}

impl Created {
    /// Closes and removes the store unless it has a version, and returns whether it is gone.
    pub fn remove_if_unused(self, store: &Store) -> bool {
        if store.versions(..).next().is_some() || store.close().is_err() {
            return false;
        }
        let remove = |path: &PathBuf| match path.is_dir() {
            true => fs::remove_dir_all(path),
            false => fs::remove_file(path),
        };
        let is_gone = self.entries.iter().all(|path| remove(path).is_ok() || !path.exists());
        // One that has gained something else meanwhile is rightly left.
        let _ = self.folders.iter().try_for_each(fs::remove_dir);
        is_gone
    }
}

fn names_in(dir: &Path) -> Vec<OsString> {
    fs::read_dir(dir).into_iter().flatten().flatten().map(|entry| entry.file_name()).collect()
}
