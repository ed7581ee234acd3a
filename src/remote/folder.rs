//! A remote as a read-only folder, so that the store reads it as it reads any other.

use std::collections::BTreeSet;
use std::fmt;
use std::io::{self, ErrorKind};
use std::sync::{Arc, Mutex, Weak};
use std::time::Duration;

use super::blocks::BlockReader;
use super::cache::DiskCache;
use super::local::{self, MANIFEST};
use super::manifest_log::{Head, ManifestLog};
use super::object::Object;
use super::state::{FileRef, INLINE, StoredFile};
use crate::error::{Error, Result};
use crate::fs::{Dir, File, FileId, Folder, Lock, Mapping, Mode};
use crate::sync::lock;

/// Each look at the remote is a request that costs money.
const POLL: Duration = Duration::from_millis(250);
/// How often a read follows its bytes to other segments. Each time takes a merge and a sweep.
const RELOCATIONS: usize = 8;

pub(super) struct RemoteFolder {
    reader: Arc<Reader>,
    states: Mutex<States>,
    cache_dir: Dir,
}

struct States {
    current: Arc<Shown>,
    /// The earlier ones, oldest first. A catalog keeps its own alive by its lock on the manifest.
    earlier: Vec<Weak<Shown>>,
}

/// A state of the remote as the store sees it.
struct Shown {
    head: Arc<Head>,
    generation: u64,
    store_manifest: Vec<u8>,
}

struct Reader {
    log: ManifestLog,
    blocks: BlockReader,
}

#[derive(Debug)]
struct ManifestFile(Arc<Shown>);

struct DataFile {
    reader: Arc<Reader>,
    head: Arc<Head>,
    file: FileRef,
}

impl RemoteFolder {
    pub fn new(
        log: ManifestLog,
        head: Arc<Head>,
        cache_dir: Dir,
        cache_bytes: u64,
    ) -> Result<Self> {
        let cache = DiskCache::open(&cache_dir, cache_bytes).unwrap_or_else(|error| {
            log::warn!("reading with no cache on disk: {error}");
            None
        });
        let states =
            States { current: Shown::new(&log, head, 1, &cache_dir)?, earlier: Vec::new() };
        let blocks = BlockReader::new(Arc::clone(&log.service), cache);
        Ok(Self { reader: Arc::new(Reader { log, blocks }), states: Mutex::new(states), cache_dir })
    }

    fn current(&self) -> Arc<Shown> {
        Arc::clone(&lock(&self.states).current)
    }

    /// The states in use, oldest first.
    fn in_use(&self) -> Vec<Arc<Shown>> {
        let states = lock(&self.states);
        states
            .earlier
            .iter()
            .filter_map(Weak::upgrade)
            .chain([Arc::clone(&states.current)])
            .collect()
    }

    fn move_on(&self) -> Result<()> {
        let (log, before) = (&self.reader.log, self.current());
        let head = log.expect_latest()?;
        log.check_follows(&head, before.head.state.remote_id, before.head.number())?;
        if head.manifest.ids != before.head.manifest.ids {
            let shown = Shown::new(log, head, before.generation + 1, &self.cache_dir)?;
            let mut states = lock(&self.states);
            states.earlier.retain(|shown| shown.strong_count() > 0);
            states.earlier.push(Arc::downgrade(&before));
            states.current = shown;
        }
        Ok(())
    }
}

impl Folder for RemoteFolder {
    fn open(&self, name: &str, mode: Mode) -> io::Result<Box<dyn File>> {
        if mode != Mode::Read {
            return read_only();
        }
        if name == MANIFEST {
            return Ok(Box::new(ManifestFile(self.current())));
        }
        let in_use = self.in_use();
        // One store's history gives a name to one file only. It may have grown since.
        let holders = in_use.iter().filter_map(|shown| Some((shown, shown.head.state.file(name)?)));
        if let Some((shown, stored)) = holders.max_by_key(|(_, stored)| stored.file.len) {
            let (reader, head) = (Arc::clone(&self.reader), Arc::clone(&shown.head));
            return Ok(Box::new(DataFile { reader, head, file: stored.file.clone() }));
        }
        let is_named = |shown: &Arc<Shown>| local::generation_name(shown.generation) == name;
        let shown = in_use.into_iter().find(is_named).ok_or(ErrorKind::NotFound)?;
        Ok(Box::new(ManifestFile(shown)))
    }

    fn list(&self, name: &str) -> io::Result<Vec<String>> {
        let shown = self.current();
        let second_name = local::generation_name(shown.generation);
        let files = shown.head.state.files.iter().map(|stored| stored.file.name.as_str());
        let folder = if name == "." { String::new() } else { format!("{name}/") };
        let within =
            files.chain([MANIFEST, &second_name]).filter_map(|it| it.strip_prefix(&folder));
        let names: BTreeSet<&str> = within.filter_map(|rest| rest.split('/').next()).collect();
        if names.is_empty() {
            return Err(ErrorKind::NotFound.into());
        }
        Ok(names.into_iter().map(str::to_owned).collect())
    }

    /// Only a writer keeps a subfolder open.
    fn subfolder(&self, _: &str) -> io::Result<Arc<dyn Folder>> {
        read_only()
    }

    /// No folder of this machine is one of these.
    fn id(&self, _: &str) -> io::Result<FileId> {
        Err(ErrorKind::NotFound.into())
    }

