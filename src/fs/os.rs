//! The real disk.

use std::io;
use std::path::{Component, Path, PathBuf};
use std::sync::Arc;

#[cfg(unix)]
use super::unix as system;
#[cfg(windows)]
use super::windows as system;
use super::{Disk, FileId, Folder};

/// The machine's own file systems.
#[derive(Debug)]
pub(crate) struct OsDisk;

impl Disk for OsDisk {
    fn folder(&self, path: &Path) -> io::Result<Arc<dyn Folder>> {
        Ok(Arc::new(system::OsFolder::open(path)?))
    }

    fn create_folders(&self, path: &Path) -> io::Result<()> {
        std::fs::create_dir_all(path)
    }

    fn ancestry(&self, path: &Path) -> io::Result<Vec<FileId>> {
        // Part by part, since the end need not exist yet, and `..` can lead back out of that.
        let mut real = PathBuf::new();
        for part in path.components() {
            if part == Component::ParentDir {
                real.pop();
            } else {
                real.push(part);
                if real.has_root() && real.is_symlink() {
                    real = real.canonicalize().unwrap_or(real);
                }
            }
        }
        let ids = real.ancestors().filter(|folder| folder.exists()).map(system::id);
        ids.collect()
    }

    fn random(&self) -> io::Result<u128> {
        let mut bytes = [0; 16];
        getrandom::fill(&mut bytes)?;
        Ok(u128::from_le_bytes(bytes))
    }
}
