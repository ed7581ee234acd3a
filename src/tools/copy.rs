//! Forks and backups: a catalog's files and a manifest of their own, in another folder.

use std::collections::BTreeSet;
use std::path::Path;

use super::check_pack::check_file;
use super::copy_target::{CopyTarget, refusal};
use crate::catalog::{Catalog, DataFileRef, Manifest, names};
use crate::error::Result;
use crate::fs::{
    Dir, FileReader, FinishedFile, Io, MappingPriority, Mode, TempFile, folder_of, top_folder_of,
};
use crate::options::{Options, Retention};
use crate::pack::PackAddress;
use crate::store::Store;
use crate::table::{DataFile, SeqNo, SeqRange};
use crate::version::Version;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Purpose {
    Fork,
    Backup,
}

impl Store {
    /// Makes an independent, writable store in `dir`, with the history up to `version`.
    ///
    /// It shares this store's files by hard links, or copies them where links fail. `dir` must be
    /// new or empty. The fork is opened with this handle's options, but keeps every version.
    ///
    /// ```
    /// use varvemap::Batch;
    ///
    /// # let dir = tempfile::tempdir()?;
    /// # let store = varvemap::Store::open(dir.path().join("live"))?;
    /// let version = store.commit(Batch::new().put("rate", "2%"))?;
    /// let what_if = store.fork(version, dir.path().join("what-if"))?;
    /// what_if.commit(Batch::new().put("rate", "5%"))?;
    /// assert_eq!(store.get("rate")?.unwrap(), b"2%");
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn fork(&self, version: Version, dir: impl AsRef<Path>) -> Result<Store> {
        self.copy(Some(version), dir.as_ref(), Purpose::Fork)?;
        Options { read_only: false, ..self.options().clone() }.retention(Retention::All).open(dir)
    }

    /// Copies the store to `dir` while it is being written, and returns the head that it copied.
    ///
    /// The copy is an ordinary store, and each file is checked on its way. Run again on the same
    /// folder, it copies only new files, and those of the earlier copy that are missing or cut
    /// short; other damage to that copy shows only in its [`verify`](Store::verify). Cut off, it
    /// leaves the earlier copy whole. It refuses any other store's folder, and a copy that has been
    /// written to.
    ///
    /// ```
    /// # let dir = tempfile::tempdir()?;
    /// # let store = varvemap::Store::open(dir.path().join("live"))?;
    /// store.commit(varvemap::Batch::new().put("alice", "10"))?;
    /// assert_eq!(store.backup(dir.path().join("copy"))?, 1);
    ///
    /// let copy = varvemap::Options::new().read_only(true).open(dir.path().join("copy"))?;
    /// assert_eq!(copy.get("alice")?.unwrap(), b"10");
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn backup(&self, dir: impl AsRef<Path>) -> Result<Version> {
        self.copy(None, dir.as_ref(), Purpose::Backup)
    }

    fn copy(&self, version: Option<Version>, path: &Path, purpose: Purpose) -> Result<Version> {
        self.check_open()?;
        let mut catalog = Catalog::clone(&*self.catalog()?);
        // A link is only as durable as its file, so files that may not be synced are copied.
        let mut durable = SeqNo(catalog.manifest.next.0 - 1);
        if let Ok(writer) = self.writer() {
            writer.sync()?;
            durable = writer.catalog_writer().log().durable();
        }
        catalog.update_manifest();
        if let Some(version) = version {
            catalog.roll_back(catalog.commit_with_seq(catalog.seq_of(version)?)?);
        }
        // The copy must never take what this store appends later for commits of its own.
        let growing = catalog.packs.active_pack().map(|pack| pack.record().address);
        catalog.packs.close_last();
        catalog.update_manifest();
        check_is_outside(&catalog.store_dir.dir, path)?;
        let (source, is_backup) = (catalog.manifest.identity.store, purpose == Purpose::Backup);
        let target = CopyTarget::open(&self.options().disk, path, source, is_backup)?;
        let copy = Copier { catalog: &catalog, target, purpose, durable, growing };
        copy.run().map_err(|error| error.in_copy(path))?;
        Ok(catalog.head.version())
    }
}

