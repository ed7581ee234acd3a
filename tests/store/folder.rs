//! A folder as another program sees it.

use std::collections::BTreeMap;
use std::fs::{self, Metadata};
use std::path::{Path, PathBuf};
use std::time::SystemTime;

/// Every file and folder below `dir`. One that goes away meanwhile is left out.
pub fn entries(dir: &Path) -> BTreeMap<PathBuf, Metadata> {
    let mut found = BTreeMap::new();
    for entry in fs::read_dir(dir).into_iter().flatten().flatten() {
        let Ok(metadata) = entry.metadata() else { continue };
        if metadata.is_dir() {
            found.append(&mut entries(&entry.path()));
        }
        found.insert(entry.path(), metadata);
    }
    found
}

/// The files below `dir`, with their sizes.
pub fn files(dir: &Path) -> BTreeMap<PathBuf, u64> {
    let files = entries(dir).into_iter().filter(|(_, metadata)| metadata.is_file());
    files.map(|(path, metadata)| (path, metadata.len())).collect()
}

/// The size of all files but the reserve, which is the same for any store.
pub fn data_bytes(dir: &Path) -> u64 {
    files(dir).iter().filter(|(path, _)| !path.ends_with("RESERVE")).map(|(_, len)| len).sum()
}

/// Every name below a folder with its modification time and a checksum of its bytes.
#[derive(Debug, PartialEq)]
pub struct Picture(BTreeMap<PathBuf, (SystemTime, Option<u32>)>);

impl Picture {
    pub fn of(dir: &Path) -> Self {
        let mut all = entries(dir);
        all.insert(dir.into(), fs::metadata(dir).unwrap());
        let describe = |(path, metadata): (PathBuf, Metadata)| {
            let checksum = metadata.is_file().then(|| crc32fast::hash(&fs::read(&path).unwrap()));
            (path, (metadata.modified().unwrap(), checksum))
        };
        Self(all.into_iter().map(describe).collect())
    }

    /// As [`Self::of`], after dating all of it back, since a coarse clock could hide a quick change.
    pub fn aged(dir: &Path) -> Self {
        if cfg!(unix) {
            for path in entries(dir).keys().map(PathBuf::as_path).chain([dir]) {
                fs::File::open(path).unwrap().set_modified(SystemTime::UNIX_EPOCH).unwrap();
            }
        }
        Self::of(dir)
    }
}
