//! Files that are not yet under their real names.
//!
//! Each is written in the top folder where it is to stay. That may be a link to another disk, or a
//! mount, and no rename leads from one of those to another.

use super::{Dir, Handle, name_in};
use crate::error::{Error, Result};

/// The folder of the temporary files that never get another name.
pub(crate) const TEMP_FOLDER: &str = "tmp";

/// Whether the store could have given a temporary file this name.
pub(crate) fn is_temp_name(name: &str) -> bool {
    is_id_name(name, ".tmp")
}

/// Whether a name is an id in hex, followed by `ending`.
pub(crate) fn is_id_name(name: &str, ending: &str) -> bool {
    let id = name.strip_suffix(ending).unwrap_or_default();
    id.len() == 32 && id.bytes().all(|byte| matches!(byte, b'0'..=b'9' | b'a'..=b'f'))
}

/// The name of a temporary file, which is removed when this is dropped.
#[derive(Debug)]
pub(crate) struct TempFile {
    dir: Dir,
    name: Option<String>,
}

impl TempFile {
    pub fn create(dir: &Dir, folder: &str) -> Result<(Self, Handle)> {
        let name = name_in(folder, &format!("{:032x}.tmp", dir.random()?));
        let handle = dir.in_folder(&name, || dir.create(&name))?;
        Ok((Self { dir: dir.clone(), name: Some(name) }, handle))
    }

    pub fn name(&self) -> &str {
        self.name.as_deref().unwrap_or_default()
    }

    pub fn path(&self) -> std::path::PathBuf {
        self.dir.path(self.name())
    }

    /// Gives the file its real name.
    pub fn rename(&mut self, to: &str) -> Result<()> {
        self.dir.rename(self.name(), to)?;
        self.name = None;
        Ok(())
    }
}

impl Drop for TempFile {
    fn drop(&mut self) {
        // A forked child leaves the file to its parent.
        if self.dir.check_process().is_ok()
            && let Some(Err(error)) = self.name.as_ref().map(|name| self.dir.remove(name))
        {
            log::warn!("a temporary file stays until the next open: {error}");
        }
    }
}

/// A finished file, not yet synced.
#[derive(Debug)]
pub(crate) enum FinishedFile {
    Memory(Vec<u8>),
    File(TempFile, Handle),
}

impl FinishedFile {
    pub fn len(&self) -> Result<u64> {
        match self {
            Self::Memory(bytes) => Ok(bytes.len() as u64),
            Self::File(_, handle) => handle.len(),
        }
    }

    /// Writes the bytes to a temporary file in `folder` if they are not in one yet.
    pub fn into_file(self, dir: &Dir, folder: &str) -> Result<(TempFile, Handle)> {
        match self {
            Self::File(temp, handle) => Ok((temp, handle)),
            Self::Memory(bytes) => {
                let (temp, handle) = TempFile::create(dir, folder)?;
                handle.write_at(&bytes, 0)?;
                Ok((temp, handle))
            }
        }
    }

    /// A temporary file whose bytes are durable.
    #[track_caller]
    pub fn into_synced_file(self, dir: &Dir, folder: &str) -> Result<TempFile> {
        let (temp, handle) = self.into_file(dir, folder)?;
        handle.sync().map_err(Error::halts_unless_full)?;
        Ok(temp)
    }
}