fn check_is_outside(source: &Dir, path: &Path) -> Result<()> {
    if source.encloses(&names::FOLDERS[1..], path)? {
        return Err(refusal(path, "lies among the store's own files"));
    }
    Ok(())
}

struct Copier<'a> {
    /// Recorded, and cut back to the version that is wanted.
    catalog: &'a Catalog,
    target: CopyTarget,
    purpose: Purpose,
    durable: SeqNo,
    /// The pack that the source may still append to.
    growing: Option<PackAddress>,
}

impl Copier<'_> {
    fn run(&self) -> Result<()> {
        let (target, files) = (&self.target, self.catalog.data_files()?);
        target.earlier.as_ref().map(|earlier| self.check_same_history(earlier)).transpose()?;
        let held = target.held(&files)?;
        // A file without bytes is damaged or lost, which the attempt to copy it reports.
        let missing = files.into_iter().zip(held).filter(|(file, held)| *held < file.len.max(1));
        target.begin()?;
        self.transfer(&Vec::from_iter(missing.map(|(file, _)| file)))?;
        target.finish(Manifest::clone(&self.catalog.manifest), None)
    }

    /// Two folders that were copied by hand share a store id, but can go on to use one number for
    /// different files. A listed pack has its id in the manifest. Each file of format 1 names its
    /// parent, so the last that both have settles it for those.
    fn check_same_history(&self, earlier: &Manifest) -> Result<()> {
        let theirs = SeqRange { first: SeqNo::EMPTY, last: earlier.packs.format1_upto().seq };
        for seq in self.catalog.commits_in(theirs).rev().filter(|seq| earlier.live.contains(seq.0))
        {
            let name = PackAddress::Format1(seq).name();
            match FileReader::open(&self.target.dir, name, Io::Pread, MappingPriority::Keys)
                .and_then(DataFile::open)
            {
                Err(error) if error.is_corrupt() => {}
                file if file.as_ref().is_ok_and(|file| {
                    self.catalog.commit_with_seq(seq).is_ok_and(|it| it.id != file.id())
                }) =>
                {
                    return Err(self.target.parted());
                }
                file => return file.map(drop),
            }
        }
        Ok(())
    }

    fn transfer(&self, files: &[DataFileRef]) -> Result<()> {
        let (catalog, mut folders) = (self.catalog, BTreeSet::new());
        for file in files {
            if folders.insert(folder_of(&file.name)) {
                self.target.dir.ensure_folder(folder_of(&file.name))?;
            }
            let is_final = file.first_commit.is_none_or(|seq| {
                let record = catalog.packs.find(seq).map(|pack| pack.record());
                record.map_or(seq, |record| record.last) <= self.durable
                    && self.growing != Some(catalog.packs.address_of(seq))
            });
            let link = || self.target.dir.link(&catalog.store_dir.dir, &file.name, &file.name);
            if !(is_final && self.purpose == Purpose::Fork && link().is_ok()) {
                self.copy_file(file)?;
            }
        }
        folders.iter().try_for_each(|folder| self.target.dir.sync(folder))
    }

    /// Damage must not reach a backup, whose good files would then be deleted.
    fn copy_file(&self, file: &DataFileRef) -> Result<()> {
        let store_dir = &self.catalog.store_dir;
        if self.purpose == Purpose::Backup {
            check_file(self.catalog, file)?;
        }
        let (dir, folder) = (&self.target.dir, top_folder_of(&file.name));
        let (temp, handle) = TempFile::create(dir, folder)?;
        store_dir.dir.file(&file.name, Mode::Read)?.copy_range_to(&handle, 0..file.len)?;
        FinishedFile::File(temp, handle).into_synced_file(dir, folder)?.rename(&file.name)
    }
}
