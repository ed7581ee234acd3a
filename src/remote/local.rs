//! All that this folder knows of the catalog: the store that is pushed, and the copy that is pulled.

use std::cell::RefCell;
use std::collections::HashSet;
use std::io::ErrorKind;
use std::ops::Range;
use std::path::Path;
use std::sync::Arc;

use super::state::{FileRef, Owner, State};
pub(super) use crate::catalog::names::{MANIFEST, generation as generation_name};
use crate::catalog::{Catalog, DataFileRef, Manifest, Provenance};
use crate::error::{Error, Result};
use crate::fs::{Dir, Disk, FileReader, Handle, Mode, folder_of};
use crate::pack::PackAddress;
use crate::persist::FileCollector;
use crate::store::Store;
use crate::table::SeqNo;
use crate::tools::{CopyTarget, check_part};

/// A store's state at one moment. It keeps its files from being deleted.
pub(super) struct Source {
    pub owner: Owner,
    /// Without all that concerns only this folder, so that equal states have equal bytes.
    pub manifest: Vec<u8>,
    /// In the order of their names.
    pub files: Vec<FileRef>,
    catalog: Catalog,
    /// The same files, as the catalog describes them.
    data_files: Vec<DataFileRef>,
    /// Without a writer to ask: the first commit that may not be durable.
    unsynced: Option<SeqNo>,
    /// The indexes of the files that have been checked whole.
    checked: RefCell<HashSet<usize>>,
}

impl Source {
    /// The folder's current state. A read-only handle stays where it is.
    pub fn capture(store: &Store) -> Result<Self> {
        let shown = store.catalog()?;
        let later = if store.own_writer().is_none() { latest(&shown)? } else { None };
        let mut catalog = later.unwrap_or_else(|| Catalog::clone(&shown));
        // If a power cut took back what was pushed, the owner would pass for a stale copy of itself.
        let is_synced = store.writer().is_ok() && store.sync().map(|()| true)?;
        let unsynced = (!is_synced).then_some(catalog.manifest.next);
        catalog.packs.close_last();
        catalog.update_manifest();

        let mut manifest = Manifest::clone(&catalog.manifest);
        let owner = Owner {
            store: manifest.identity.store,
            epoch: manifest.provenance.epoch_of(manifest.generation),
            generation: manifest.generation,
            head_seq: catalog.head.seq().0,
            head: catalog.head.version(),
            head_fingerprint: catalog.head.id,
            oldest_fingerprint: catalog.oldest().id,
        };
        (manifest.generation, manifest.copy_of, manifest.provenance) =
            (1, None, Provenance::default());
        manifest.seal();
        let mut data_files = catalog.data_files()?;
        data_files.sort_unstable_by(|a, b| a.name.cmp(&b.name));
        let file = |it: &DataFileRef| FileRef { name: it.name.clone(), id: it.id, len: it.len };
        let (files, manifest) = (data_files.iter().map(file).collect(), manifest.encode());
        Ok(Self {
            owner,
            manifest,
            files,
            catalog,
            data_files,
            unsynced,
            checked: RefCell::default(),
        })
    }

    pub fn is_sent(&self, state: &State) -> bool {
        state.store_manifest == self.manifest
            && state.files.iter().map(|it| &it.file).eq(&self.files)
    }

    /// The id of the remote that the store was pulled from, and the number of the manifest there.
    pub fn origin(&self) -> Option<(u128, u64)> {
        self.catalog.manifest.provenance.pulled_from
    }

    /// Whether this folder has been in the state that was pushed, given that it has the store's id.
    pub fn descends_from(&self, pushed: &Owner) -> Result<bool> {
        let (catalog, seq) = (&self.catalog, SeqNo(pushed.head_seq));
        let is_kept = catalog.manifest.live.contains(seq.0) || seq == catalog.base_upto().seq();
        if is_kept && catalog.commit_with_seq(seq)?.id != pushed.head_fingerprint {
            return Ok(false);
        }
        let provenance = &catalog.manifest.provenance;
        let passed = provenance.has_passed(pushed.epoch, pushed.progress(), self.owner.progress());
        Ok(passed.unwrap_or(is_kept || seq < catalog.base_upto().seq()))
    }

    /// Checks the files of format 1 that are empty, or shorter than when they were sent. They have
    /// no bytes to send, which would be checked, but their length would cut the remote's copy short.
    pub fn check_lengths(&self, earlier: Option<&State>) -> Result<()> {
        let sent = |file: &DataFileRef| {
            let same = earlier?.file(&file.name).filter(|it| it.file.id == file.id)?;
            Some(same.file.len)
        };
        let is_short = |file: &&DataFileRef| file.len < sent(file).unwrap_or(1);
        let mut short = self.data_files.iter().filter(is_short).filter(|it| it.is_of_format1());
        short.try_for_each(|file| check_part(&self.catalog, file, 0..file.len).map(drop))
    }

    /// A reader can find a manifest whose name is not yet durable.
    pub fn sync_manifest(&self) -> Result<()> {
        self.unsynced.map_or(Ok(()), |_| unless_read_only(self.catalog.store_dir.dir.sync(".")))
    }

