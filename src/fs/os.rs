//! The real disk.

use std::io;
use std::path::Path;
use std::sync::Arc;

#[cfg(unix)]
use super::unix as system;
#[cfg(windows)]
use super::windows as system;
use super::{Disk, Folder};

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

    fn random(&self) -> io::Result<u128> {
        let mut bytes = [0; 16];
        getrandom::fill(&mut bytes)?;
        Ok(u128::from_le_bytes(bytes))
    }
}
