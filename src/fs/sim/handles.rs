//! The store's three traits, on the simulated machine.

use std::any::Any;
use std::io::{self, ErrorKind};
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use super::call::{Fault, Kind};
use super::content::Content;
use super::disk::SimDisk;
use super::image::{Node, parts};
use super::inode::{Inode, ROOT};
use super::machine::Machine;
use crate::fs::{Disk, File, FileId, Folder, Lock, Mapping, Mode};

impl SimDisk {
    fn try_lock(&self, name: &str, inode: Inode, exclusive: bool) -> io::Result<Option<Lock>> {
        let taken =
            self.call(Kind::Lock, name, |machine| Ok(machine.try_lock(inode, exclusive)))?;
        Ok(taken.then(|| Box::new(SimLock { disk: self.clone(), inode }) as Lock))
    }
}

impl Disk for SimDisk {
    fn folder(&self, path: &Path) -> io::Result<Arc<dyn Folder>> {
        let inode = self.call(Kind::Open, &path.to_string_lossy(), |machine| {
            let inode = machine.image.at(path)?;
            machine.image.entries(inode).map(|_| inode)
        })?;
        Ok(Arc::new(SimFolder { disk: self.clone(), inode }))
    }

    fn create_folders(&self, path: &Path) -> io::Result<()> {
        let mut at = ROOT;
        for part in parts(path) {
            let found = self.machine().image.find(at, part);
            let create = |machine: &mut Machine| machine.create_folder(at, part);
            at = found.or_else(|_| self.call(Kind::CreateFolder, part, create))?;
        }
        Ok(())
    }

    fn ancestry(&self, path: &Path) -> io::Result<Vec<FileId>> {
        self.call(Kind::Id, &path.to_string_lossy(), |machine| {
            Ok(path.ancestors().flat_map(|folder| machine.image.at(folder)).map(id).collect())
        })
    }

    fn random(&self) -> io::Result<u128> {
        self.call(Kind::Random, "", |machine| Ok(machine.rng.u128(..)))
    }
}

fn id(inode: Inode) -> FileId {
    FileId { device: 0, number: inode.0 as u64 }
}

#[derive(Debug)]
struct SimFolder {
    disk: SimDisk,
    inode: Inode,
}

impl Folder for SimFolder {
    fn open(&self, name: &str, mode: Mode) -> io::Result<Box<dyn File>> {
        let kind = if mode == Mode::Create { Kind::Create } else { Kind::Open };
        let inode = self.disk.call(kind, name, |machine| {
            if mode == Mode::Create {
                return machine.create(self.inode, name, Node::File(Content::default()));
            }
            let inode = machine.image.find(self.inode, name)?;
            machine.image.content(inode)?;
            if mode == Mode::Write {
                machine.check_writable()?;
            }
            Ok(inode)
        })?;
        self.disk.machine().hold(inode);
        let failures_seen = self.disk.machine().failed_write_backs.len().into();
        Ok(Box::new(SimFile {
            disk: self.disk.clone(),
            inode,
            name: name.to_owned(),
            mode,
            failures_seen,
        }))
    }

    fn subfolder(&self, name: &str) -> io::Result<Arc<dyn Folder>> {
        let inode = self.disk.call(Kind::Open, name, |machine| {
            let inode = machine.image.find(self.inode, name)?;
            machine.image.entries(inode).map(|_| inode)
        })?;
        Ok(Arc::new(Self { disk: self.disk.clone(), inode }))
    }

    fn id(&self, name: &str) -> io::Result<FileId> {
        self.disk.call(Kind::Id, name, |machine| machine.image.find(self.inode, name).map(id))
    }

    fn remove(&self, name: &str) -> io::Result<()> {
        self.disk.call(Kind::Remove, name, |machine| {
            machine.image.content(machine.image.find(self.inode, name)?)?;
            machine.unlink(self.inode, name)
        })
    }

    fn rename(&self, from: &str, to: &str) -> io::Result<()> {
        self.disk.call(Kind::Rename, to, |machine| machine.rename(self.inode, from, to))
    }

    fn link(&self, from: &str, into: &dyn Folder, to: &str) -> io::Result<()> {
        let into: &Self = (into as &dyn Any).downcast_ref().ok_or(ErrorKind::CrossesDevices)?;
        self.disk.call(Kind::Link, to, |machine| {
            let file = machine.image.find(self.inode, from)?;
            if !self.disk.is(&into.disk)
                || (machine.image.mount.links_fail && self.inode != into.inode)
            {
                return Err(ErrorKind::CrossesDevices.into());
            }
            machine.link(file, into.inode, to)
        })
    }

