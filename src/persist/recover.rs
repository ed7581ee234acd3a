//! Taking a store over for writing.

use std::sync::Arc;

use super::reserve::Reserve;
use crate::catalog::generation::{self, Pin};
use crate::catalog::{Catalog, FolderContents, Manifest, ReplayedLog, ScanExtent, create_folders};
use crate::error::{Error, Result};
use crate::fs::{Dir, Lock, Mode, folder_of};
use crate::options::Options;
use crate::table::{StoreDir, StoreIdentity};

/// Opens or creates the store in `dir`, with the writer's lock. All that the catalog shows is
/// durable. Nothing is changed before all of it has been accepted.
pub(super) fn recover(dir: Dir, options: &Options, reserve: &Reserve) -> Result<(Catalog, Lock)> {
    // On Windows the lock is a file, which must not be left in a folder that gets no store.
    if cfg!(windows) {
        match FolderContents::of(&dir)? {
            FolderContents::Empty if options.create => {}
            FolderContents::Unfinished(_) => {}
            contents => drop(contents.into_manifest(&dir)?),
        }
    }
    let folder_lock = dir.lock()?;
    let contents = match FolderContents::of(&dir)? {
        FolderContents::Unfinished(_) if options.unfinished => {
            FolderContents::beside_marker(&dir, &dir.list(".")?)?
        }
        contents => contents,
    };
    let manifest = match contents {
        FolderContents::Empty if options.create => create(&dir)?,
        contents => contents.into_manifest(&dir)?,
    };
    let store_dir = Arc::new(StoreDir { dir: dir.clone(), io: options.io });
    let mut catalog =
        Catalog::load(store_dir, manifest, options.tuning.memtable_rows, Pin::default(), None)?;
    catalog.check_head()?;
    let tail = catalog.replay_log(ScanExtent::Everywhere)?;
    // Another store may share the last pack, so only the handle that made it appends to it.
    catalog.packs.close_last();
    let start = (catalog.manifest.generation, catalog.head.seq().0);
    catalog.manifest_mut().provenance.begin_epoch(dir.random()?, start);

    reserve.backing(|| {
        create_folders(&dir)?;
        generation::restore_name(&dir, catalog.manifest.generation)
    })?;
    // The last writer may have died between renaming its manifest and syncing the folder.
    dir.sync(".")?;
    reserve.backing(|| make_durable(&dir, &tail))?;
    if catalog.manifest.is_open() {
        log::warn!(
            "{} was not closed; recovered up to version {}",
            dir.root().display(),
            catalog.head.version()
        );
    }
    if let Some(Error::Corrupt { path, detail }) = &tail.end {
        log::warn!(
            "the rest of {} and all after it are set aside as no commit: {detail}",
            path.display()
        );
    }
    Ok((catalog, folder_lock))
}

fn create(dir: &Dir) -> Result<Manifest> {
    let manifest =
        Manifest::empty(StoreIdentity { store: dir.random()?, seed: dir.random()? as u64 });
    dir.sync_parents()?;
    manifest.write(dir)?;
    Ok(manifest)
}

/// Nothing may be built on commits that a power cut could still take away.
fn make_durable(dir: &Dir, tail: &ReplayedLog) -> Result<()> {
    for (address, bytes) in &tail.unsynced {
        // After a failed sync Linux keeps pages that look clean and are not on the disk.
        let handle = dir.file(&address.name(), Mode::Write)?;
        handle.copy_range_to(&handle, bytes.clone())?;
        handle.sync()?;
    }
    // Only the last commit can have been renamed into place without its folder being synced.
    tail.last.map_or(Ok(()), |last| dir.sync(folder_of(&last.name())))
}
