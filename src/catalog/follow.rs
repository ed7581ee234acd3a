//! Reading a store beside its writer, with no write.
//!
//! A reader pins the generation in force and reads the commits after it. If that generation is
//! still in force afterwards, all that the reader found belongs to it. Otherwise it starts over.

use std::sync::Arc;

use super::folder::FolderContents;
use super::generation::{self, Pin};
use super::log_scan::ScanExtent;
use super::manifest::Manifest;
use super::names::MANIFEST;
use super::state::Catalog;
use crate::error::{Error, Result};
use crate::table::StoreDir;

/// After this many tries a reader makes do with a manifest alone, which needs no second look.
const TRIES: u32 = 8;
/// Only somebody else's lock on the manifest makes this many fail.
const MAX_TRIES: u32 = 1000;

impl Catalog {
    pub fn open_read_only(store_dir: StoreDir, memtable_rows: usize) -> Result<Self> {
        FolderContents::of(&store_dir.dir)?.into_manifest(&store_dir.dir)?;
        let catalog = Self::follow(&Arc::new(store_dir), memtable_rows, None)?;
        catalog.check_head()?;
        Ok(catalog)
    }

    /// The store as it is now, if that differs from this catalog.
    pub fn refreshed(&self) -> Result<Option<Self>> {
        let mut catalog = self.clone();
        let tail = catalog.replay_log(ScanExtent::FirstGap);
        if generation::latest(&self.store_dir.dir)? != self.manifest.generation {
            return Self::follow(&self.store_dir, self.memtable_rows, Some(&catalog)).map(Some);
        }
        Ok(tail?.last.map(|_| catalog))
    }

    /// Opens a closed handle's catalog again, if its files are still there.
    pub fn reopened(&self) -> Result<Self> {
        let pin = Pin::default();
        if !pin.lock(&self.store_dir.dir, self.manifest.generation)? {
            return Err(Error::Closed);
        }
        let mut manifest = Manifest::clone(&self.manifest);
        manifest.base.close();
        manifest.packs = manifest.packs.unopened(manifest.base_upto.seq());
        Self::load(Arc::clone(&self.store_dir), manifest, self.memtable_rows, pin, None)
    }

    fn follow(
        store_dir: &Arc<StoreDir>,
        memtable_rows: usize,
        earlier: Option<&Self>,
    ) -> Result<Self> {
        let dir = &store_dir.dir;
        // The writer recorded at least this generation's commits after we were called.
        let called_in = generation::latest(dir)?;
        let extent = if earlier.is_some() { ScanExtent::FirstGap } else { ScanExtent::Everywhere };
        for tries in 0..MAX_TRIES {
            let (manifest, pin) = (Manifest::read(dir, MANIFEST)?, Pin::default());
            let number = manifest.generation;
            if !pin.lock(dir, number)? {
                continue;
            }
            let recorded = Self::load(Arc::clone(store_dir), manifest, memtable_rows, pin, earlier);
            let with_tail = recorded
                .as_ref()
                .ok()
                .cloned()
                .map(|mut catalog| catalog.replay_log(extent).map(|_| catalog));
            if generation::latest(dir)? == number {
                return with_tail.unwrap_or(recorded);
            }
            if tries >= TRIES && number > called_in + 1 && recorded.is_ok() {
                return recorded;
            }
        }
        Err(Error::Locked { path: dir.path(".") })
    }
}