    fn refresh(&self) -> io::Result<()> {
        self.move_on().map_err(Error::through_io)
    }

    fn poll_period(&self) -> Duration {
        POLL
    }

    fn remove(&self, _: &str) -> io::Result<()> {
        read_only()
    }

    fn rename(&self, _: &str, _: &str) -> io::Result<()> {
        read_only()
    }

    fn link(&self, _: &str, _: &dyn Folder, _: &str) -> io::Result<()> {
        Err(ErrorKind::CrossesDevices.into())
    }

    fn create_folder(&self, _: &str) -> io::Result<()> {
        read_only()
    }

    fn remove_folder(&self, _: &str) -> io::Result<()> {
        read_only()
    }

    fn sync(&self, _: &str) -> io::Result<()> {
        Ok(())
    }

    fn try_lock(&self) -> io::Result<Option<Lock>> {
        read_only()
    }

    fn free_bytes(&self, _: &str) -> io::Result<u64> {
        Ok(0)
    }
}

impl Shown {
    fn new(log: &ManifestLog, head: Arc<Head>, generation: u64, dir: &Dir) -> Result<Arc<Self>> {
        let store_manifest =
            local::with_generation(&head.state, generation, &log.path_of(&head), dir)?;
        Ok(Arc::new(Self { head, generation, store_manifest }))
    }
}

impl DataFile {
    fn read(&self, buf: &mut [u8], offset: u64) -> Result<()> {
        let (log, end) = (&self.reader.log, offset + buf.len() as u64);
        let mut missing: Option<Object> = None;
        for _ in 0..RELOCATIONS {
            // A merge moves bytes to another segment, so the latest state knows best.
            let latest = if missing.is_some() { log.latest()? } else { log.known() };
            if let Some((latest, object)) = latest.as_ref().zip(missing)
                && latest.needs(object.name)
            {
                return Err(object.missing(&log.service));
            }
            let own = missing.is_none().then_some(&self.head);
            let mut holders = latest.iter().chain(own).filter_map(|head| {
                let stored = head.state.file(&self.file.name)?;
                (stored.file.id == self.file.id && stored.file.len >= end).then_some((head, stored))
            });
            let Some((head, stored)) = holders.next() else { break };
            missing = self.read_from(head, stored, buf, offset)?;
            if missing.is_none() {
                return Ok(());
            }
        }
        let name = missing.map(|object| object.name.path()).unwrap_or_default();
        Err(Error::Expired { path: log.service.path(&name) })
    }

    /// Returns the segment that is missing, if one is.
    fn read_from(
        &self,
        head: &Head,
        stored: &StoredFile,
        buf: &mut [u8],
        offset: u64,
    ) -> Result<Option<Object>> {
        for extent in stored.extents_in(offset..offset + buf.len() as u64) {
            let part = &mut buf[(extent.at - offset) as usize..][..extent.len as usize];
            let Some(segment) = head.state.segment(extent.segment) else {
                debug_assert_eq!(extent.segment, INLINE);
                part.copy_from_slice(&head.manifest.inline[extent.offset as usize..][..part.len()]);
                continue;
            };
            if !self.reader.blocks.read(segment.object, extent.offset, part, head.store_bytes)? {
                return Ok(Some(segment.object));
            }
        }
        Ok(None)
    }
}

/// The methods of a file that can only be read.
macro_rules! read_only_file {
    () => {
        fn write_at(&self, _: &[u8], _: u64) -> io::Result<()> {
            read_only()
        }

        fn truncate(&self, _: u64) -> io::Result<()> {
            read_only()
        }

        fn sync(&self) -> io::Result<()> {
            Ok(())
        }

        fn map(&self) -> io::Result<Mapping> {
            Err(ErrorKind::Unsupported.into())
        }

        fn try_lock(self: Box<Self>, exclusive: bool) -> io::Result<Option<Lock>> {
            Ok((!exclusive).then_some(self as Lock))
        }
    };
}

impl File for DataFile {
    fn len(&self) -> io::Result<u64> {
        Ok(self.file.len)
    }

    fn read_at(&self, buf: &mut [u8], offset: u64) -> io::Result<()> {
        check_range(offset, buf, self.file.len)?;
        self.read(buf, offset).map_err(Error::through_io)
    }

    read_only_file!();
}

impl File for ManifestFile {
    fn len(&self) -> io::Result<u64> {
        Ok(self.0.store_manifest.len() as u64)
    }

    fn read_at(&self, buf: &mut [u8], offset: u64) -> io::Result<()> {
        check_range(offset, buf, self.len()?)?;
        buf.copy_from_slice(&self.0.store_manifest[offset as usize..][..buf.len()]);
        Ok(())
    }

    read_only_file!();
}

fn check_range(offset: u64, buf: &[u8], len: u64) -> io::Result<()> {
    let fits = offset.checked_add(buf.len() as u64).is_some_and(|end| end <= len);
    if fits { Ok(()) } else { Err(ErrorKind::UnexpectedEof.into()) }
}

fn read_only<T>() -> io::Result<T> {
    Err(ErrorKind::ReadOnlyFilesystem.into())
}

impl fmt::Debug for RemoteFolder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("RemoteFolder").field(&self.reader.log.service).finish()
    }
}

impl fmt::Debug for Shown {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Shown").field(&self.head.number()).finish()
    }
}

impl fmt::Debug for DataFile {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.file.fmt(f)
    }
}
