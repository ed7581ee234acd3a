//! Forks and backups: a catalog's files and a manifest of their own, in another folder.
//!
//! The manifest comes last and leaves no number open, so no half-copied file is ever followed.

use std::collections::BTreeSet;
use std::io::ErrorKind;
use std::path::Path;

use crate::catalog::{
    Catalog, FileCollector, FileSet, FolderContents, Manifest, StoreDir, create_folders,
    mark_finished, mark_unfinished, names,
};
use crate::error::{Error, Result};
use crate::fs::{
    Dir, FileReader, FinishedFile, Io, MappingPriority, Mode, TEMP_FOLDER, TempFile, folder_of,
};
use crate::options::{Options, Retention};
use crate::store::Store;
use crate::table::{DataFile, SeqNo};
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
    /// folder, it copies only new files. Cut off, it leaves the earlier copy whole. It refuses any
    /// other store's folder, and a copy that has been written to.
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
            writer.catalog_writer().sync()?;
            durable = writer.catalog_writer().durable();
        }
        catalog.record();
        if let Some(version) = version {
            catalog.roll_back(catalog.commit_with_seq(catalog.seq_of(version)?)?);
            catalog.record();
        }
        let dir = open_target(self.options(), &catalog.store_dir.dir, path)?;
        let copy = Copier { catalog: &catalog, dir, purpose, durable };
        copy.run().map_err(|error| error.in_copy(path))?;
        Ok(catalog.head.version())
    }
}

fn open_target(options: &Options, source: &Dir, path: &Path) -> Result<Dir> {
    let absolute = std::path::absolute(path).map_err(|error| Error::io(path, error))?;
    let own = [TEMP_FOLDER, names::OLD, names::UPDATES, names::INDEX, names::BASE];
    if own.iter().any(|folder| absolute.starts_with(source.path(folder))) {
        return Err(refusal(path, "lies among the store's own files"));
    }
    match Dir::open(&options.disk, path, true) {
        Err(error) if error.is_io(ErrorKind::NotADirectory) => {
            Err(refusal(path, "is not a folder"))
        }
        opened => opened,
    }
}

fn refusal(path: &Path, why: &str) -> Error {
    Error::invalid(format!("{} {why}; copy into a new or empty folder", path.display()))
}

struct Copier<'a> {
    /// Recorded, and cut back to the version that is wanted.
    catalog: &'a Catalog,
    dir: Dir,
    purpose: Purpose,
    durable: SeqNo,
}

