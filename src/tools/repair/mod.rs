//! Salvaging a damaged store into a new one.
//!
//! A [`RepairPlan`] says which files made which versions. Each version is then committed again from
//! whatever passes its checksum. The damaged folder is only read, and the new one is marked as
//! unfinished until the last version is durable.

mod damage;
mod damaged;
mod links;
mod packs;
mod plan;
mod rebuild;
mod rows;
mod stacks;
mod version;

use std::io::ErrorKind;
use std::path::Path;

use super::report::Report;
use crate::catalog::{FolderContents, mark_finished, mark_unfinished, names, open_folder};
use crate::error::{Error, Result};
use crate::fs::Dir;
use crate::options::{Durability, Options};
use crate::store::Store;
use damaged::DamagedStore;
use plan::RepairPlan;
use rebuild::Rebuild;

impl Store {
    /// Saves all that can be read from the store in `damaged` as a new store in `into`, and lists
    /// the damage with what it cost.
    ///
    /// `damaged` is never written to, and must not be open for writing. `into` must be new or
    /// empty, and does not open unless the repair has finished.
    ///
    /// - A key whose value is lost is deleted in that version, so that no older value shows.
    /// - If even the keys that a file changed are lost, their older values can show, also of keys
    ///   that it deleted. The report says so. A version of which nothing is left is skipped.
    /// - Versions keep their ids, tags and times. They keep their fingerprints up to the first one
    ///   that lost something. After a cleanup, `changes` of the oldest counts all that it was built from.
    /// - Without a manifest the newest update file is the head, even if it had been rolled back.
    ///
    /// ```
    /// use varvemap::{Batch, Store};
    ///
    /// # let dir = tempfile::tempdir()?;
    /// # let (damaged, saved) = (dir.path().join("damaged"), dir.path().join("saved"));
    /// Store::open(&damaged)?.commit(Batch::new().put("alice", "10"))?;
    /// std::fs::remove_file(damaged.join("MANIFEST"))?;
    /// assert!(Store::open(&damaged).is_err());
    ///
    /// for problem in Store::repair(&damaged, &saved)?.problems {
    ///     eprintln!("{problem}");
    /// }
    /// assert_eq!(Store::open(&saved)?.get("alice")?.unwrap(), b"10");
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn repair(damaged: impl AsRef<Path>, into: impl AsRef<Path>) -> Result<Report> {
        Options::new().repair(damaged.as_ref(), into.as_ref())
    }
}

impl Options {
    /// As [`Store::repair`], on the disk of these options.
    pub(crate) fn repair(&self, damaged: &Path, into: &Path) -> Result<Report> {
        let dir = open_folder(&self.clone().create(false), damaged)?;
        // A writer would delete files meanwhile, and they would be reported as lost.
        let _lock = dir.lock()?;
        let mut report = Report::default();
        let mut damaged = DamagedStore::open(dir)?;
        let plan = RepairPlan::make(&mut damaged, &mut report)?;

        let (target, marker) = (self.claim(&damaged.dir, into)?, damaged.dir.random()?);
        let options = Options { unfinished: true, ..self.clone().durability(Durability::Deferred) };
        let fill = |report| {
            mark_unfinished(&target, marker)?;
            let store = options.open(into)?;
            let report = Rebuild::new(&damaged, &plan, &store, report).run()?;
            store.close()?;
            mark_finished(&target, marker).map(|()| report)
        };
        fill(report).map_err(|error| error.in_copy(into))
    }

    /// Opens the folder for the new store, which must hold nothing.
    fn claim(&self, damaged: &Dir, into: &Path) -> Result<Dir> {
        let refuse = |why: &str| {
            Err(Error::invalid(format!(
                "{} {why}; repair into a new or empty folder",
                into.display()
            )))
        };
        if damaged.encloses(&names::FOLDERS, into)? {
            return refuse("lies within the damaged store");
        }
        let dir = match Dir::open(&self.disk, into, true) {
            Err(error) if error.is_io(ErrorKind::NotADirectory) => {
                return refuse("is not a folder");
            }
            opened => opened?,
        };
        match FolderContents::of(&dir) {
            Ok(FolderContents::Empty) => Ok(dir),
            Ok(FolderContents::Unfinished(_)) => refuse("holds a copy that was cut off"),
            Err(error) if !error.is_corrupt() => Err(error),
            _ => refuse("is not empty"),
        }
    }
}
