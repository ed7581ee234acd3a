//! Taking a store over for writing.

use std::sync::atomic::AtomicU64;
use std::sync::{Arc, Mutex};

use super::catalog_writer::{CatalogWriter, Urgency};
use super::folder::{FolderContents, create_folders};
use super::generation::{self, Pin};
use super::manifest::Manifest;
use super::names;
use super::published::PublishedCatalog;
use super::reserve::Reserve;
use super::state::Catalog;
use super::store_dir::StoreDir;
use super::tail::{Tail, TailSearch};
use crate::error::{Error, Result};
use crate::fs::{Dir, Mode};
use crate::options::Options;
use crate::table::StoreIdentity;

impl CatalogWriter {
    /// Opens or creates the store in `dir`. Nothing is changed before all of it has been accepted.
    pub fn open(dir: Dir, options: &Options) -> Result<Self> {
        // There the lock is a file, which must not be left among somebody else's.
        if cfg!(not(unix)) && matches!(FolderContents::of(&dir)?, FolderContents::Foreign) {
            return Err(Error::NotAStore { path: dir.path(".") });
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
        let store_dir = Arc::new(StoreDir { dir, io: options.io });
        let mut catalog =
            Catalog::load(Arc::clone(&store_dir), Arc::new(manifest), Pin::default())?;
        catalog.check_head()?;
        let tail = catalog.find_tail(TailSearch::Limit)?;
        catalog.extend(&tail)?;

        let (dir, reserve) = (&store_dir.dir, Reserve::new(options.tuning.reserve_bytes));
        reserve.backing(dir, || {
            create_folders(dir)?;
            generation::restore_name(dir, catalog.manifest.generation)
        })?;
        // The last writer may have died between renaming its manifest and syncing the folder.
        dir.sync(".")?;
        reserve.backing(dir, || make_durable(dir, &tail))?;
        let is_clean = catalog.manifest.next == catalog.manifest.limit;
        let catalog_writer = Self {
            durable: AtomicU64::new(catalog.next_seq().0 - 1),
            published: Arc::new(PublishedCatalog::new(catalog)),
            store_dir,
            tuning: options.tuning.clone(),
            folder_lock: Mutex::new(Some(folder_lock)),
            editing: Mutex::default(),
            syncing: Mutex::default(),
            halted: Default::default(),
            reserve,
            stock: Default::default(),
            sweep: Mutex::default(),
            superseded: Mutex::default(),
        };
        if !is_clean {
            catalog_writer.restart_tail(&tail)?;
        }
        if let Err(error) = catalog_writer.restore_reserve() {
            log::warn!("commits will fail until there is room for the reserve: {error}");
        }
        Ok(catalog_writer)
    }

    /// Moves on past every number that the last writer may have used, so that none comes back.
    fn restart_tail(&self, tail: &Tail) -> Result<()> {
        self.edit(Urgency::MakesRoom, Vec::new(), |catalog| {
            let (path, head) = (self.dir().root().display(), catalog.head.version());
            log::warn!("{path} was not closed; recovered up to version {head}");
            if let Some(Error::Corrupt { path, detail }) = &tail.end {
                log::warn!(
                    "{} and any after it are set aside as no commit: {detail}",
                    path.display()
                );
            }
            let manifest = catalog.manifest_mut();
            manifest.next = manifest.limit;
            Ok(true)
        })
        .map(drop)
    }
}

fn create(dir: &Dir) -> Result<Manifest> {
    let manifest =
        Manifest::empty(StoreIdentity { store: dir.random()?, seed: dir.random()? as u64 });
    dir.sync_parents()?;
    manifest.write(dir)?;
    Ok(manifest)
}

/// Nothing may be built on commits that a power cut could still take away.
fn make_durable(dir: &Dir, tail: &Tail) -> Result<()> {
    for meta in tail.commits.iter().filter(|meta| meta.seq() > tail.durable) {
        // After a failed sync Linux keeps pages that look clean and are not on the disk.
        let handle = dir.file(&names::update(meta.seq()), Mode::Write)?;
        handle.copy_to(&handle)?;
        handle.sync()?;
    }
    // Only the last commit can have been renamed into place without its folder being synced.
    tail.commits.last().map_or(Ok(()), |last| dir.sync(&names::update_folder(last.seq())))
}