    fn create_folder(&self, name: &str) -> io::Result<()> {
        let create = |machine: &mut Machine| machine.create_folder(self.inode, name).map(drop);
        self.disk.call(Kind::CreateFolder, name, create)
    }

    fn remove_folder(&self, name: &str) -> io::Result<()> {
        self.disk.call(Kind::RemoveFolder, name, |machine| {
            if machine.image.entries(machine.image.find(self.inode, name)?)?.iter().count() > 0 {
                return Err(ErrorKind::DirectoryNotEmpty.into());
            }
            machine.unlink(self.inode, name)
        })
    }

    fn list(&self, name: &str) -> io::Result<Vec<String>> {
        self.disk.call(Kind::List, name, |machine| {
            let entries = machine.image.entries(machine.image.find(self.inode, name)?)?;
            let mut names: Vec<_> = entries.iter().map(|(name, _)| name.to_owned()).collect();
            names.reverse();
            Ok(names)
        })
    }

    fn sync(&self, name: &str) -> io::Result<()> {
        self.disk.call(Kind::SyncFolder, name, |machine| {
            let folder = machine.image.find(self.inode, name)?;
            machine.image.entries_mut(folder).map(|entries| entries.sync())
        })
    }

    fn try_lock(&self) -> io::Result<Option<Lock>> {
        self.disk.try_lock(".", self.inode, true)
    }

    fn free_bytes(&self, name: &str) -> io::Result<u64> {
        self.disk.call(Kind::FreeBytes, name, |machine| Ok(machine.reported_free_bytes()))
    }
}

#[derive(Debug)]
struct SimFile {
    disk: SimDisk,
    inode: Inode,
    name: String,
    mode: Mode,
    /// How many of the failed write-backs lie before its opening or its last sync.
    failures_seen: AtomicUsize,
}

impl SimFile {
    fn read<T>(&self, kind: Kind, read: impl FnOnce(&[u8]) -> io::Result<T>) -> io::Result<T> {
        self.disk.call(kind, &self.name, |machine| read(machine.image.content(self.inode)?.bytes()))
    }

    fn check_mode(&self) -> io::Result<()> {
        if self.mode == Mode::Read { Err(ErrorKind::PermissionDenied.into()) } else { Ok(()) }
    }
}

impl File for SimFile {
    fn len(&self) -> io::Result<u64> {
        self.read(Kind::Len, |bytes| Ok(bytes.len() as u64))
    }

    fn read_at(&self, buf: &mut [u8], offset: u64) -> io::Result<()> {
        self.disk.machine().traffic += buf.len() as u64;
        self.read(Kind::Read, |bytes| {
            let rest = bytes.get(offset as usize..).unwrap_or_default();
            buf.copy_from_slice(rest.get(..buf.len()).ok_or(ErrorKind::UnexpectedEof)?);
            Ok(())
        })
    }

    fn write_at(&self, buf: &[u8], offset: u64) -> io::Result<()> {
        self.check_mode()?;
        self.disk.call_with_fault(Kind::Write, &self.name, |machine, fault| {
            machine.traffic += buf.len() as u64;
            machine.write(self.inode, buf, offset as usize, fault)
        })
    }

    fn truncate(&self, len: u64) -> io::Result<()> {
        self.check_mode()?;
        self.disk.call(Kind::Truncate, &self.name, |machine| {
            machine.check_writable()?;
            machine.image.content_mut(self.inode).map(|content| content.truncate(len as usize))
        })
    }

    fn sync(&self) -> io::Result<()> {
        let sync = |machine: &mut Machine, fault: Option<Fault>| {
            let failed = &machine.failed_write_backs;
            let unseen = &failed[self.failures_seen.swap(failed.len(), Ordering::Relaxed)..];
            machine.sync(self.inode, fault.or(unseen.contains(&self.inode).then_some(Fault::Io)))
        };
        self.disk.call_with_fault(Kind::SyncFile, &self.name, sync)
    }

    fn map(&self) -> io::Result<Mapping> {
        let bytes = self.read(Kind::Map, |bytes| Ok(bytes.to_vec()))?;
        self.disk.machine().traffic += bytes.len() as u64;
        Ok(Mapping::heap(bytes))
    }

    fn try_lock(self: Box<Self>, exclusive: bool) -> io::Result<Option<Lock>> {
        let lock = self.disk.try_lock(&self.name, self.inode, exclusive)?;
        Ok(lock.map(|lock| Box::new((lock, self)) as Lock))
    }
}

impl Drop for SimFile {
    fn drop(&mut self) {
        self.disk.machine().release(self.inode);
    }
}

#[derive(Debug)]
struct SimLock {
    disk: SimDisk,
    inode: Inode,
}

impl Drop for SimLock {
    fn drop(&mut self) {
        self.disk.machine().unlock(self.inode);
    }
}