impl Copier<'_> {
    fn run(&self) -> Result<()> {
        let (dir, source) = (&self.dir, self.catalog.manifest.identity.store);
        // Looking first gives the better error for a store that somebody has open.
        self.earlier_backup()?;
        let _lock = dir.lock()?;
        let earlier = self.earlier_backup()?;
        let mut manifest = Manifest::clone(&self.catalog.manifest);
        let mut missing = manifest.files(manifest.next);
        manifest.copy_of = (self.purpose == Purpose::Backup).then_some(source);
        match &earlier {
            Some(earlier) => {
                let present = self.found_of(earlier)?;
                self.check_same_history(&missing, &present)?;
                missing.remove(&present);
                (manifest.identity, manifest.generation) =
                    (earlier.identity, earlier.generation + 1);
                manifest.next = manifest.next.max(earlier.next);
            }
            None => {
                mark_unfinished(dir, source)?;
                (manifest.identity.store, manifest.generation) = (dir.random()?, 1);
            }
        }
        manifest.limit = manifest.next;
        create_folders(dir)?;
        self.transfer(&missing)?;
        manifest.write(dir)?;
        if earlier.is_none() {
            mark_finished(dir, source)?;
        }
        FileCollector::all(dir, &manifest)
    }

    /// The manifest of the backup that this one brings up to date, if the folder may be used at all.
    fn earlier_backup(&self) -> Result<Option<Manifest>> {
        let source = self.catalog.manifest.identity.store;
        let why = match FolderContents::of(&self.dir) {
            Ok(FolderContents::Empty) => return Ok(None),
            Ok(FolderContents::Unfinished(marker)) if marker == names::unfinished(source) => {
                return Ok(None);
            }
            Ok(FolderContents::Store(manifest)) if manifest.identity.store == source => {
                "is this store's own folder"
            }
            Ok(FolderContents::Store(_)) if self.purpose == Purpose::Fork => {
                "already holds a store"
            }
            Ok(FolderContents::Store(manifest)) if manifest.copy_of == Some(source) => {
                return Ok(Some(*manifest));
            }
            Ok(FolderContents::Store(_)) => {
                "holds another store, or a backup that has been written to"
            }
            Ok(FolderContents::Unfinished(_)) => "holds an unfinished copy of another store",
            Ok(FolderContents::Foreign) => "holds other files",
            Err(error) if error.is_corrupt() => "holds a damaged store",
            Err(error) => return Err(error),
        };
        Err(refusal(self.dir.root(), why))
    }

    /// The files of an earlier backup that are still there. Update files are too many to open.
    fn found_of(&self, earlier: &Manifest) -> Result<FileSet> {
        let (store_dir, mut found) =
            (StoreDir { dir: self.dir.clone(), io: Io::Pread }, FileSet::default());
        for (name, id) in earlier.merged() {
            match store_dir.open(name.clone(), id, MappingPriority::Keys) {
                Err(error) if error.is_corrupt() => log::warn!("copying a file again: {error}"),
                opened => opened.map(|_| _ = found.merged.insert(name))?,
            }
        }
        for folder in names::list_update_folders(&self.dir)? {
            found.updates.extend(names::list_updates(&self.dir, folder)?.iter().map(|file| file.0));
        }
        found.updates &= &earlier.live;
        Ok(found)
    }

    /// Two folders that were copied by hand share a store id, but can go on to use one number for
    /// different files. Each file names its parent, so the last number in common settles it.
    fn check_same_history(&self, wanted: &FileSet, present: &FileSet) -> Result<()> {
        let Some(last) = (&wanted.updates & &present.updates).max().map(SeqNo) else {
            return Ok(());
        };
        let theirs = DataFile::open(FileReader::open(
            &self.dir,
            names::update(last),
            Io::Pread,
            MappingPriority::Keys,
        )?)?;
        if theirs.id() != self.catalog.commit_with_seq(last)?.id {
            return Err(refusal(
                self.dir.root(),
                "is a backup of a store whose history has parted from this one's",
            ));
        }
        Ok(())
    }

    fn transfer(&self, files: &FileSet) -> Result<()> {
        let catalog = self.catalog;
        let mut folders = BTreeSet::new();
        let mut transfer = |name: String, may_link: bool, id: &dyn Fn() -> Result<u128>| {
            if folders.insert(folder_of(&name).to_owned()) {
                self.dir.ensure_folder(folder_of(&name))?;
            }
            if may_link
                && self.purpose == Purpose::Fork
                && self.dir.link(&catalog.store_dir.dir, &name, &name).is_ok()
            {
                return Ok(());
            }
            self.copy_file(name, id()?)
        };
        for (name, id) in catalog.manifest.merged().filter(|(name, _)| files.merged.contains(name))
        {
            transfer(name, true, &|| Ok(id))?;
        }
        for file in files.updates.iter().map(SeqNo) {
            transfer(names::update(file), file <= self.durable, &|| {
                Ok(catalog.commit_with_seq(file)?.id)
            })?;
        }
        folders.iter().try_for_each(|folder| self.dir.sync(folder))
    }

    /// Damage must not reach a backup, whose good files would then be deleted.
    fn copy_file(&self, name: String, id: u128) -> Result<()> {
        let store_dir = &self.catalog.store_dir;
        if self.purpose == Purpose::Backup {
            store_dir.open(name.clone(), id, MappingPriority::Keys)?.check()?;
        }
        let (temp, handle) = TempFile::create(&self.dir)?;
        store_dir.dir.file(&name, Mode::Read)?.copy_to(&handle)?;
        FinishedFile::File(temp, handle).into_synced_file(&self.dir)?.rename(&name)
    }
}