    /// Opens the file with this index, once that part of it is known to be sound and durable.
    pub fn open_checked(&self, index: usize, part: Range<u64>) -> Result<Handle> {
        let (catalog, file) = (&self.catalog, &self.data_files[index]);
        if !self.checked.borrow().contains(&index) && check_part(catalog, file, part)? {
            self.checked.borrow_mut().insert(index);
        }
        let (dir, last_of) = (&catalog.store_dir.dir, |first| {
            catalog.packs.find(first).map_or(first, |pack| pack.record().last)
        });
        let handle = dir.file(&file.name, Mode::Read)?;
        if file
            .first_commit
            .map(last_of)
            .zip(self.unsynced)
            .is_some_and(|(last, from)| last >= from)
        {
            unless_read_only(handle.sync().and_then(|()| dir.sync(folder_of(&file.name))))?;
        }
        Ok(handle)
    }
}

fn latest(catalog: &Catalog) -> Result<Option<Catalog>> {
    catalog.store_dir.dir.refresh()?;
    catalog.refreshed()
}

/// Some systems let only a writer sync, and a read-only mount has nothing to sync.
fn unless_read_only(synced: Result<()>) -> Result<()> {
    use ErrorKind::{InvalidInput, PermissionDenied, ReadOnlyFilesystem, Unsupported};
    let kinds = [InvalidInput, PermissionDenied, ReadOnlyFilesystem, Unsupported];
    synced.or_else(
        |error| if kinds.iter().any(|kind| error.is_io(*kind)) { Ok(()) } else { Err(error) },
    )
}

/// The store's manifest in a state, and its files in the state's order. The state must hold those
/// and no others, so no other name is ever written to. Errors name `path`, and `dir` is not touched.
fn parse(state: &State, path: &Path, dir: &Dir) -> Result<(Manifest, Vec<DataFileRef>)> {
    let bytes = FileReader::in_memory(dir, MANIFEST.to_owned(), state.store_manifest.clone());
    let manifest = Manifest::parse(&bytes).map_err(|error| match error {
        Error::UnsupportedFormat { detail, .. } => {
            Error::UnsupportedFormat { path: path.into(), detail }
        }
        Error::Corrupt { detail, .. } => {
            Error::corrupt(path, format!("the store's manifest: {detail}"))
        }
        error => error,
    })?;
    let upto = manifest.packs.format1_upto().seq;
    let format1 = manifest.live.iter().map(SeqNo).take_while(|seq| *seq <= upto);
    let format1 = format1.map(|seq| (PackAddress::Format1(seq).name(), None, Some(seq)));
    let packs = manifest.packs.iter().map(|pack| pack.record());
    let packs = packs.map(|it| (it.address.name(), Some(it.id.into()), Some(it.first)));
    let merged = manifest.merged().map(|(name, id)| (name, Some(id), None));
    let stored = |(name, id, first_commit): (String, Option<u128>, _)| {
        let file = &state.file(&name)?.file;
        let fits = file.len > 0 && id.is_none_or(|id| id == file.id);
        fits.then_some(DataFileRef { name, id: file.id, len: file.len, first_commit })
    };
    let files: Option<Vec<_>> = format1.chain(packs).chain(merged).map(stored).collect();
    let mismatch = || Error::corrupt(path, "its files are not those of the store");
    let mut files = files.ok_or_else(mismatch)?;
    files.sort_unstable_by(|a, b| a.name.cmp(&b.name));
    if !files.iter().map(|it| &it.name).eq(state.files.iter().map(|it| &it.file.name)) {
        return Err(mismatch());
    }
    Ok((manifest, files))
}

/// The store's manifest for a reader in place, which sees a change by its generation.
pub(super) fn with_generation(
    state: &State,
    generation: u64,
    path: &Path,
    dir: &Dir,
) -> Result<Vec<u8>> {
    let mut manifest = Manifest { generation, ..parse(state, path, dir)?.0 };
    manifest.seal();
    Ok(manifest.encode())
}

/// The folder that a pull writes to.
pub(super) struct Target(CopyTarget);

impl Target {
    pub fn open(disk: &Arc<dyn Disk>, path: &Path, remote_id: u128) -> Result<Self> {
        CopyTarget::open(disk, path, remote_id, true).map(Self)
    }

    pub fn dir(&self) -> &Dir {
        &self.0.dir
    }

    /// The number of the manifest that the earlier copy came from.
    pub fn pulled_from(&self) -> Option<u64> {
        Some(self.0.earlier.as_ref()?.provenance.pulled_from?.1)
    }

    /// Readies the folder for the state at `path`. Returns the store's manifest, and how many bytes
    /// of each of the state's files are there already.
    pub fn begin(&self, state: &State, path: &Path) -> Result<(Manifest, Vec<u64>)> {
        let (manifest, files) = parse(state, path, self.dir())?;
        // The new packs would carry this folder's own id, and make its manifest look outdated.
        let is_twin = |earlier: &Manifest| {
            earlier.identity == manifest.identity && earlier.next_pack < manifest.next_pack
        };
        if self.0.earlier.as_ref().is_some_and(is_twin) {
            return Err(Error::invalid(format!(
                "{} was copied by hand from the remote's owner; pull into a new or empty folder",
                self.dir().root().display()
            )));
        }
        let held = self.0.held(&files)?;
        self.0.begin().map(|()| (manifest, held))
    }

    pub fn finish(&self, manifest: Manifest, remote_id: u128, number: u64) -> Result<()> {
        self.0.finish(manifest, Some((remote_id, number)))
    }

    /// In place of [`Self::finish`], for a copy that is up to date. The pull that made it so may
    /// have been cut off before its last sync, and readers may have held files that can go now.
    pub fn settle(&self) -> Result<()> {
        self.dir().sync(".")?;
        self.0.earlier.as_ref().map_or(Ok(()), |it| FileCollector::collect_all(self.dir(), it))
    }
}
