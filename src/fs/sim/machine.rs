//! The running system: what each call does to the image, and the state that a crash forgets.

use std::collections::BTreeMap;
use std::io::{self, ErrorKind};

use fastrand::Rng;

use super::call::{Fault, Kind};
use super::content::PAGE;
use super::entries::Entries;
use super::image::{Image, Node};
use super::inode::Inode;

/// The disk just after a call that changed it.
#[derive(Clone, Debug)]
pub(crate) struct Moment {
    pub kind: Kind,
    pub name: String,
    pub image: Image,
}

#[derive(Debug)]
pub(super) struct Machine {
    pub image: Image,
    pub rng: Rng,
    pub moments: Option<Vec<Moment>>,
    /// The bytes read, mapped and written.
    pub traffic: u64,
    /// One entry for each open file, which keeps its space after it has lost its names.
    open: Vec<Inode>,
    locks: BTreeMap<Inode, Holders>,
    /// The files whose write-back has failed, in that order.
    pub failed_write_backs: Vec<Inode>,
}

#[derive(Clone, Copy, Debug)]
enum Holders {
    Shared(usize),
    Exclusive,
}

impl Machine {
    pub fn new(image: Image, seed: u64) -> Self {
        let rng = Rng::with_seed(seed);
        Self {
            image,
            rng,
            moments: None,
            traffic: 0,
            open: Vec::new(),
            locks: BTreeMap::new(),
            failed_write_backs: Vec::new(),
        }
    }

    pub fn used_bytes(&self) -> u64 {
        self.image.sizes(self.open.iter().copied()).iter().sum()
    }

    pub fn used_inodes(&self) -> u64 {
        self.image.sizes(self.open.iter().copied()).len() as u64
    }

    pub fn reported_free_bytes(&self) -> u64 {
        self.image.mount.reported_free.unwrap_or(|free| free)(self.free_bytes())
    }

    pub fn free_bytes(&self) -> u64 {
        let capacity = self.image.mount.capacity;
        capacity.map_or(u64::MAX, |capacity| capacity.saturating_sub(self.used_bytes()))
    }

    pub fn check_writable(&self) -> io::Result<()> {
        if self.image.mount.read_only { Err(ErrorKind::ReadOnlyFilesystem.into()) } else { Ok(()) }
    }

    pub fn hold(&mut self, inode: Inode) {
        self.open.push(inode);
    }

    pub fn release(&mut self, inode: Inode) {
        let at = self.open.iter().rposition(|open| *open == inode).unwrap();
        self.open.swap_remove(at);
    }

    pub fn try_lock(&mut self, inode: Inode, exclusive: bool) -> bool {
        let holders = match (self.locks.get(&inode), exclusive) {
            (None, true) => Holders::Exclusive,
            (None, false) => Holders::Shared(1),
            (Some(Holders::Shared(count)), false) => Holders::Shared(count + 1),
            _ => return false,
        };
        self.locks.insert(inode, holders);
        true
    }

    pub fn unlock(&mut self, inode: Inode) {
        if let Some(Holders::Shared(count @ 2..)) = self.locks.remove(&inode) {
            self.locks.insert(inode, Holders::Shared(count - 1));
        }
    }

    pub fn create(&mut self, from: Inode, name: &str, node: Node) -> io::Result<Inode> {
        let (folder, name) = self.vacancy(from, name)?;
        let lacks_inode = self.image.mount.inodes.is_some_and(|all| self.used_inodes() >= all);
        if lacks_inode || matches!(node, Node::Folder(_)) && self.free_bytes() < PAGE as u64 {
            return Err(ErrorKind::StorageFull.into());
        }
        let inode = self.image.add(node);
        self.image.entries_mut(folder)?.change(None, Some((name, inode)));
        Ok(inode)
    }

    pub fn create_folder(&mut self, from: Inode, name: &str) -> io::Result<Inode> {
        self.create(from, name, Node::Folder(Entries::default()))
    }

    pub fn link(&mut self, file: Inode, from: Inode, name: &str) -> io::Result<()> {
        self.image.content(file)?;
        let (folder, name) = self.vacancy(from, name)?;
        self.image.entries_mut(folder)?.change(None, Some((name, file)));
        Ok(())
    }

    pub fn unlink(&mut self, from: Inode, name: &str) -> io::Result<()> {
        self.check_writable()?;
        let (folder, name) = self.image.parent(from, name)?;
        self.image.entries_mut(folder)?.change(Some(name), None);
        Ok(())
    }

    /// Between two folders, the new name and the removal of the old one reach the disk apart.
    pub fn rename(&mut self, base: Inode, from: &str, to: &str) -> io::Result<()> {
        self.check_writable()?;
        let inode = self.image.find(base, from)?;
        if let Ok(replaced) = self.image.find(base, to) {
            self.image.content(replaced)?;
            // POSIX leaves two names of one file as they are.
            if replaced == inode {
                return Ok(());
            }
        }
        let (source, from) = self.image.parent(base, from)?;
        let (target, to) = self.image.parent(base, to)?;
        let within = source == target;
        self.image.entries_mut(target)?.change(within.then_some(from), Some((to, inode)));
        if !within {
            self.image.entries_mut(source)?.change(Some(from), None);
        }
        Ok(())
    }

    pub fn write(
        &mut self,
        file: Inode,
        buf: &[u8],
        offset: usize,
        fault: Option<Fault>,
    ) -> io::Result<()> {
        self.check_writable()?;
        let wanted = match fault {
            None => buf.len(),
            Some(Fault::Io | Fault::NoDescriptor) => 0,
            Some(Fault::Full | Fault::Late) => self.rng.usize(..buf.len().max(1)),
        };
        let owned = self.image.content(file)?.bytes().len().next_multiple_of(PAGE);
        let free = usize::try_from(self.free_bytes()).unwrap_or(usize::MAX) / PAGE * PAGE;
        let fits = wanted.min(owned.saturating_add(free).saturating_sub(offset));
        self.image.content_mut(file)?.write(&buf[..fits], offset);
        fault.or((fits < wanted).then_some(Fault::Full)).map_or(Ok(()), |fault| Err(fault.error()))
    }

    pub fn sync(&mut self, file: Inode, fault: Option<Fault>) -> io::Result<()> {
        let content = self.image.content_mut(file)?;
        let Some(fault) = fault else {
            content.sync();
            return Ok(());
        };
        let odds = [0.0, 0.5, 1.0][self.rng.usize(..3)];
        content.fail_sync(|| self.rng.f32() < odds);
        Err(fault.error())
    }

    fn vacancy<'a>(&self, from: Inode, name: &'a str) -> io::Result<(Inode, &'a str)> {
        if self.image.find(from, name).is_ok() {
            return Err(ErrorKind::AlreadyExists.into());
        }
        self.check_writable()?;
        self.image.parent(from, name)
    }
}
