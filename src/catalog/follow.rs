//! Reading a store beside its writer, with no write.
//!
//! A reader pins the generation in force and walks the tail. If that generation is still in force
//! afterwards, all that the reader found belongs to it. Otherwise it starts over.

use std::sync::Arc;

use super::folder::FolderContents;
use super::generation::{self, Pin};
use super::manifest::Manifest;
use super::names::MANIFEST;
use super::state::Catalog;
use super::store_dir::StoreDir;
use super::tail::TailSearch;
use crate::error::{Error, Result};

/// After this many tries a reader makes do with a manifest alone, which needs no second look.
const TRIES: u32 = 8;
/// Only somebody else's lock on the manifest makes this many fail.
const MAX_TRIES: u32 = 1000;

impl Catalog {
    pub fn open_read_only(store_dir: StoreDir) -> Result<Self> {
        FolderContents::of(&store_dir.dir)?.into_manifest(&store_dir.dir)?;
        let catalog = Self::follow(&Arc::new(store_dir), None)?;
        catalog.check_head()?;
        Ok(catalog)
    }

    /// The store as it is now, if that differs from this catalog.
    pub fn refreshed(&self) -> Result<Option<Self>> {
        let tail = self.find_tail(TailSearch::FirstGap);
        if generation::latest(&self.store_dir.dir)? != self.manifest.generation {
            return Self::follow(&self.store_dir, Some(self)).map(Some);
        }
        let (tail, mut catalog) = (tail?, self.clone());
        catalog.extend(&tail)?;
        Ok((!tail.commits.is_empty()).then_some(catalog))
    }

    /// Opens a closed handle's catalog again, if its files are still there.
    pub fn reopened(&self) -> Result<Self> {
        let pin = Pin::default();
        if !pin.lock(&self.store_dir.dir, self.manifest.generation)? {
            return Err(Error::Closed);
        }
        let mut manifest = Manifest::clone(&self.manifest);
        manifest.base.close();
        Self::load(Arc::clone(&self.store_dir), Arc::new(manifest), pin)
    }

    fn follow(store_dir: &Arc<StoreDir>, earlier: Option<&Self>) -> Result<Self> {
        let dir = &store_dir.dir;
        // The writer recorded at least this generation's commits after we were called.
        let called_in = generation::latest(dir)?;
        for tries in 0..MAX_TRIES {
            let (manifest, pin) = (Manifest::read(dir, MANIFEST)?, Pin::default());
            let number = manifest.generation;
            if !pin.lock(dir, number)? {
                continue;
            }
            let mut catalog = Self::load(Arc::clone(store_dir), Arc::new(manifest), pin);
            if let (Ok(catalog), Some(earlier)) = (&mut catalog, earlier) {
                catalog.share_files(earlier);
            }
            let search = if earlier.is_some() { TailSearch::FirstGap } else { TailSearch::Limit };
            let tail = catalog.as_ref().ok().map(|catalog| catalog.find_tail(search));
            if generation::latest(dir)? == number {
                let mut catalog = catalog?;
                tail.transpose()?.map(|tail| catalog.extend(&tail)).transpose()?;
                return Ok(catalog);
            }
            if tries >= TRIES && number > called_in + 1 && catalog.is_ok() {
                return catalog;
            }
        }
        Err(Error::Locked { path: dir.path(".") })
    }

    /// Keeps using the files that `earlier` has open, with the pages that it has checked.
    fn share_files(&mut self, earlier: &Self) {
        for run in &mut self.runs {
            if let Some(same) = earlier.runs.iter().find(|old| old.record == run.record) {
                *run = Arc::clone(same);
            }
        }
        self.manifest_mut().base.share_files(earlier.base());
    }
}
