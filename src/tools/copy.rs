//! Forks and backups: a catalog's files and a manifest of their own, in another folder.
//!
//! The manifest comes last and leaves no number open, so no half-copied file is ever followed.

use std::collections::{BTreeSet, HashMap};
use std::io::ErrorKind;
use std::path::Path;

use super::check_pack::PackCheck;
use crate::catalog::{
    Catalog, DataFileRef, FolderContents, Manifest, StoreDir, create_folders, mark_finished,
    mark_unfinished, names,
};
use crate::error::{Error, Result};
use crate::fs::{
    Dir, FileReader, FinishedFile, Io, MappingPriority, Mode, TEMP_FOLDER, TempFile, folder_of,
};
use crate::options::{Options, Retention};
use crate::pack::PackAddress;
use crate::persist::FileCollector;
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
    /// folder, it copies only new files, and those of the earlier copy that are missing
    /// or cut short; other damage to that copy shows only in its [`verify`](Store::verify). Cut off, it leaves the earlier copy whole. It refuses any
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
            writer.sync()?;
            durable = writer.catalog_writer().log().durable();
        }
        catalog.record();
        if let Some(version) = version {
            catalog.roll_back(catalog.commit_with_seq(catalog.seq_of(version)?)?);
        }
        // The copy must never take what this store appends later for commits of its own.
        let growing = catalog.packs.open_pack().map(|pack| pack.record().address);
        catalog.packs.close_last();
        catalog.record();
        let dir = open_target(self.options(), &catalog.store_dir.dir, path)?;
        let copy = Copier { catalog: &catalog, dir, purpose, durable, growing };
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
    /// The pack that the source may still append to.
    growing: Option<PackAddress>,
}

impl Copier<'_> {
    fn run(&self) -> Result<()> {
        let (dir, source) = (&self.dir, self.catalog.manifest.identity.store);
        // Looking first gives the better error for a store that somebody has open.
        self.earlier_backup()?;
        let _lock = dir.lock()?;
        let earlier = self.earlier_backup()?;
        let mut manifest = Manifest::clone(&self.catalog.manifest);
        let mut missing = self.catalog.data_files()?;
        manifest.copy_of = (self.purpose == Purpose::Backup).then_some(source);
        match &earlier {
            Some(earlier) => {
                missing = self.not_in(earlier, missing)?;
                (manifest.identity, manifest.generation) =
                    (earlier.identity, earlier.generation + 1);
                (manifest.next, manifest.next_pack) =
                    (manifest.next.max(earlier.next), manifest.next_pack.max(earlier.next_pack));
            }
            None => {
                mark_unfinished(dir, source)?;
                (manifest.identity.store, manifest.generation) = (dir.random()?, 1);
            }
        }
        manifest.seal();
        create_folders(dir)?;
        self.transfer(&missing)?;
        manifest.write(dir)?;
        if earlier.is_none() {
            mark_finished(dir, source)?;
        }
        FileCollector::collect_all(dir, &manifest)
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

    /// Those of the `wanted` files that an earlier backup lacks, or has in a shorter form.
    fn not_in(&self, earlier: &Manifest, wanted: Vec<DataFileRef>) -> Result<Vec<DataFileRef>> {
        self.check_same_history(earlier)?;
        let packs = earlier.packs.iter().map(|pack| pack.record());
        let listed: HashMap<String, (u64, u64)> = packs
            .map(|record| (record.address.name(), (record.id, record.file_len())))
            .chain(earlier.merged().map(|(name, id)| (name, (id as u64, u64::MAX))))
            .collect();
        let (store_dir, mut missing) =
            (StoreDir { dir: self.dir.clone(), io: Io::Pread }, Vec::new());
        for file in wanted {
            let is_listed = match (listed.get(&file.name), file.first_commit) {
                (Some((id, _)), _) if *id != file.id as u64 => return Err(self.parted()),
                (Some((_, len)), _) => *len >= file.len,
                (None, seq) => seq.is_some_and(|seq| {
                    seq <= earlier.packs.format1_upto().seq && earlier.live.contains(seq.0)
                }),
            };
            let len = || match file.first_commit {
                Some(_) => self.dir.file(&file.name, Mode::Read)?.len(),
                None => store_dir
                    .open(file.name.clone(), file.id, MappingPriority::Keys)
                    .map(|file| file.source.len()),
            };
            match is_listed.then(len) {
                Some(Ok(len)) if len >= file.len => continue,
                Some(Err(error)) if !error.is_corrupt() => return Err(error),
                Some(_) => log::warn!(
                    "copying {} again, as it is missing or damaged",
                    self.dir.path(&file.name).display()
                ),
                None => {}
            }
            missing.push(file);
        }
        Ok(missing)
    }

    /// Two folders that were copied by hand share a store id, but can go on to use one number for
    /// different files. A listed pack has its id in the manifest. Each file of format 1 names its
    /// parent, so the last that both have settles it for those.
    fn check_same_history(&self, earlier: &Manifest) -> Result<()> {
        let theirs = SeqRange { first: SeqNo::EMPTY, last: earlier.packs.format1_upto().seq };
        for seq in self.catalog.commits_in(theirs).rev().filter(|seq| earlier.live.contains(seq.0))
        {
            let name = PackAddress::Format1(seq).name();
            match FileReader::open(&self.dir, name, Io::Pread, MappingPriority::Keys)
                .and_then(DataFile::open)
            {
                Err(error) if error.is_corrupt() => {}
                file if file.as_ref().is_ok_and(|file| {
                    self.catalog.commit_with_seq(seq).is_ok_and(|it| it.id != file.id())
                }) =>
                {
                    return Err(self.parted());
                }
                file => return file.map(drop),
            }
        }
        Ok(())
    }

    fn parted(&self) -> Error {
        refusal(self.dir.root(), "is a backup of a store whose history has parted from this one's")
    }

    fn transfer(&self, files: &[DataFileRef]) -> Result<()> {
        let (catalog, mut folders) = (self.catalog, BTreeSet::new());
        for file in files {
            if folders.insert(folder_of(&file.name)) {
                self.dir.ensure_folder(folder_of(&file.name))?;
            }
            let is_final = file.first_commit.is_none_or(|seq| {
                let record = catalog.packs.find(seq).map(|pack| pack.record());
                record.map_or(seq, |record| record.last) <= self.durable
                    && self.growing != Some(catalog.packs.address_of(seq))
            });
            let link = || self.dir.link(&catalog.store_dir.dir, &file.name, &file.name);
            if !(is_final && self.purpose == Purpose::Fork && link().is_ok()) {
                self.copy_file(file)?;
            }
        }
        folders.iter().try_for_each(|folder| self.dir.sync(folder))
    }

    /// Damage must not reach a backup, whose good files would then be deleted.
    fn copy_file(&self, file: &DataFileRef) -> Result<()> {
        let store_dir = &self.catalog.store_dir;
        match (self.purpose, file.first_commit) {
            (Purpose::Fork, _) => {}
            (_, Some(seq)) => drop(
                PackCheck {
                    catalog: self.catalog,
                    thorough: false,
                    report: &mut |error, _, _| Err(error),
                }
                .file_of(seq)?,
            ),
            (_, None) => {
                store_dir.open(file.name.clone(), file.id, MappingPriority::Keys)?.check()?
            }
        }
        let (temp, handle) = TempFile::create(&self.dir)?;
        store_dir.dir.file(&file.name, Mode::Read)?.copy_range_to(&handle, 0..file.len)?;
        FinishedFile::File(temp, handle).into_synced_file(&self.dir)?.rename(&file.name)
    }
}
